"""The panels round the road: the top line, the ego's margins, and its acceleration over time."""

import math
from dataclasses import replace
from typing import NamedTuple

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import theme
from merge_env.rendering.canvas import Canvas, fit_text, round_step, signed, ticks
from merge_env.rendering.traffic import Car, Traffic, gap_colour, gaps_bind, status_of
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe

_LARGE = theme.Font(21, bold=True)
_SMALL = theme.Font(14, theme.MUTED)
_STATUS = theme.Font(17, theme.PAGE, bold=True)
_BAR_LEFT, _ZERO, _BAR_RIGHT = 126, 152, 246  # of a gauge
_LEFT, _RIGHT = 50, theme.CHART.width - 24  # of the chart, like the next
_TOP, _BOTTOM = 40, theme.CHART.height - 28
_SHADE = theme.mix(theme.PAGE, theme.CAUTION, 0.2)


def draw_header(canvas: Canvas, label: str, snapshot: Snapshot, ego: Car) -> None:
    figures = {
        "time": f"{snapshot.time:.1f} s",
        "speed": f"{ego.v:.1f} m/s",
        "objective": f"{snapshot.objective:.1f}",
    }
    title = label or f"Following vehicle {snapshot.ego_id}"
    write_header(canvas, title, filter_words(snapshot.mode), figures)
    if status := status_of(snapshot):
        canvas.badge(status.words, _STATUS, status.colour, (456, theme.HEADER.centery))


def filter_words(mode: str | None) -> str:
    return fit_text(f"safety filter: {mode}", _SMALL, 330) if mode else "no safety filter"


def write_header(canvas: Canvas, title: str, subtitle: str, figures: dict[str, str]) -> None:
    canvas.box(theme.PAGE, (0, 0, *theme.HEADER.size))
    canvas.text(fit_text(title, _LARGE, 330), _LARGE, (18, 20), "midleft")
    canvas.text(subtitle, _SMALL, (18, 43), "midleft")
    for right, (name, figure) in zip((670, 820, 942), figures.items(), strict=True):
        canvas.text(figure, _LARGE, (right, 20), "midright")
        canvas.text(name, theme.NOTE, (right, 43), "midright")


class _Gauge(NamedTuple):
    name: str
    value: float
    binding: bool  # whether a negative value is a violation
    unit: str = "m"
    half: float = 15.0  # the value that fills half of the bar


def _gauges(snapshot: Snapshot, traffic: Traffic, scenario: Scenario) -> list[_Gauge]:
    barriers, binding, ego = snapshot.barriers, gaps_bind(snapshot), traffic.ego
    leader = _Gauge("to leader", barriers["headway"], binding)
    speed = _Gauge("to speed limit", barriers["speed"], binding, "m/s", 5.0)
    if describe(scenario).keeps_order:
        past_merge = binding and ego.x >= scenario.length
        return [leader, _Gauge("to predecessor", barriers["merge"], past_merge), speed]
    changing = ego.changing > 0
    other = "to old leader" if changing else "to ramp's end"
    gauges = [
        _Gauge("room ahead", snapshot.margin_ahead, False),
        _Gauge("room behind", snapshot.margin_behind, False),
        leader,
        _Gauge(other, barriers["merge"], changing and binding),
        speed,
    ]
    if crash := traffic.crash:  # a barrier allows for the debt, so it may be positive even now
        row = 2 if crash.other is traffic.leader else int(crash.other.x < ego.x)
        gauges[row] = _Gauge("to the car hit", crash.gap, True)
    return gauges


