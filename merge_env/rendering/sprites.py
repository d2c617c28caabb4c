"""Pictures of cars, each drawn once."""

import functools
from typing import TypeAlias

import pygame

from merge_env.rendering.canvas import FINE, Canvas
from merge_env.rendering.theme import DANGER, INK, PAGE, WIDTH, Colour, mix
from merge_env.scenario import Scenario

Size: TypeAlias = tuple[int, int]  # length and width

CAR_LENGTH, CAR_WIDTH = 46, 22
MARKER_LENGTH, MARKER_WIDTH = 16, 10
BRAKING = -0.5  # m/s² below which the brake lights are on
_HALO = 4
_LEAST = 7  # pixels; a shorter car would not be seen
_SHORTEST_WITH_WINDOWS = 30


def drawn_length(full: int, room: float) -> int:
    """The queue's vehicles are points. Close together they are drawn short, not on each other."""
    return round(min(max(room - 2, full / 6), full))


def car_size(scenario: Scenario, zoom: float, usual: Size, lane_width: float) -> Size:
    """A body has its true length at `zoom` pixels a metre, and a point gets the `usual` size."""
    if not scenario.vehicle_length:
        return usual
    length = min(max(round(scenario.vehicle_length * zoom), _LEAST), WIDTH)
    return length, round(min(max(0.52 * length, _LEAST), 0.6 * lane_width))


@functools.lru_cache(maxsize=512)
def car_sprite(
    colour: Colour, size: Size, heading: int, braking: bool, halo: Colour | None, scale: int
) -> Canvas:
    """A car from above, driving to the right."""
    length, width = size
    k = width / CAR_WIDTH
    canvas = Canvas.blank((length + 2 * _HALO, width + 2 * _HALO), scale * FINE)
    if halo:
        canvas.box(halo, (0, 0, length + 2 * _HALO, width + 2 * _HALO), _HALO + 6 * k)
    canvas.box(INK, (_HALO - 1, _HALO - 1, length + 2, width + 2), 1 + 6 * k)
    body = canvas.part(pygame.Rect(_HALO, _HALO, length, width))
    body.box(colour, (0, 0, length, width), 6 * k)
    if length >= max(_SHORTEST_WITH_WINDOWS * k, _SHORTEST_WITH_WINDOWS / 2):
        glass, roof = mix(colour, INK, 0.75), mix(colour, PAGE, 0.3)
        body.box(glass, (0.18 * length, 2.5 * k, 0.69 * length, width - 5 * k), 5 * k)
        body.box(roof, (0.24 * length, 2 * k, 0.5 * length, width - 4 * k), 2 * k)
    tail, depth = (DANGER, 4) if braking else (mix(colour, INK, 0.4), 2)
    for y in (2.5 * k, width - 7.5 * k):
        body.box(PAGE, (length - 3 * k, y + 0.5 * k, 2 * k, 4 * k), k)
        body.box(tail, (0, y, depth * k, 5 * k), k)
    return _finish(canvas, heading, scale)


@functools.lru_cache(maxsize=256)
def marker_sprite(colour: Colour, size: Size, heading: int, scale: int) -> Canvas:
    """A car in the overview."""
    length, width = size
    canvas = Canvas.blank((length + 2, width + 2), scale * FINE)
    canvas.box(INK, (0.5, 0.5, length + 1, width + 1), 4 * width / MARKER_WIDTH)
    canvas.box(colour, (1, 1, length, width), 3.5 * width / MARKER_WIDTH)
    return _finish(canvas, heading, scale)


@functools.lru_cache(maxsize=256)
def outline_sprite(colour: Colour, size: Size, heading: int, scale: int) -> Canvas:
    """Where a car is believed to be. It is a little larger, so that it shows round the true one."""
    length, width = size[0] + 6, size[1] + 6
    canvas = Canvas.blank((length, width), scale * FINE)
    canvas.surface.fill((*colour, 0))
    fine = canvas.scale
    pygame.draw.rect(
        canvas.surface, colour, canvas.surface.get_rect(), round(1.6 * fine), width * fine // 3
    )
    return _finish(canvas, heading, scale)


def _finish(canvas: Canvas, heading: int, scale: int) -> Canvas:
    return Canvas(pygame.transform.rotate(canvas.surface, heading), canvas.scale).shrunk(scale)
