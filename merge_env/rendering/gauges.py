"""The ego's barrier values, as bars."""

import math

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering.axes import signed
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.status import gap_colour
from merge_env.rendering.theme import FAINT, GAUGES, INK, MUTED, NOTE, PAGE, TITLE, Font

# By barrier: its name, its unit, and the value that fills half of the bar.
_GAUGES = {
    "headway": ("to leader", "m", 15.0),
    "merge": ("to predecessor", "m", 15.0),
    "speed": ("to speed limit", "m/s", 5.0),
}
_LEFT, _ZERO, _RIGHT = 126, 152, 246


def draw_gauges(canvas: Canvas, snapshot: Snapshot, past_merge: bool) -> None:
    canvas.box(PAGE, (0, 0, *GAUGES.size))
    canvas.text("Margins", TITLE, (14, 19), "midleft")
    canvas.text("barrier values, safe at 0 or more", NOTE, (GAUGES.width - 18, 19), "midright")
    for row, (key, (name, unit, half)) in enumerate(_GAUGES.items()):
        value, y = snapshot.barriers[key], 54 + 35 * row
        canvas.text(name, Font(14), (14, y), "midleft")
        canvas.box(FAINT, (_LEFT, y - 7, _RIGHT - _LEFT, 14))
        figure, font = "–", Font(15, MUTED)
        if math.isfinite(value):
            colour = gap_colour(value, binding=key != "merge" or past_merge)
            # Saturating, so that the bar is most sensitive near 0 and never runs out of room.
            share = abs(value) / (abs(value) + half)
            width = share * (_RIGHT - _ZERO if value >= 0 else _ZERO - _LEFT)
            canvas.box(colour, (_ZERO if value >= 0 else _ZERO - width, y - 7, width, 14))
            figure = f"{_short(value)} {unit}"
            font = Font(15, colour, bold=True)
        canvas.box(INK, (_ZERO - 1, y - 11, 2, 22))
        canvas.text(figure, font, (GAUGES.width - 18, y), "midright")


def _short(value: float) -> str:
    return ">999" if value > 999 else signed(value, 1 if abs(value) < 100 else 0)
