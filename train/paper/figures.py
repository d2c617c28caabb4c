"""The paper's result figures."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from merge_env.evaluation.results import Result
from train.benchmark.plots import COLOURS
from train.paper import published
from train.paper.runs import Results, Sample
from train.paper.table import QUANTITIES
from train.paper.trace import FREE_ROAD, Trace, drive

_EXPONENTIAL = {"control_reference": None, "speed_reference": "exponential"}
REFERENCE_FORMS: dict[str, dict[str, Any]] = {
    "speed, ratio": {"control_reference": None},
    "speed, exponential σ = 4": _EXPONENTIAL | {"sigma": (4, 4)},
    "speed, exponential σ = 40": _EXPONENTIAL | {"sigma": (40, 40)},
    "speed and control, ratio": {},
}

_INK, *_TINTS = COLOURS
_CONTROL = "control (m/s²)"


def tracking(_results: Results, sample: Sample) -> Figure:
    figure, (position, speed, control) = _panels(
        "Two feedback laws under the same noise (2 m/s, 0.1 m/s²)",
        ("position error (m)", "speed error (m/s)", _CONTROL),
    )
    laws: dict[str, dict[str, Any]] = {
        "linear, k = 0.25, 0.1": {"feedback": "linear", "gains": (0.25, 0.1)},
        "exponential, σ = 4, 10": {"feedback": "exponential", "sigma": (4, 10)},
    }
    for (label, law), colour in zip(laws.items(), _TINTS, strict=False):
        trace = drive("oc", law, sample.seed, position_noise=2, accel_noise=0.1)
        position.plot(trace.time, trace.position_error, color=colour)
        speed.plot(trace.time, trace.speed_error, color=colour)
        _draw_control(control, trace, label, colour)
    _draw_plan(control, trace)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def controls(_results: Results, sample: Sample) -> Figure:
    figure, (alone, *noisy) = _panels("OCBF's control under each reference form", [_CONTROL] * 3)
    alone.set_title("Speed tracking alone, no noise")
    for (label, form), colour in zip(list(REFERENCE_FORMS.items())[:-1], _TINTS, strict=False):
        _draw_control(alone, drive("ocbf", form), label.removeprefix("speed, "), colour)
    forms = {
        "Speed and control, ratio": {},
        "Speed and control, exponential σ = 40": REFERENCE_FORMS["speed, exponential σ = 40"]
        | {"control_reference": "exponential"},
    }
    for axes, (title, form) in zip(noisy, forms.items(), strict=True):
        axes.set_title(title)
        for bound, colour in zip((4, 2, 0), _TINTS, strict=False):
            trace = drive("ocbf", form, sample.seed, position_noise=bound, accel_noise=bound / 10)
            label = f"noise {bound} m/s, {bound / 10} m/s²" if bound else "no noise"
            _draw_control(axes, trace, label, colour)
    noisy[1].sharey(noisy[0])
    for axes in (alone, *noisy):
        _draw_plan(axes, trace)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize="small")
    return figure


def trade_off(curves: dict[str, dict[float, Result]]) -> Figure:
    metrics = ("travel_time", "energy")
    figure, panels = _panels(
        "Time and energy against the weight of time, with 95% intervals",
        [QUANTITIES[metric] for metric in metrics],
        across="α",
    )
    for column, (axes, metric) in enumerate(zip(panels, metrics, strict=True)):
        for (method, curve), colour in zip(curves.items(), COLOURS, strict=False):
            points = [getattr(result, metric) for result in curve.values()]
            means, errors = [p.mean for p in points], [p.high - p.mean for p in points]
            style = "s" if method == "OC" else "-"
            axes.errorbar(list(curve), means, errors, fmt=style, color=colour, ms=4, label=method)
            printed = [rows[method][column] for rows in published.TRAFFIC.values()]
            label = f"{method}, published"
            axes.plot(list(published.TRAFFIC), printed, "o", color=colour, mfc="none", label=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def barrier(_results: Results, sample: Sample) -> Figure:
    figure, (axes,) = _panels(
        "The headway barrier behind a slower leader, under noise (4 m/s, 0.4 m/s²)",
        ["gap less the required gap (m)"],
    )
    scene = {
        "ego": {"lane": "main", "x": 0, "v": 20},
        "others": [{"lane": "main", "x": 50, "v": 12}],
    }
    noise = {"position_noise": 4, "accel_noise": 0.4}
    modes = {"robust": "bound known (robust mode)", "paper": "bound unknown (paper mode)"}
    for (mode, label), colour in zip(modes.items(), _TINTS, strict=False):
        trace = drive("ocbf", {}, sample.seed, scene, mode=mode, **noise)
        axes.plot(trace.time, trace.headway, color=colour, label=label)
    axes.axhline(0, color=_INK, linewidth=1)
    axes.legend()
    return figure


def _panels(title: str, labels: Any, across: str = "time (s)") -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5 + 2.2 * len(labels), 3.9))
    figure.suptitle(title)
    panels = list(figure.subplots(1, len(labels), squeeze=False)[0])
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel=across, ylabel=label)
    return figure, panels


def _draw_control(axes: Axes, trace: Trace, label: str, colour: str) -> None:
    edges = [trace.time[0] - FREE_ROAD.dt, *trace.time]
    axes.stairs(trace.control, edges, baseline=None, color=colour, label=label, linewidth=1.2)


def _draw_plan(axes: Axes, trace: Trace) -> None:
    axes.plot(trace.time, trace.planned_control, "--", color=_INK, label="optimal plan")
