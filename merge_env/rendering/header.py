"""The frame's top line: who drives, what is happening, and the ego's figures."""

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.status import status_of
from merge_env.rendering.text import fit_text
from merge_env.rendering.theme import HEADER, MUTED, NOTE, PAGE, Font
from merge_env.rendering.traffic import Car

_LARGE = Font(21, bold=True)
_STATUS = Font(17, PAGE, bold=True)


class Header:
    def __init__(self, label: str) -> None:
        self._label = fit_text(label, _LARGE, 330)

    def draw(self, canvas: Canvas, snapshot: Snapshot, ego: Car) -> None:
        canvas.box(PAGE, (0, 0, *HEADER.size))
        canvas.text(
            self._label or f"Following vehicle {snapshot.ego_id}", _LARGE, (18, 20), "midleft"
        )
        mode = f"safety filter: {snapshot.mode}" if snapshot.mode else "no safety filter"
        canvas.text(mode, Font(14, MUTED), (18, 43), "midleft")
        if status := status_of(snapshot):
            canvas.badge(status.words, _STATUS, status.colour, (456, HEADER.centery))
        for right, name, figure in (
            (670, "time", f"{snapshot.time:.1f} s"),
            (820, "speed", f"{ego.v:.1f} m/s"),
            (942, "objective", f"{snapshot.objective:.1f}"),
        ):
            canvas.text(figure, _LARGE, (right, 20), "midright")
            canvas.text(name, NOTE, (right, 43), "midright")
