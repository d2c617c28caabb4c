"""The report's figures, of all episodes and of one trip, and the style of all figures."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from merge_env.recording.snapshot import Snapshot
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN, RAMP
from train.benchmark.measure import Row
from train.benchmark.request import Request
from train.benchmark.tables import reference_name
from train.benchmark.traces import Point, curve_episodes
from train.learning.run_folder import LearningCurve
from train.tables.columns import number, percent, spread

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label may hold dollar signs
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",  # text stays text, so a browser's fonts draw any script
    "svg.hashsalt": "merge-env",
    "savefig.dpi": 160,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
WIDTH = 10  # inches
_LONGEST_NAME = 32
GREY, _NOTE, _LIMIT = "#8c8c8c", "#555555", "#b00020"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#222222", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31")
_AUTOMATED, _ACCELERATION_LANE = COLOURS[1], "#fbf0d9"
_LEFT = -1  # stands for all lanes but the ramp and the one beside it
_DASHES = {_LEFT: ":", RAMP: "--", MAIN: "-"}  # the legend shows the last that it drove in
_UPSTREAM = 250.0  # m of the on-ramp's main road before x = 0, where the gaps come from


class Series(NamedTuple):
    """A row as the figures show it."""

    name: str
    colour: str
    row: Row


def plotting() -> AbstractContextManager[None]:
    """Draw and save figures within this, whatever the user's own style is."""
    return matplotlib.style.context(["default", _STYLE])


def make_series(rows: Sequence[Row]) -> list[Series]:
    several_modes = len({row.mode for row in rows}) > 1
    series = []
    for row, colour in zip(rows, COLOURS, strict=False):
        name = short_name(row.label)
        series.append(Series(f"{name}, {row.mode_name}" if several_modes else name, colour, row))
    return series


def short_name(label: str) -> str:
    return label if len(label) <= _LONGEST_NAME else f"…{label[-_LONGEST_NAME:]}"


def overview(
    series: list[Series], curves: list[list[Point]], request: Request, rows: int = 0
) -> Figure:
    """The differences from OCBF, beside time against effort. Each panel states its episodes."""
    figure = Figure(figsize=(WIDTH, max(4, 1 + len(series) / 2)))
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.15))
    _differences(left, series)
    _curves(right, series, curves, request.scenario)
    total, used = request.episodes, curve_episodes(request)
    episodes = f"{total:,} {request.control} episode{'s' * (total != 1)}"
    share = "the same episodes" if used == total else f"the first {used:,} of those episodes"
    paired = episodes + ", paired; 95% intervals" * (total > 1)
    for axes, title, basis in (
        (left, f"Objective against {reference_name(request)}", paired),
        (right, f"Time against {request.scenario.objective} over α", f"means over {share}"),
    ):
        axes.set_title(title, pad=20)
        axes.annotate(basis, (0, 1), (0, 6), "axes fraction", "offset points", color=_NOTE)
    if rows > len(series):
        note = f"Only {len(series)} of the {rows} rows are drawn. The tables have them all."
        figure.supxlabel(note, color=_NOTE, fontsize=10)
    return figure


def _differences(axes: Axes, series: list[Series]) -> None:
    """In percent, unless OCBF's own objective is too uncertain to divide by."""
    relative = all(one.row.change for one in series if one.row.difference)
    scale, unit, digits = (100, "%", 1) if relative else (1, "", 2)
    axes.axvline(0, color=GREY, linewidth=1)
    for place, (_, colour, row) in enumerate(series):
        change = row.change if relative else row.difference and row.difference.objective
        mean = scale * change.mean if change else 0
        axes.plot(mean, place, "o", color=colour, markersize=6)
        if change and math.isfinite(change.high):
            ends = [scale * change.low, scale * change.high]
            axes.plot(ends, [place, place], "|-", color=colour, markersize=10, linewidth=1.5)
        text = spread(vars(change), "+", scale, digits) + unit if change else "reference"
        behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        label = text.replace("-", "−"), (mean, place), (0, 9)
        axes.annotate(*label, textcoords="offset points", ha="center", bbox=behind)
    names = [_name_and_cost(one) for one in series]
    axes.set_yticks(range(len(series)), names)
    spare = max(3 - len(series), 0) / 2
    axes.set_ylim(len(series) - 0.5 + spare, -0.7 - spare)
    axes.margins(x=0.22)
    axes.grid(False, axis="y")
    axes.set_xlabel(f"{'change (%)' if relative else 'difference'}; lower is better")


def _name_and_cost(one: Series) -> str:
    result = one.row.result
    collided = result.collision_rate.mean
    crashes = f", {percent(collided)}% collided" if collided > 0 else ""
    cost = f", cost {number(result.cost.mean)}" if result.cost_limit else ""
    return f"{one.name}\n{number(result.objective.mean)}{cost}{crashes}"


