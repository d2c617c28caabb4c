"""Text as surfaces, in the DejaVu fonts that come with Matplotlib."""

import functools
from pathlib import Path

import matplotlib
import pygame

from merge_env.rendering.theme import Font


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
