"""Pictures of cars, each drawn once."""

import functools

import pygame

from merge_env.rendering.canvas import FINE, Canvas
from merge_env.rendering.theme import DANGER, INK, PAGE, Colour, mix

CAR_LENGTH, _CAR_WIDTH = 46, 22
MARKER_LENGTH, _MARKER_WIDTH = 16, 10
BRAKING = -0.5  # m/s² below which the brake lights are on
_HALO = 4
_SHORTEST_WITH_WINDOWS = 30


def drawn_length(full: int, room: float) -> int:
    """The model's vehicles are points. In a tight queue they are drawn short, not on each other."""
    return round(min(max(room - 2, full / 6), full))


@functools.lru_cache(maxsize=512)
def car_sprite(
    colour: Colour, length: int, heading: int, braking: bool, halo: Colour | None, scale: int
) -> Canvas:
    """A car from above, driving to the right."""
    canvas = Canvas.blank((length + 2 * _HALO, _CAR_WIDTH + 2 * _HALO), scale * FINE)
    if halo:
        canvas.box(halo, (0, 0, length + 2 * _HALO, _CAR_WIDTH + 2 * _HALO), 10)
    canvas.box(INK, (_HALO - 1, _HALO - 1, length + 2, _CAR_WIDTH + 2), 7)
    body = canvas.part(pygame.Rect(_HALO, _HALO, length, _CAR_WIDTH))
    body.box(colour, (0, 0, length, _CAR_WIDTH), 6)
    if length >= _SHORTEST_WITH_WINDOWS:
        body.box(mix(colour, INK, 0.75), (0.18 * length, 2.5, 0.69 * length, _CAR_WIDTH - 5), 5)
        body.box(mix(colour, PAGE, 0.3), (0.24 * length, 2, 0.5 * length, _CAR_WIDTH - 4), 2)
    for y in (2.5, _CAR_WIDTH - 7.5):
        body.box(PAGE, (length - 3, y + 0.5, 2, 4), 1)
        body.box(DANGER if braking else mix(colour, INK, 0.4), (0, y, 4 if braking else 2, 5), 1)
    return _finish(canvas, heading, scale)


@functools.lru_cache(maxsize=256)
def marker_sprite(colour: Colour, length: int, heading: int, scale: int) -> Canvas:
    """A car in the overview."""
    canvas = Canvas.blank((length + 2, _MARKER_WIDTH + 2), scale * FINE)
    canvas.box(INK, (0.5, 0.5, length + 1, _MARKER_WIDTH + 1), 4)
    canvas.box(colour, (1, 1, length, _MARKER_WIDTH), 3.5)
    return _finish(canvas, heading, scale)


def _finish(canvas: Canvas, heading: int, scale: int) -> Canvas:
    return Canvas(pygame.transform.rotate(canvas.surface, heading), canvas.scale).shrunk(scale)
