"""One frame of a fleet: the whole road, its recent past, and the trips so far."""

import math
from collections import deque

import numpy as np

from merge_env.recording.snapshot import FleetRecording, FleetSnapshot, Tally
from merge_env.rendering import theme
from merge_env.rendering.canvas import Canvas, Point, round_step, ticks
from merge_env.rendering.overview import Overview
from merge_env.rendering.panels import filter_words, write_header
from merge_env.rendering.sprites import DRIVERS, HALOS, INDICATES, REQUESTS, draw_key
from merge_env.rendering.traffic import Car, read_cars
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN, RAMP

_PLOT = theme.TIME_SPACE.move_to(
    topleft=(58, 40), size=(theme.TIME_SPACE.width - 82, theme.TIME_SPACE.height - 70)
)
_BY_LANE = [theme.mix(colour, theme.INK, 0.2) for colour in theme.LANE_COLOURS]
_BY_DRIVER = [theme.mix(theme.AUTOMATED, theme.INK, 0.2), theme.mix(theme.HUMAN, theme.INK, 0.35)]
# From standing to the top speed. Slow is also dark, for those who cannot tell the hues apart.
_BY_SPEED = [
    (120, 0, 40),
    (208, 44, 40),
    (240, 130, 30),
    (226, 190, 70),
    (130, 190, 170),
    (130, 180, 226),
]
# By the field that chooses a line's colour: the colours, and their names with their columns.
_KINDS = {
    "lane": (_BY_LANE, (("main road", 390), ("ramp", 520))),
    "human": (_BY_DRIVER, (("automated", 350), ("human", 245))),
    "v": (_BY_SPEED, ()),
}
_SAMPLES = 100  # across the plot


class FleetPainter:
    """Paints the snapshots of one recording on a white canvas of the frame's size."""

    def __init__(self, canvas: Canvas, recording: FleetRecording) -> None:
        self._canvas, self._recording = canvas, recording
        self._onramp = not describe(recording.scenario).keeps_order
        self._area = theme.WHOLE_ONRAMP if self._onramp else theme.WHOLE_ROAD
        self._overview = Overview(recording.scenario, canvas.scale, self._area)
        if self._onramp:
            self._close = Overview(recording.scenario, canvas.scale, theme.ACCELERATION_LANE, True)
        self._time_space = TimeSpace(recording.scenario)

    def pass_over(self, snapshot: FleetSnapshot) -> None:
        self._time_space.add(snapshot)

    def paint(self, snapshot: FleetSnapshot) -> None:
        recording, part = self._recording, self._canvas.part
        cars = read_cars(snapshot.vehicles, recording.scenario)
        ids = snapshot.vehicles["id"].tolist()
        cars = [
            car._replace(refused=k in snapshot.refused) for k, car in zip(ids, cars, strict=True)
        ]
        figures = {
            "time": f"{snapshot.time:.1f} s",
            "merged": f"{snapshot.tally.merged} of {recording.vehicles}",
            "objective": _mean(snapshot.tally.objective),
        }
        driven = "every automated vehicle" if self._onramp else "every vehicle"
        subtitle = f"drives {driven}; {filter_words(recording.mode)}"
        if recording.scenario.human_share == 1:
            subtitle = "no automated vehicle"
        write_header(part(theme.HEADER), recording.label, subtitle, figures)
        halos = dict.fromkeys(snapshot.intervened, theme.CAUTION)
        halos |= dict.fromkeys(snapshot.violating, theme.DANGER)
        self._draw_road(cars, [halos.get(k) for k in ids])
        self._time_space.draw(part(theme.TIME_SPACE), snapshot)
        title = "Finished trips, of all drivers" if self._onramp else "Finished trips"
        _draw_tally(part(theme.TALLY), title, snapshot.tally)

    def _draw_road(self, cars: list[Car], halos: list[theme.Colour | None]) -> None:
        part, rings = self._canvas.part, HALOS[self._recording.mode is None :]
        road = part(self._area)
        if not self._onramp:
            self._overview.draw_fleet(road, cars, halos)
            for ring, left in zip(rings[::-1], (770, 590), strict=False):
                draw_key(road, [ring], (left, 152), (20, 22))
            return
        self._overview.draw_fleet(road, cars, halos, self._close.in_view)
        self._close.draw_fleet(part(theme.ACCELERATION_LANE), cars, halos)
        key = part(theme.KEY)
        key.box(theme.MAP, (0, 0, *theme.KEY.size))
        scenario = self._recording.scenario
        automated = scenario.human_share < 1
        entries = [*DRIVERS, *rings] if automated else [DRIVERS[0]]
        if describe(scenario).is_freeway:
            entries.append(INDICATES)
        if automated and scenario.lane_change == "chosen":
            entries += REQUESTS
        draw_key(key, entries, (18, 12))


