"""Pictures of cars, each drawn once, and the key that says what they mean."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import pygame

from merge_env.rendering import theme
from merge_env.rendering.canvas import FINE, Canvas, Point, text_width
from merge_env.rendering.theme import DANGER, INDICATOR, INK, PAGE, WIDTH, Colour, Font, mix
from merge_env.rendering.traffic import Car
from merge_env.scenario import Scenario

Size: TypeAlias = tuple[int, int]  # length and width

CAR_LENGTH, CAR_WIDTH = 46, 22
MARKER_LENGTH, MARKER_WIDTH = 16, 10
BRAKING = -0.5  # m/s² below which the brake lights are on
_HALO = 4
_LEAST = 7  # pixels; a shorter car would not be seen
_SHORTEST_WITH_WINDOWS = 30
_WORDS = Font(14)


def car_size(scenario: Scenario, zoom: float, usual: Size, lane_width: float) -> Size:
    """A body has its true length at `zoom` pixels a metre, and a point gets the `usual` size."""
    if not scenario.vehicle_length:
        return usual
    length = min(max(round(scenario.vehicle_length * zoom), _LEAST), WIDTH)
    return length, round(min(max(0.52 * length, _LEAST), 0.6 * lane_width))


def size_of(car: Car, usual: Size, zoom: float, lane_width: float) -> Size:
    """`usual` is a car's size. A truck is also a little wider."""
    if car.truck_length:
        width = max(usual[1], min(1.3 * usual[1], 0.7 * lane_width))
        return min(max(round(car.truck_length * zoom), usual[0] + 2), WIDTH), round(width)
    # The queue's vehicles are points. Close together they are drawn short, not on each other.
    return round(min(max(car.room * zoom - 2, usual[0] / 6), usual[0])), usual[1]


def draw_car(
    canvas: Canvas, car: Car, size: Size, pose: tuple[Point, int], halo: Colour | None
) -> None:
    """With an arrow on the side to which it indicates, red if the filter has refused the change."""
    (x, y), heading = pose
    sprite = car_sprite(
        car.colour, size, heading, car.u < BRAKING, halo, canvas.scale, car.truck_length > 0
    )
    canvas.paste(sprite, (x, y), "center")
    if car.signal:
        side = min(max(round(0.7 * size[1]), 6), 12)
        arrow = arrow_sprite(DANGER if car.refused else INDICATOR, side, car.signal, canvas.scale)
        nose = max(size[0] - 1.6 * side, 0) / 2
        y += car.signal * (size[1] / 2 + 0.45 * side + 1) - nose * math.radians(heading)
        canvas.paste(arrow, (x + nose, y), "center")


@functools.lru_cache(maxsize=64)
def arrow_sprite(colour: Colour, side: int, way: int, scale: int) -> Canvas:
    """It points up for -1 and down for 1."""
    canvas, middle = Canvas.blank((side + 6, side + 6), scale * FINE), side / 2 + 3
    for fill, reach in ((INK, side / 2 + 2), (colour, side / 2 + 0.5)):
        base, tip = middle - 0.6 * way * reach, middle + 0.8 * way * reach
        canvas.polygon(fill, [(middle - reach, base), (middle + reach, base), (middle, tip)])
    return _finish(canvas, 0, scale)


@functools.lru_cache(maxsize=512)
def car_sprite(
    colour: Colour,
    size: Size,
    heading: int,
    braking: bool,
    halo: Colour | None,
    scale: int,
    truck: bool = False,
) -> Canvas:
    """A vehicle from above, driving to the right."""
    length, width = size
    k = width / CAR_WIDTH
    canvas = Canvas.blank((length + 2 * _HALO, width + 2 * _HALO), scale * FINE)
    if halo:
        canvas.box(halo, (0, 0, length + 2 * _HALO, width + 2 * _HALO), _HALO + 6 * k)
    canvas.box(INK, (_HALO - 1, _HALO - 1, length + 2, width + 2), 1 + 6 * k)
    body = canvas.part(pygame.Rect(_HALO, _HALO, length, width))
    body.box(colour, (0, 0, length, width), 6 * k)
    if truck:
        cab = max(0.17 * length, 3)
        body.box(mix(colour, INK, 0.22), (0, 0, length - cab, width), k)
        body.box(INK, (length - cab - max(k, 0.6), 0, max(1.5 * k, 1), width))
        body.box(mix(colour, INK, 0.75), (length - 0.45 * cab, 2.5 * k, 0.2 * cab, width - 5 * k))
    elif length >= max(_SHORTEST_WITH_WINDOWS * k, _SHORTEST_WITH_WINDOWS / 2):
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


class Entry(NamedTuple):
    meaning: str
    colour: Colour
    halo: Colour | None = None
    shape: str = "car"  # or "outline", "arrow" or "bar"


DRIVERS = (Entry("human", theme.HUMAN), Entry("automated", theme.AUTOMATED))
HALOS = (
    Entry("filter intervenes", theme.FAINT, theme.CAUTION),
    Entry("constraint broken", theme.FAINT, theme.DANGER),
)
INDICATES = Entry("indicates", theme.INDICATOR, shape="arrow")
REQUESTS = (Entry("refused", theme.DANGER, shape="arrow"), Entry("debt", theme.DEBT, shape="bar"))


def draw_key(canvas: Canvas, entries: Iterable[Entry], at: Point, size: Size = (22, 11)) -> None:
    """In a row, from `at` to the right."""
    x, y = at
    for meaning, colour, halo, shape in entries:
        length = size[0]
        if shape == "outline":
            sprite = outline_sprite(colour, size, 0, canvas.scale)
        elif shape == "arrow":
            sprite, length = arrow_sprite(colour, 11, -1, canvas.scale), 8
        elif shape == "bar":
            sprite = Canvas.blank((length, 7), canvas.scale, colour)
        else:
            sprite = car_sprite(colour, size, 0, False, halo, canvas.scale)
        canvas.paste(sprite, (x + length / 2, y), "center")
        canvas.text(meaning, _WORDS, (x + length + 12, y), "midleft")
        x += length + text_width(meaning, _WORDS) + 36
