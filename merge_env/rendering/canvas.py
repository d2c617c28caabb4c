"""A surface that takes its coordinates in pixels at scale 1, and the text and numbers on it.

The fonts are the DejaVu ones that come with Matplotlib.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import matplotlib
import numpy as np
import pygame
from numpy.typing import NDArray

from merge_env.rendering.theme import Colour, Font

Point: TypeAlias = tuple[float, float]
Box: TypeAlias = tuple[float, float, float, float]  # left, top, width, height
Frame: TypeAlias = NDArray[np.uint8]  # height × width × RGB

FINE = 3  # pygame's shapes have jagged edges; drawn this much larger and shrunk, they are smooth


class Canvas:
    def __init__(self, surface: pygame.Surface, scale: int) -> None:
        self.surface, self.scale = surface, scale

    @classmethod
    def blank(cls, size: tuple[int, int], scale: int, colour: Colour | None = None) -> "Canvas":
        """Transparent, unless it has a colour."""
        flags = pygame.SRCALPHA if colour is None else 0
        surface = pygame.Surface((size[0] * scale, size[1] * scale), flags, 32)
        surface.fill(colour or (0, 0, 0, 0))
        return cls(surface, scale)

    def part(self, area: pygame.Rect) -> "Canvas":
        """A view of an area, with its own origin. Nothing drawn on it leaves the area."""
        return Canvas(self.surface.subsurface([side * self.scale for side in area]), self.scale)

    def shrunk(self, scale: int) -> "Canvas":
        size = [side * scale // self.scale for side in self.surface.get_size()]
        return Canvas(pygame.transform.smoothscale(self.surface, size), scale)

    def paste(self, other: "Canvas", at: Point = (0, 0), anchor: str = "topleft") -> None:
        self._blit(other.surface, at, anchor)

    def text(self, text: str, font: Font, at: Point, anchor: str = "center") -> None:
        self._blit(render_text(text, font, self.scale), at, anchor)

    def badge(self, text: str, font: Font, colour: Colour, centre: Point) -> None:
        width, height = text_width(text, font) + font.size, font.size * 1.7
        self.box(colour, (centre[0] - width / 2, centre[1] - height / 2, width, height), 4)
        self.text(text, font, centre)

    def box(self, colour: Colour, box: Box, radius: float = 0) -> None:
        left, top = self._pixel(box[:2])
        right, bottom = self._pixel((box[0] + box[2], box[1] + box[3]))
        area = left, top, right - left, bottom - top
        pygame.draw.rect(self.surface, colour, area, border_radius=round(radius * self.scale))

    def line(self, colour: Colour, points: Iterable[Point], width: float = 1) -> None:
        pixels = [self._pixel(point) for point in points]
        pygame.draw.lines(self.surface, colour, False, pixels, round(width * self.scale))

    def smooth_line(self, colour: Colour, points: Iterable[Point], width: int = 3) -> None:
        """The width is in real pixels. Three are enough to hide a polygon's jagged edge."""
        for start, end in itertools.pairwise((x * self.scale, y * self.scale) for x, y in points):
            pygame.draw.aaline(self.surface, colour, start, end, width)

    def polygon(self, colour: Colour, points: Iterable[Point]) -> None:
        corners = [(x * self.scale, y * self.scale) for x, y in points]
        pygame.draw.polygon(self.surface, colour, corners)

    def to_array(self) -> Frame:
        """A new array. Blitting into it is ten times as fast as pygame's own conversions."""
        width, height = self.surface.get_size()
        frame = np.empty((height, width, 3), np.uint8)
        pygame.image.frombuffer(frame.data, (width, height), "RGB").blit(self.surface, (0, 0))
        return frame

    def _blit(self, surface: pygame.Surface, at: Point, anchor: str) -> None:
        self.surface.blit(surface, surface.get_rect(**{anchor: self._pixel(at)}))

    def _pixel(self, point: Point) -> tuple[int, int]:
        return round(point[0] * self.scale), round(point[1] * self.scale)


@functools.lru_cache(maxsize=512)
def render_text(text: str, font: Font, scale: int) -> pygame.Surface:
    face = font.size * scale, font.bold
    try:
        return _typeface(*face).render(text, True, font.colour)
    except pygame.error:  # another env's close() has called pygame.quit(), which ends all fonts
        _typeface.cache_clear()
        return _typeface(*face).render(text, True, font.colour)


def text_width(text: str, font: Font) -> int:
    return render_text(text, font, 1).get_width()


@functools.lru_cache(maxsize=64)
def fit_text(text: str, font: Font, width: int) -> str:
    """A user's text as one line of at most `width` pixels. A path keeps its start and its end."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    keep = min(len(line), width) // 2
    while len(line) > width or text_width(line, font) > width:
        keep -= 1
        line = f"{line[:keep]}…{line[len(line) - keep :]}"
    return line


@functools.cache
def _typeface(size: int, bold: bool) -> pygame.font.Font:
    pygame.font.init()
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return pygame.font.Font(Path(matplotlib.get_data_path(), "fonts", "ttf", name), size)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20, ... (or their tenths) that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def ticks(low: float, high: float, step: float) -> list[float]:
    """The multiples of `step` from `low` to `high`."""
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def signed(value: float, digits: int = 1) -> str:
    """With a real minus sign, and none on a value that rounds to zero."""
    return f"{value:z.{digits}f}".replace("-", "−")
