"""What the cars' colours and rings mean."""

from collections.abc import Iterable
from typing import NamedTuple

from merge_env.rendering import theme
from merge_env.rendering.canvas import Canvas, Point
from merge_env.rendering.sprites import Size, car_sprite, outline_sprite
from merge_env.rendering.text import text_width
from merge_env.rendering.theme import Colour, Font

_WORDS = Font(14)


class Entry(NamedTuple):
    meaning: str
    colour: Colour
    halo: Colour | None = None
    outline: bool = False


DRIVERS = (Entry("human", theme.HUMAN), Entry("automated", theme.AUTOMATED))
HALOS = (
    Entry("filter intervenes", theme.FAINT, theme.CAUTION),
    Entry("constraint broken", theme.FAINT, theme.DANGER),
)


def draw_key(canvas: Canvas, entries: Iterable[Entry], at: Point, size: Size = (22, 11)) -> None:
    """In a row, from `at` to the right."""
    x, y = at
    for meaning, colour, halo, outline in entries:
        if outline:
            sprite = outline_sprite(colour, size, 0, canvas.scale)
        else:
            sprite = car_sprite(colour, size, 0, False, halo, canvas.scale)
        canvas.paste(sprite, (x + size[0] / 2, y), "center")
        canvas.text(meaning, _WORDS, (x + size[0] + 12, y), "midleft")
        x += size[0] + text_width(meaning, _WORDS) + 40