def _draw_tally(canvas: Canvas, title: str, tally: Tally) -> None:
    canvas.box(theme.PAGE, (0, 0, *theme.TALLY.size))
    canvas.text(title, theme.TITLE, (14, 19), "midleft")
    lines = (
        ("mean travel time", _mean(tally.travel_time, " s"), theme.INK),
        ("mean wait to enter", _mean(tally.entry_delay, " s"), theme.INK),
        ("with a violation", str(tally.violators), theme.DANGER if tally.violators else theme.INK),
        ("collided or timed out", str(tally.failed), theme.DANGER if tally.failed else theme.INK),
    )
    for row, (name, figure, colour) in enumerate(lines):
        y = 66 + 51 * row
        canvas.box(theme.FAINT, (14, y - 26, theme.TALLY.width - 32, 1))
        canvas.text(name, theme.Font(16), (14, y), "midleft")
        canvas.text(
            figure, theme.Font(19, colour, bold=True), (theme.TALLY.width - 18, y), "midright"
        )


def _mean(value: float, unit: str = "") -> str:
    return "–" if math.isnan(value) else f"{value:.1f}{unit}"


class TimeSpace:
    """The positions over the last while: a queue shows as lines that bend and crowd."""

    def __init__(self, scenario: Scenario) -> None:
        road = describe(scenario)
        self._field = "v" if road.is_freeway else "human" if road.kinds else "lane"
        self._colours, self._names = _KINDS[self._field]
        self._top, self._bottom = scenario.trip_length, -scenario.approach_length * road.is_freeway
        speed = max(sum(scenario.entry_speed_range) / 2, 1.0)
        self._span = 2.5 * (self._top - self._bottom) / speed
        self._speed_step = max(round(min(scenario.v_max, 1.25 * speed) / len(_BY_SPEED)), 1)
        self._history: deque[FleetSnapshot] = deque(maxlen=_SAMPLES + 2)

    def add(self, snapshot: FleetSnapshot) -> None:
        if not self._history or snapshot.time >= self._history[-1].time + self._span / _SAMPLES:
            self._history.append(snapshot)

    def draw(self, canvas: Canvas, snapshot: FleetSnapshot) -> None:
        start = max(snapshot.time - self._span, 0.0)
        self._draw_axes(canvas, start)
        plot, changes = canvas.part(_PLOT), []
        last: dict[int, tuple[int, Point]] = {}  # each vehicle's lane and point
        for moment in (*(past for past in self._history if past.time < snapshot.time), snapshot):
            column, vehicles = self._column(moment.time - start), moment.vehicles
            if abs(column) >= 10 * _PLOT.width:  # from before a long pause
                continue
            kinds = vehicles[self._field]
            if by_speed := self._field == "v":
                kinds = np.minimum(kinds // self._speed_step, len(_BY_SPEED) - 1).astype(int)
            for (number, lane, x, *_), kind in zip(vehicles.tolist(), kinds.tolist(), strict=True):
                point = column, self._row(x)
                old_lane, before = last.get(number, (lane, point))
                last[number] = lane, point
                if (old_lane, lane) == (RAMP, MAIN):
                    changes.append(point)
                if before != point and (lane == MAIN or not by_speed):
                    plot.smooth_line(self._colours[kind], (before, point), 2 if by_speed else 3)
        for point in changes:
            _dot(plot, point)

    def _draw_axes(self, canvas: Canvas, start: float) -> None:
        canvas.box(theme.PAGE, (0, 0, *theme.TIME_SPACE.size))
        canvas.text("Position", theme.TITLE, (18, 19), "midleft")
        unit = "m, in the right lane" if self._field == "v" else "m from the entry"
        canvas.text(unit, theme.NOTE, (96, 20), "midleft")
        for colour, (name, left) in zip(self._colours, self._names, strict=False):
            canvas.box(colour, (left, 18, 16, 3))
            canvas.text(name, theme.Font(14), (left + 22, 19), "midleft")
        if self._field == "human":
            _dot(canvas, (480, 19))
            canvas.text("lane change", theme.Font(14), (490, 19), "midleft")
        if self._field == "v":
            for k, colour in enumerate(_BY_SPEED):
                canvas.box(colour, (290 + 30 * k, 22, 30, 7))
                canvas.text(str(k * self._speed_step), theme.Font(11), (290 + 30 * k, 12))
            canvas.text("m/s", theme.Font(11), (470, 12))
            _dot(canvas, (528, 19))
            canvas.text("merge", theme.Font(14), (538, 19), "midleft")
        for x in ticks(self._bottom, self._top, round_step((self._top - self._bottom) / 5)):
            canvas.box(theme.FAINT, (_PLOT.left, _PLOT.top + self._row(x), _PLOT.width, 1))
            canvas.text(
                f"{x:g}", theme.NOTE, (_PLOT.left - 6, _PLOT.top + self._row(x)), "midright"
            )
        for time in ticks(start, start + self._span, round_step(self._span / 7)):
            column = _PLOT.left + self._column(time - start)
            canvas.text(f"{time:.10g} s", theme.NOTE, (column, _PLOT.bottom + 15))

    def _column(self, seconds: float) -> float:
        return _PLOT.width * seconds / self._span

    def _row(self, x: float) -> float:
        return _PLOT.height * (self._top - x) / (self._top - self._bottom)


def _dot(canvas: Canvas, at: Point) -> None:
    canvas.box(theme.INK, (at[0] - 4, at[1] - 4, 8, 8), 4)
