"""The figures of a constrained suite: learning curves, and the objective against the cost."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from train.benchmark.plots import COLOURS, GREY, WIDTH, legend_above, short_name
from train.learning.run_folder import LearningCurve
from train.tables.columns import Entry

Methods = Mapping[str, Sequence[LearningCurve]]  # each label's training seeds


def _styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    kinds = itertools.cycle(itertools.product(("-", "-.", ":"), COLOURS[1:]))
    pairs = zip(dict.fromkeys(labels), kinds, strict=False)
    return {label: {"linestyle": dashes, "color": colour} for label, (dashes, colour) in pairs}


def learning(tasks: Mapping[str, Methods], limit: float) -> Figure:
    """Objective and cost side by side, in a row for each title. A band spans a method's seeds."""
    figure = Figure(figsize=(WIDTH, 0.6 + 3.2 * len(tasks)))
    styles, keys = _styles([label for methods in tasks.values() for label in methods]), {}
    rows = figure.subplots(len(tasks), 2, sharex="row", squeeze=False)
    for (title, methods), (objective, cost) in zip(tasks.items(), rows, strict=True):
        for label, curves in methods.items():
            keys[label] = _band(objective, curves, "objectives", styles[label])
            if all(curve.costs for curve in curves):
                _band(cost, curves, "costs", styles[label])
        curves = [curve for own in methods.values() for curve in own]
        if ocbf := next((curve.ocbf for curve in curves if curve.ocbf), None):
            keys["OCBF"] = objective.axhline(ocbf, color="black", linewidth=1, linestyle="--")
        keys["cost limit"] = cost.axhline(limit, color="black", linewidth=1, linestyle=":")
        _zoom(objective, methods)
        cost.set(title=f"Cost{title}", ylabel="mean cost of a trip")
        if cost.dataLim.ymax > 10 * limit:  # a few collisions cost many times the limit
            cost.set_yscale("symlog", linthresh=1, linscale=1.5, subs=range(2, 10))
            cost.set_ylabel("mean cost (log scale above 1)")
            cost.yaxis.set_major_formatter("{x:g}")
            cost.set_yticks([0, limit, *10.0 ** np.arange(np.log10(cost.dataLim.ymax))])
        objective.set(title=f"Objective{title}", ylabel="objective (lower is better)")
        cost.set_ylim(0, 1.15 * max(cost.dataLim.ymax, limit))
        for axes in (objective, cost):
            axes.set(xlabel="decisions in training", xlim=(0, None))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    names = sorted(keys, key=lambda name: name not in styles)
    legend_above(figure, [keys[name] for name in names], list(map(short_name, names)))
    return figure


def _zoom(axes: Axes, methods: Methods) -> None:
    """An untrained or a failed policy's objective would flatten all the others."""
    ends = {label: np.mean([one.objectives[-1] for one in own]) for label, own in methods.items()}
    low, high = axes.dataLim.intervaly
    if high > (top := 1.5 * min(ends.values())):
        axes.set_ylim(low - 0.05 * (top - low), top)
        above = (f"{short_name(k)} ends at {end:,.0f}" for k, end in ends.items() if end > top)
        axes.text(1, 1.02, "\n".join(above), ha="right", va="bottom", transform=axes.transAxes)


def _band(axes: Axes, curves: Sequence[LearningCurve], name: str, style: dict[str, Any]) -> Any:
    """The seeds' mean and range. Their checkpoints need not coincide, and they may end apart."""
    steps = np.unique(np.concatenate([curve.steps for curve in curves]))
    seeds = [np.interp(steps, one.steps, getattr(one, name), np.nan, np.nan) for one in curves]
    ends = np.nanmin(seeds, 0), np.nanmax(seeds, 0)
    axes.fill_between(steps, *ends, color=style["color"], alpha=0.18, linewidth=0)
    return axes.plot(steps, np.nanmean(seeds, 0), marker="o" * (len(steps) == 1), **style)[0]


def trade_off(references: Sequence[Entry], methods: Mapping[str, Sequence[Entry]]) -> Figure:
    """Each method's points, of which one with several has a point for each of its limits."""
    figure = Figure(figsize=(0.6 * WIDTH, 4.2))
    axes, keys = figure.subplots(), {}
    for (label, points), style in zip(methods.items(), _styles([*methods]).values(), strict=True):
        if points:
            keys[label] = _points(axes, points, marker="o", **style)
    for point, colour, marker in zip(references, ("black", GREY), "sD", strict=True):
        keys[point["method"]] = _points(axes, [point], color=colour, marker=marker)
    for limit in {point["cost_limit"] for points in methods.values() for point in points}:
        keys["cost limit"] = axes.axvline(
            limit, color="black", linewidth=0.8, linestyle=":", zorder=1
        )
        place = (limit, 1), (0, 3), ("data", "axes fraction"), "offset points"
        axes.annotate(f"{limit:g}", *place, ha="center", fontsize=9)
    axes.set(xlabel="mean cost of a trip", ylabel="objective (lower is better)", xlim=(0, None))
    legend_above(figure, list(keys.values()), list(keys))
    return figure


def _points(axes: Axes, points: Sequence[Entry], **style: Any) -> Any:
    """With their 95% intervals."""
    x, y = (
        np.array([[point[name][end] for point in points] for end in ("mean", "low", "high")])
        for name in ("cost", "objective")
    )
    errors = (np.nan_to_num(abs(ends[1:] - ends[0]), posinf=0) for ends in (y, x))
    style["linestyle"] = "-" if len(points) > 1 else "none"
    return axes.errorbar(x[0], y[0], *errors, elinewidth=0.9, markeredgecolor="white", **style)[0]
