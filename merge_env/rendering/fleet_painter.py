"""One frame of a fleet: the whole road, its recent past, and the trips so far."""

import math

from merge_env.recording.stream import Stream, StreamSnapshot, Tally
from merge_env.rendering import theme
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.header import Header
from merge_env.rendering.overview import Overview
from merge_env.rendering.sprites import car_sprite
from merge_env.rendering.theme import CAUTION, DANGER, INK, PAGE, TALLY, Font
from merge_env.rendering.time_space import TimeSpace
from merge_env.rendering.traffic import read_cars

_HALOS = ((CAUTION, "filter intervenes", 600), (DANGER, "constraint broken", 780))


class FleetPainter:
    """Paints the snapshots of one stream on a white canvas of the frame's size."""

    def __init__(self, canvas: Canvas, stream: Stream) -> None:
        self._canvas, self._stream = canvas, stream
        self._header = Header(stream.label)
        self._overview = Overview(stream.scenario, canvas.scale, theme.WHOLE_ROAD)
        self._time_space = TimeSpace(stream.scenario)

    def pass_over(self, snapshot: StreamSnapshot) -> None:
        self._time_space.add(snapshot)

    def paint(self, snapshot: StreamSnapshot) -> None:
        stream, part = self._stream, self._canvas.part
        cars = read_cars(snapshot.vehicles, stream.scenario)
        figures = {
            "time": f"{snapshot.time:.1f} s",
            "merged": f"{snapshot.tally.merged} of {stream.vehicles}",
            "objective": _mean(snapshot.tally.objective),
        }
        self._header.draw_fleet(part(theme.HEADER), stream.mode, figures)
        halos = dict.fromkeys(snapshot.intervened, CAUTION)
        halos |= dict.fromkeys(snapshot.violating, DANGER)
        road = part(theme.WHOLE_ROAD)
        self._overview.draw_fleet(road, cars, [halos.get(k) for k in snapshot.vehicles["id"]])
        for colour, meaning, left in _HALOS[stream.mode is None :]:
            key = car_sprite(theme.FAINT, 20, 0, False, colour, road.scale)
            road.paste(key, (left, 152), "center")
            road.text(meaning, Font(14), (left + 22, 152), "midleft")
        self._time_space.draw(part(theme.TIME_SPACE), snapshot)
        _draw_tally(part(TALLY), snapshot.tally)


def _draw_tally(canvas: Canvas, tally: Tally) -> None:
    canvas.box(PAGE, (0, 0, *TALLY.size))
    canvas.text("Finished trips", theme.TITLE, (14, 19), "midleft")
    lines = (
        ("mean travel time", _mean(tally.travel_time, " s"), INK),
        ("mean wait to enter", _mean(tally.entry_delay, " s"), INK),
        ("with a violation", str(tally.violators), DANGER if tally.violators else INK),
        ("collided or timed out", str(tally.failed), DANGER if tally.failed else INK),
    )
    for row, (name, figure, colour) in enumerate(lines):
        y = 66 + 51 * row
        canvas.box(theme.FAINT, (14, y - 26, TALLY.width - 32, 1))
        canvas.text(name, Font(16), (14, y), "midleft")
        canvas.text(figure, Font(19, colour, bold=True), (TALLY.width - 18, y), "midright")


def _mean(value: float, unit: str = "") -> str:
    return "–" if math.isnan(value) else f"{value:.1f}{unit}"