def _curves(
    axes: Axes, series: list[Series], curves: list[list[Point]], scenario: Scenario
) -> None:
    dots = []
    for one, points in zip(series, curves, strict=True):
        alphas, times, efforts = np.array(points).T
        axes.plot(times, efforts, ".-", color=one.colour, linewidth=1.2)
        own = alphas == scenario.alpha
        dots += axes.plot(
            times[own], efforts[own], "o", color=one.colour, markersize=8, mec="white"
        )
    for alpha, time, effort in curves[0]:
        name = f"α = {alpha:g}"
        axes.annotate(name, (time, effort), (6, 5), textcoords="offset points", fontsize=9)
    if len(series) <= 4:  # more would cover the curves, and the other panel gives the colours too
        _legend(axes, dots, [one.name for one in series], loc="best", frameon=True)
    axes.margins(x=0.16, y=0.08)
    axes.set_ylim(bottom=0)
    unit = "mL" if scenario.objective == "fuel" else "m²/s³"
    axes.set(xlabel="time of a completed trip (s)", ylabel=f"{scenario.objective} ({unit})")


def learning(learners: list[tuple[Series, LearningCurve]]) -> Figure:
    """Each run's objective in validation, any cost there, and its violations in training."""
    figure = Figure(figsize=(WIDTH, 3.8))
    costed = [(one, curve) for one, curve in learners if curve.costs]
    if not any(one.row.result.cost_limit or any(curve.costs or ()) for one, curve in costed):
        costed = []  # behind the filter, an env without a limit has no cost
    objective, *middle, violations = figure.subplots(1, 2 + bool(costed), sharex=True)
    levels = {curve.ocbf for _, curve in learners} - {None}
    handles, keys = [], {}
    for one, curve in learners:
        handles += objective.plot(curve.steps, curve.objectives, ".-", color=one.colour)
        if curve.violations:
            violations.plot(curve.steps, curve.violations, ".-", color=one.colour, clip_on=False)
        if curve.kept in curve.steps:
            best = curve.objectives[curve.steps.index(curve.kept)]
            ring: dict[str, Any] = {"color": "black", "fillstyle": "none", "markersize": 10}
            (keys["checkpoint kept"],) = objective.plot(curve.kept, best, "o", **ring)
        if curve.ocbf is not None:
            own = f"OCBF for {one.name}", one.colour
            name, colour = ("OCBF", "black") if len(levels) == 1 else own
            keys[name] = objective.axhline(curve.ocbf, color=colour, linewidth=1, linestyle="--")
    objective.set(title="Objective in validation", ylabel="objective (lower is better)")
    for cost in middle:
        for one, curve in costed:
            cost.plot(curve.steps, curve.costs, ".-", color=one.colour, clip_on=False)
        if limit := costed[0][0].row.result.cost_limit:
            keys["cost limit"] = cost.axhline(limit, color=_LIMIT, linewidth=0.9, linestyle=":")
        cost.set(title="Cost in validation", ylabel="mean cost of a trip", ylim=(0, None))
    most = max(max(curve.violations, default=0) for _, curve in learners)
    violations.set(title="Violations in training", ylabel="steps with a violation, so far")
    violations.set_ylim(0, 1.05 * max(most, 1))
    violations.yaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in figure.axes:
        axes.set(xlabel="steps of training", xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    names = [one.name for one, _ in learners]
    legend_above(figure, [*handles, *keys.values()], [*names, *keys])
    return figure


def legend_above(figure: Figure, handles: list[Any], names: list[str]) -> None:
    letters = int(11 * figure.get_figwidth())
    columns = max(min(len(names), letters // (max(map(len, names)) + 8)), 1)
    _legend(figure, handles, names, loc="outside upper center", ncols=columns)


def _legend(owner: Figure | Axes, handles: list[Any], names: list[str], **layout: Any) -> None:
    legend = owner.legend(handles, [" "] * len(names), **layout)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given as a label, a name that starts with _ could be left out


def time_space(series: list[Series], trips: list[list[Snapshot]], scenario: Scenario) -> Figure:
    """Every vehicle's position over time, in a panel for each series."""
    columns = 2 if len(series) == 4 else min(len(series), 3)
    lines = math.ceil(len(series) / columns)
    figure = Figure(figsize=(WIDTH, 0.6 + 3 * lines))
    end = max(trip[-1].time for trip in trips) + scenario.dt
    onramp = not describe(scenario).keeps_order
    lane_start = scenario.length - scenario.acceleration_lane
    for place, (one, trip) in enumerate(zip(series, trips, strict=True)):
        axes = figure.add_subplot(lines, columns, place + 1)
        followed = _trajectories(axes, trip, onramp)
        if onramp:
            axes.axhspan(lane_start, scenario.length, color=_ACCELERATION_LANE, zorder=0)
        axes.axhline(scenario.length, color="black", linewidth=0.8, linestyle=":")
        axes.set(xlim=(0, end), ylim=(-_UPSTREAM * onramp, 1.12 * scenario.trip_length))
        axes.set(title=one.name, xlabel="time (s)")
        if place % columns == 0:
            axes.set_ylabel("position (m)")
    keys: dict[str, Any] = {
        "right lane" if scenario.main_lanes > 1 else "main road": Line2D([], [], color=GREY),
        "ramp": Line2D([], [], color=GREY, linestyle="--"),
        "followed vehicle": followed,
    }
    if scenario.main_lanes > 1:
        keys = {"left lanes": Line2D([], [], color=GREY, linestyle=":")} | keys
    if onramp:
        if any(not s.vehicles["human"][s.vehicles["id"] != s.ego_id].all() for s in trips[0]):
            keys["automated"] = Line2D([], [], color=_AUTOMATED)
        keys["acceleration lane"] = Patch(color=_ACCELERATION_LANE)
    end_name = "ramp's end" if onramp else "merge point"
    keys[end_name] = Line2D([], [], color="black", linewidth=0.8, linestyle=":")
    legend_above(figure, list(keys.values()), list(keys))
    return figure


def _trajectories(axes: Axes, trip: list[Snapshot], onramp: bool) -> Line2D:
    """Returns the followed vehicle's line."""
    lines = {}
    seen = np.concatenate([snapshot.vehicles for snapshot in trip])
    times = np.concatenate([np.full(len(snapshot.vehicles), snapshot.time) for snapshot in trip])
    for vehicle in np.unique(seen["id"]):
        own, followed = seen["id"] == vehicle, vehicle == trip[0].ego_id
        colour = _AUTOMATED if onramp and not seen["human"][own][0] else GREY
        for lane, dashes in _DASHES.items():
            if (part := np.maximum(seen["lane"][own], _LEFT) == lane).any():
                pale = lane == _LEFT and not followed
                (lines[vehicle],) = axes.plot(
                    times[own],
                    np.where(part, seen["x"][own], math.nan),
                    dashes,
                    color="black" if followed else colour,
                    linewidth=2.4 if followed else 1,
                    alpha=0.4 if pale else 1,
                )
    return lines[trip[0].ego_id]


def signals(series: list[Series], trips: list[list[Snapshot]], scenario: Scenario) -> Figure:
    """The followed vehicle's speed, control and barrier values."""
    figure = Figure(figsize=(WIDTH, 6.4))
    speed, control, headway, merge = figure.subplots(2, 2, sharex=True).flat
    onramp = not describe(scenario).keeps_order
    for one, trip in zip(series, trips, strict=True):
        times = [snapshot.time for snapshot in trip]
        style: dict[str, Any] = {"color": one.colour, "linewidth": 1.3}
        speeds = [s.vehicles["v"][s.vehicles["id"] == s.ego_id][0] for s in trip]
        speed.plot(times, speeds, **style)
        control.stairs([snapshot.applied for snapshot in trip[1:]], times, baseline=None, **style)
        headway.plot(times, [snapshot.barriers["headway"] for snapshot in trip], **style)
        across = [
            min(s.margin_ahead, s.margin_behind) if onramp else s.barriers["merge"] for s in trip
        ]
        merge.plot(times, across, **style)
    speed.set(title="Speed", ylabel="m/s")
    control.set(title="Applied control", ylabel="m/s²")
    headway.set(title="Margin to the leader", ylabel="m", xlabel="time (s)")
    title, nobody = "Margin to the predecessor", "no predecessor in the other lane"
    if onramp:
        title, nobody = "Margin for the lane change", "no gap to find"
    merge.set(title=title, ylabel="m", xlabel="time (s)")
    for axes, absent in ((headway, "no leader"), (merge, nobody)):
        if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.text(0.5, 0.7, absent, ha="center", transform=axes.transAxes)
    limits = {speed: [scenario.v_max], control: [scenario.u_min, scenario.u_max]}
    for axes, levels in (limits | {headway: [0], merge: [0]}).items():
        _mark_limits(axes, levels)
    handles = [*speed.lines[: len(series)], headway.lines[-1]]
    legend_above(figure, handles, [*(one.name for one in series), "limit"])
    return figure


def _mark_limits(axes: Axes, levels: Sequence[float]) -> None:
    """A limit far beyond the data, such as a lifted speed limit, would flatten the curves."""
    low, high = axes.get_ylim()
    for level in levels:
        if abs(level) <= 5 * max(abs(low), abs(high)):
            axes.axhline(level, color=_LIMIT, linewidth=0.9, linestyle=":")
