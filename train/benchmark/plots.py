"""The report's figures."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from merge_env.recording.snapshot import Snapshot
from merge_env.scenario import Scenario
from train.benchmark.measure import Row
from train.benchmark.trade_off import Point

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label may hold dollar signs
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
_WIDTH = 10  # inches
_LONGEST_NAME = 32
_GREY = "#8c8c8c"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#222222", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31")


class Series(NamedTuple):
    """A row as the figures show it."""

    name: str
    colour: str
    row: Row


def make_series(rows: Sequence[Row]) -> list[Series]:
    several_modes = len({row.mode for row in rows}) > 1
    series = []
    for row, colour in zip(rows, COLOURS, strict=False):
        name = row.label if len(row.label) <= _LONGEST_NAME else f"…{row.label[-_LONGEST_NAME:]}"
        series.append(Series(f"{name}, {row.mode_name}" if several_modes else name, colour, row))
    return series


def overview(series: list[Series], curves: list[list[Point]], scenario: Scenario) -> Figure:
    """The objectives, beside time against effort."""
    figure = Figure(figsize=(_WIDTH, 4))
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.25))
    _objectives(left, series)
    _curves(right, series, curves, scenario)
    return figure


def _objectives(axes: Axes, series: list[Series]) -> None:
    for place, (_, colour, row) in enumerate(series):
        objective = row.result.objective
        axes.barh(place, objective.mean, 0.6, color=colour, alpha=0.55)
        if math.isfinite(objective.high):
            axes.hlines(place, objective.low, objective.high, color="black", linewidth=1.5)
        text = f"{objective.mean:.2f}" + (f" ({row.change.mean:+.1%})" if row.change else "")
        text = text.replace("-", "−")
        end = objective.high if math.isfinite(objective.high) else objective.mean
        axes.annotate(text, (end, place), (5, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(series)), [one.name for one in series])
    spare = max(4 - len(series), 0) / 2  # a few bars stay as slim as many
    axes.set_ylim(len(series) - 0.5 + spare, -0.5 - spare)
    axes.margins(x=0.5)
    axes.grid(False, axis="y")
    axes.set(title="Objective, and its change from OCBF", xlabel="objective (lower is better)")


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
    if len(series) <= 4:  # more would cover the curves, and the bars give the colours too
        _legend(axes, dots, [one.name for one in series], loc="best", frameon=True)
    axes.margins(x=0.16, y=0.08)
    axes.set_ylim(bottom=0)
    unit = "mL" if scenario.objective == "fuel" else "m²/s³"
    axes.set(
        title=f"Time against {scenario.objective} over α",
        xlabel="travel time (s)",
        ylabel=f"{scenario.objective} ({unit})",
    )


def time_space(series: list[Series], trips: list[list[Snapshot]], scenario: Scenario) -> Figure:
    """Every vehicle's position over time, in a panel for each series."""
    columns = 2 if len(series) == 4 else min(len(series), 3)
    lines = math.ceil(len(series) / columns)
    figure = Figure(figsize=(_WIDTH, 0.6 + 3 * lines))
    end = max(trip[-1].time for trip in trips) + scenario.dt
    for place, (one, trip) in enumerate(zip(series, trips, strict=True)):
        axes = figure.add_subplot(lines, columns, place + 1)
        _trajectories(axes, trip, one.colour)
        axes.axhline(scenario.length, color="black", linewidth=0.8, linestyle=":")
        axes.set(xlim=(0, end), ylim=(0, 1.12 * scenario.trip_length))
        axes.set(title=one.name, xlabel="time (s)")
        if place % columns == 0:
            axes.set_ylabel("position (m)")
    keys = {
        "main road": Line2D([], [], color=_GREY),
        "ramp": Line2D([], [], color=_GREY, linestyle="--"),
        "followed vehicle": Line2D([], [], color="black", linewidth=2.4),
        "merge point": Line2D([], [], color="black", linewidth=0.8, linestyle=":"),
    }
    _legend_above(figure, list(keys.values()), list(keys))
    return figure


def _trajectories(axes: Axes, trip: list[Snapshot], colour: str) -> None:
    seen = np.concatenate([snapshot.vehicles for snapshot in trip])
    times = np.concatenate([np.full(len(snapshot.vehicles), snapshot.time) for snapshot in trip])
    for vehicle in np.unique(seen["id"]):
        own, followed = seen["id"] == vehicle, vehicle == trip[0].ego_id
        axes.plot(
            times[own],
            seen["x"][own],
            "--" if seen["lane"][own][0] else "-",
            color=colour if followed else _GREY,
            linewidth=2.4 if followed else 1,
        )


def signals(series: list[Series], trips: list[list[Snapshot]], scenario: Scenario) -> Figure:
    """The followed vehicle's speed, control and barrier values."""
    figure = Figure(figsize=(_WIDTH, 6.4))
    speed, control, headway, merge = figure.subplots(2, 2, sharex=True).flat
    for one, trip in zip(series, trips, strict=True):
        times = [snapshot.time for snapshot in trip]
        style: dict[str, Any] = {"color": one.colour, "linewidth": 1.3}
        speeds = [s.vehicles["v"][s.vehicles["id"] == s.ego_id][0] for s in trip]
        speed.plot(times, speeds, **style)
        control.stairs([snapshot.applied for snapshot in trip[1:]], times, baseline=None, **style)
        for axes, name in ((headway, "headway"), (merge, "merge")):
            axes.plot(times, [snapshot.barriers[name] for snapshot in trip], **style)
    speed.set(title="Speed", ylabel="m/s")
    control.set(title="Applied control", ylabel="m/s²")
    headway.set(title="Headway barrier, to the leader", ylabel="m", xlabel="time (s)")
    merge.set(title="Merge barrier, to the predecessor", ylabel="m", xlabel="time (s)")
    for axes, absent in ((headway, "no leader"), (merge, "no predecessor in the other lane")):
        if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.text(0.5, 0.7, absent, ha="center", transform=axes.transAxes)
    limits = {speed: [scenario.v_max], control: [scenario.u_min, scenario.u_max]}
    for axes, levels in (limits | {headway: [0], merge: [0]}).items():
        _mark_limits(axes, levels)
    handles = [*speed.lines[: len(series)], headway.lines[-1]]
    _legend_above(figure, handles, [*(one.name for one in series), "limit"])
    return figure


def _mark_limits(axes: Axes, levels: Sequence[float]) -> None:
    """A limit far beyond the data, such as a lifted speed limit, would flatten the curves."""
    low, high = axes.get_ylim()
    for level in levels:
        if abs(level) <= 5 * max(abs(low), abs(high)):
            axes.axhline(level, color="#b00020", linewidth=0.9, linestyle=":")


def _legend_above(figure: Figure, handles: list[Any], names: list[str]) -> None:
    columns = max(min(len(names), 110 // (max(map(len, names)) + 8)), 1)
    _legend(figure, handles, names, loc="outside upper center", ncols=columns)


def _legend(owner: Figure | Axes, handles: list[Any], names: list[str], **layout: Any) -> None:
    legend = owner.legend(handles, [" "] * len(names), **layout)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given as a label, a name that starts with _ could be left out
