"""The report's figures of all episodes, and the style of all its figures."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from merge_env.scenario import Scenario
from train.benchmark.learning_curves import LearningCurve
from train.benchmark.measure import Row
from train.benchmark.request import Request
from train.benchmark.tables import reference_name
from train.benchmark.trade_off import Point, curve_episodes
from train.tables.columns import number, percent, spread

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label may hold dollar signs
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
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
GREY, _NOTE = "#8c8c8c", "#555555"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#222222", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31")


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
    for axes, title, basis in (
        (
            left,
            f"Objective against {reference_name(request)}",
            episodes + ", paired; 95% intervals" * (total > 1),
        ),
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
    scale, unit = (100, "%") if relative else (1, "")
    axes.axvline(0, color=GREY, linewidth=1)
    for place, (_, colour, row) in enumerate(series):
        change = row.change if relative else row.difference and row.difference.objective
        mean = scale * change.mean if change else 0
        axes.plot(mean, place, "o", color=colour, markersize=6)
        if change and math.isfinite(change.high):
            ends = [scale * change.low, scale * change.high]
            axes.plot(ends, [place, place], "|-", color=colour, markersize=10, linewidth=1.5)
        text = (
            spread(vars(change), "+", scale, 1 if relative else 2) + unit if change else "reference"
        )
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
    crashes = f", {percent(result.collision_rate.mean)}% collided" * (
        result.collision_rate.mean > 0
    )
    return f"{one.name}\n{number(result.objective.mean)}{crashes}"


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
    """Each run's objective in validation, and its violations in training."""
    figure = Figure(figsize=(WIDTH, 3.8))
    objective, violations = figure.subplots(1, 2, sharex=True)
    levels = {curve.ocbf for _, curve in learners} - {None}
    handles, keys = [], {}
    for one, curve in learners:
        handles += objective.plot(curve.steps, curve.objectives, ".-", color=one.colour)
        violations.plot(curve.steps, curve.violations, ".-", color=one.colour, clip_on=False)
        if curve.kept in curve.steps:
            best = curve.objectives[curve.steps.index(curve.kept)]
            ring: dict[str, Any] = {"color": "black", "fillstyle": "none", "markersize": 10}
            (keys["checkpoint kept"],) = objective.plot(curve.kept, best, "o", **ring)
        if curve.ocbf is not None:
            name, colour = (
                ("OCBF", "black") if len(levels) == 1 else (f"OCBF for {one.name}", one.colour)
            )
            keys[name] = objective.axhline(curve.ocbf, color=colour, linewidth=1, linestyle="--")
    objective.set(title="Objective in validation", ylabel="objective (lower is better)")
    most = max(max(curve.violations) for _, curve in learners)
    violations.set(title="Violations in training", ylabel="steps with a violation, so far")
    violations.set_ylim(0, 1.05 * max(most, 1))
    violations.yaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (objective, violations):
        axes.set(xlabel="steps of training", xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    names = [one.name for one, _ in learners]
    legend_above(figure, [*handles, *keys.values()], [*names, *keys])
    return figure


def legend_above(figure: Figure, handles: list[Any], names: list[str]) -> None:
    columns = max(min(len(names), 110 // (max(map(len, names)) + 8)), 1)
    _legend(figure, handles, names, loc="outside upper center", ncols=columns)


def _legend(owner: Figure | Axes, handles: list[Any], names: list[str], **layout: Any) -> None:
    legend = owner.legend(handles, [" "] * len(names), **layout)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given as a label, a name that starts with _ could be left out