def draw_gauges(canvas: Canvas, snapshot: Snapshot, traffic: Traffic, scenario: Scenario) -> None:
    canvas.box(theme.PAGE, (0, 0, *theme.GAUGES.size))
    canvas.text("Margins", theme.TITLE, (14, 19), "midleft")
    source = "barrier values" if snapshot.believed is None else "as believed"
    canvas.text(
        f"{source}, safe at 0 or more", theme.NOTE, (theme.GAUGES.width - 18, 19), "midright"
    )
    gauges = _gauges(snapshot, traffic, scenario)
    pitch = min(35, 92 // (len(gauges) - 1))
    for row, (name, value, binding, unit, half) in enumerate(gauges):
        y = 89 + pitch * (row - len(gauges) // 2)
        canvas.text(name, theme.Font(14), (14, y), "midleft")
        canvas.box(theme.FAINT, (_BAR_LEFT, y - 7, _BAR_RIGHT - _BAR_LEFT, 14))
        figure, font = "–", theme.Font(15, theme.MUTED)
        if math.isfinite(value):
            colour = gap_colour(value, binding)
            # Saturating, so that the bar is most sensitive near 0 and never runs out of room.
            share = abs(value) / (abs(value) + half)
            width = share * (_BAR_RIGHT - _ZERO if value >= 0 else _ZERO - _BAR_LEFT)
            canvas.box(colour, (_ZERO if value >= 0 else _ZERO - width, y - 7, width, 14))
            figure = f"{_short(value)} {unit}"
            font = theme.Font(15, colour, bold=True)
        canvas.box(theme.INK, (_ZERO - 1, y - 11, 2, 22))
        canvas.text(figure, font, (theme.GAUGES.width - 18, y), "midright")


def _short(value: float) -> str:
    return ">999" if value > 999 else signed(value, 1 if abs(value) < 100 else 0)


class Chart:
    """The proposed and the applied acceleration. It keeps about one snapshot for each column."""

    def __init__(self, scenario: Scenario, scale: int) -> None:
        self._scenario, self._scale = scenario, scale
        self._last: Snapshot | None = None

    def add(self, snapshot: Snapshot) -> None:
        last, self._last = self._last, snapshot
        if last is None or last.ego_id != snapshot.ego_id or snapshot.time < last.time:
            self._start_trip(snapshot)
        if snapshot.time > self._span:
            self._widen(snapshot.time)
        if self._keep(snapshot):
            self._plot(len(self._samples) - 1)

    def draw(self, canvas: Canvas, snapshot: Snapshot) -> None:
        self.add(snapshot)
        canvas.paste(self._paper)
        canvas.paste(self._curves)
        self._write_legend(canvas, snapshot)

    def _start_trip(self, snapshot: Snapshot) -> None:
        s = self._scenario
        self._samples = [replace(snapshot, time=max(snapshot.time - s.dt, 0.0))]
        usual = min(s.trip_length / max(sum(s.entry_speed_range) / 2, 1.0), s.max_time)
        self._span, self._unmarked = max(usual, s.dt), False
        self._redraw()

    def _widen(self, time: float) -> None:
        while time > self._span:
            self._span *= 2
        self._samples, rest = self._samples[:1], self._samples[1:]
        for sample in rest:
            self._keep(sample)
        self._redraw()

    def _keep(self, sample: Snapshot) -> bool:
        """Add a sample if it reaches a new column. If not, the next one gets its intervention."""
        last = self._samples[-1]
        self._unmarked |= sample.intervened and sample.time > last.time
        if round(self._column(sample.time)) <= round(self._column(last.time)):
            return False
        self._samples.append(replace(sample, intervened=self._unmarked))
        self._unmarked = False
        return True

    def _redraw(self) -> None:
        paper = self._paper = Canvas.blank(theme.CHART.size, self._scale, theme.PAGE)
        self._curves = Canvas.blank(theme.CHART.size, self._scale, theme.PAGE)
        self._curves.surface.set_colorkey(theme.PAGE)
        paper.text("Acceleration", theme.TITLE, (18, 19), "midleft")
        paper.text("m/s²", theme.NOTE, (132, 20), "midleft")
        for u in (self._scenario.u_min, 0.0, self._scenario.u_max):
            paper.box(theme.FAINT, (_LEFT, self._row(u), _RIGHT - _LEFT, 1))
            paper.text(signed(u, 1 if u else 0), theme.NOTE, (_LEFT - 6, self._row(u)), "midright")
        for time in ticks(0, self._span, round_step(self._span / 8)):
            paper.text(f"{time:g} s", theme.NOTE, (self._column(time), _BOTTOM + 15))
        for index in range(1, len(self._samples)):
            self._plot(index)

    def _plot(self, index: int) -> None:
        """A sample's values held from the sample before up to its time."""
        before, sample = self._samples[index - 1], self._samples[index]
        left, right = self._column(before.time), self._column(sample.time)
        if index == 1:
            before = sample
        if sample.intervened:
            self._paper.box(_SHADE, (left, _TOP - 4, right - left, _BOTTOM - _TOP + 9))
            self._paper.box(theme.FAINT, (left, self._row(0), right - left, 1))
        if sample.refused:
            self._paper.box(theme.DANGER, (left, _TOP - 8, right - left, 4))
        for colour, old, new in (
            (theme.CAUTION, before.proposed, sample.proposed),
            (theme.APPLIED, before.applied, sample.applied),
        ):
            step = (left, self._row(old)), (left, self._row(new)), (right, self._row(new))
            self._curves.line(colour, step[:2])
            self._curves.line(colour, step[1:], 2)

    def _write_legend(self, canvas: Canvas, snapshot: Snapshot) -> None:
        entries = [(460, _RIGHT, "applied", snapshot.applied, theme.APPLIED)]
        if snapshot.mode is not None:
            entries.append((290, 430, "proposed", snapshot.proposed, theme.CAUTION))
            if self._scenario.lane_change == "chosen":
                canvas.box(theme.DANGER, (176, 17, 16, 4))
                canvas.text("refused", theme.Font(14), (198, 19), "midleft")
        for left, right, name, value, colour in entries:
            canvas.box(colour, (left, 18, 16, 3))
            canvas.text(name, theme.Font(14), (left + 22, 19), "midleft")
            canvas.text(signed(value), theme.Font(15, colour, bold=True), (right, 19), "midright")

    def _column(self, time: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * time / self._span

    def _row(self, u: float) -> float:
        s = self._scenario
        return _TOP + (_BOTTOM - _TOP) * (s.u_max - u) / (s.u_max - s.u_min)
