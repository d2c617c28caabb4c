"""The figures of `merge-env traffic`."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from merge_env.readers.trajectories.table import RAMP_LANE, Trajectories
from merge_env.traffic import flow, real
from train.benchmark.plots import COLOURS, GREY, WIDTH, legend_above, short_name
from train.tables.columns import Entry
from train.traffic.measure import DRAWN_TIME

_PANELS = {  # and the right end of each
    "time_gap_ahead": 6.0,
    "time_gap_behind": 6.0,
    "lane_used": 1.0,
    "speed": 40.0,
    "steady_time_gap": 3.5,
    "queue_time_gap": 3.5,
}
_MOST_DOTS = 250_000  # in a lane's diagram
_CELL = (100.0, 30.0)  # m and s
_LANES = {RAMP_LANE: "Ramp", 0: "Lane 0, beside the ramp"}
_WHO = {"": "all vehicles", "human_": "human drivers", "automated_": "automated vehicles"}


def distributions(samples: dict[str, real.Samples]) -> Figure:
    """Cumulative distributions, through which the real percentiles should pass."""
    figure = Figure(figsize=(WIDTH, 5.6))
    panels, keys = figure.subplots(2, 3, sharey=True), {}
    for axes, (quantity, most) in zip(panels.flat, _PANELS.items(), strict=True):
        for (name, found), colour in zip(samples.items(), COLOURS[1:], strict=False):
            if len(values := found.get(quantity, ())):
                ranks = np.linspace(0, 100, min(len(values), 400))
                (keys[name],) = axes.plot(np.percentile(values, ranks), ranks, color=colour)
        for target in (one for one in real.TARGETS if one.quantity == quantity):
            errors = [[target.real - target.low], [target.high - target.real]]
            style = {"color": "black", "markersize": 4, "capsize": 3, "linewidth": 1}
            bar = axes.errorbar(target.real, target.statistic, xerr=errors, fmt="o", **style)
        axes.set(xlabel=real.QUANTITIES[quantity], xlim=(0, most), ylim=(0, 100))
    for axes in panels[:, 0]:
        axes.set_ylabel("percentile")
    legend_above(figure, [*keys.values(), bar], [*keys, "real, with the range that matches"])
    return figure


def time_space(t: Trajectories, duration: float = DRAWN_TIME) -> Figure:
    """A panel for each lane, with the leftmost on top. Each line is a vehicle."""
    t = t.select(t.frame < t.frame.min(initial=2**62) + duration / t.dt)
    lanes = np.unique(t.lane).tolist() or [0]
    low, high = (t.x.min(), t.x.max()) if len(t) else (0, 1)
    spans = [_span(t, lane, low, high) for lane in lanes]
    heights = [max((end - start) / (high - low + 1e-9), 0.3) for start, end in spans]
    figure = Figure(figsize=(WIDTH, 0.8 + 2.3 * sum(heights)))
    panels = figure.subplots(len(lanes), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    colours = {"cmap": "viridis", "vmin": 0, "vmax": max(float(t.v.max(initial=0)), 1)}
    minutes = (t.frame - t.frame.min(initial=2**62)) * t.dt / 60
    for axes, lane, span in zip(panels, lanes, spans, strict=True):
        rows = np.flatnonzero(t.lane == lane)
        rows = rows[:: len(rows) // _MOST_DOTS + 1]
        size = 0.8 if t.duration > 200 else 3
        dots = axes.scatter(minutes[rows], t.x[rows], size, t.v[rows], linewidths=0, **colours)
        dots.set_rasterized(True)
        for x in t.acceleration_lane or ():
            axes.axhline(x, color="black", linewidth=0.7, linestyle="--")
        axes.set(title=_LANES.get(lane, f"Lane −{-lane}"), ylabel="position (m)", ylim=span)
        axes.grid(False)
    panels[-1].set(xlabel="time (min)", xlim=(0, max(t.duration, 1) / 60))
    figure.colorbar(dots, ax=panels, label="speed (m/s)", aspect=40, pad=0.01)
    return figure


def _span(t: Trajectories, lane: int, low: float, high: float) -> tuple[float, float]:
    if lane != RAMP_LANE:
        return low, high + 1e-3
    x = np.append(t.x[t.lane == lane], t.acceleration_lane or ())
    return x.min(), x.max() + 0.03 * (high - low) + 1e-3


def fundamental(streams: Mapping[str, Sequence[Trajectories]]) -> Figure:
    """Flow and speed against density. A dot is 100 m of the main lanes for 30 s."""
    figure = Figure(figsize=(WIDTH, 3.9))
    left, right = figure.subplots(1, 2, sharex=True)
    keys = {}
    for (name, runs), colour in zip(streams.items(), (GREY, *COLOURS[1:]), strict=False):
        for t in (t for t in runs if len(t)):
            length = min(_CELL[0], float(np.ptp(t.x)) or 1.0)
            cells = flow.main_road(t, (t.x.min(), t.x.max()), (length, _CELL[1]))
            style = {"color": colour, "markersize": 3, "alpha": 0.5, "mew": 0, "rasterized": True}
            left.plot(cells.density.ravel(), cells.flow.ravel(), "o", **style)
            right.plot(cells.density.ravel(), cells.speed.ravel(), "o", **style)
            (keys[name],) = left.plot([], [], "o", color=colour)
    left.set(ylabel="flow (veh/h per lane)", xlim=(0, None))
    right.set(ylabel="speed (m/s)")
    for axes in (left, right):
        axes.set(xlabel="density (veh/km per lane)", ylim=(0, None))
    legend_above(figure, list(keys.values()), list(keys) or [""])
    return figure


def penetration(entries: list[Entry]) -> Figure:
    """Delay and throughput over the automated share, with a line for each policy."""
    figure = Figure(figsize=(WIDTH, 5.8))
    panels = figure.subplots(2, len(_WHO), sharex=True, sharey="row")
    agents, keys = list(dict.fromkeys(entry["agent"] for entry in entries)), {}
    for k, agent in enumerate(agents):
        own = [entry for entry in entries if entry["agent"] == agent]
        colour, line = COLOURS[(k + 1) % len(COLOURS)], ("-", "--", ":")[k // len(COLOURS) % 3]
        for row, metric in zip(panels, ("delay", "throughput"), strict=True):
            for axes, who in zip(row, _WHO, strict=True):
                keys[short_name(agent)] = _curve(axes, own, who + metric, colour, line)
    for top, bottom, title in zip(*panels, _WHO.values(), strict=True):
        top.set_title(title.capitalize())
        bottom.set(xlabel="automated share")
        bottom.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[0, 0].set_ylabel("mean delay (s)")
    panels[0, 0].set_ylim(bottom=min(panels[0, 0].dataLim.ymin, 0))
    panels[1, 0].set(ylabel="throughput (veh/h)", ylim=(0, None))
    legend_above(figure, list(keys.values()), list(keys))
    return figure


def _curve(axes: Axes, entries: list[Entry], name: str, colour: str, line: str) -> object:
    points = [(e["automated_share"], *e[name].values()) for e in entries if e[name] is not None]
    share, mean, low, high = np.array(points, float).reshape(-1, 4).T
    axes.fill_between(share, low, high, np.isfinite(low), color=colour, alpha=0.15, linewidth=0)
    return axes.plot(share, mean, "o", linestyle=line, color=colour, markersize=4)[0]
