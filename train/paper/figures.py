"""The paper's result figures, and the trips of one vehicle that they and its tables show."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

import agents
from merge_env.evaluation.results import Result
from merge_env.policy.plan import optimal_plan
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.settings import split_options
from train.benchmark.plots import COLOURS
from train.film.ego import record_trip
from train.paper import published
from train.paper.runs import NO_NOISE, Results, Sample
from train.paper.table import QUANTITIES

# The paper rounds α to 0.26. Its figures are those of β = 8/3.
_BETA, _ENTRY_SPEED = 8 / 3, 20.0
_ALPHA = _BETA / (_BETA + Scenario.u_max**2 / 2)

FREE_ROAD = make_scenario(
    main_rate=0, ramp_rate=0, entry_speed=_ENTRY_SPEED, alpha=_ALPHA, **NO_NOISE
)
_EXPONENTIAL = {"control_reference": None, "speed_reference": "exponential"}
REFERENCE_FORMS: dict[str, dict[str, Any]] = {
    "speed, ratio": {"control_reference": None},
    "speed, exponential σ = 4": _EXPONENTIAL | {"sigma": (4, 4)},
    "speed, exponential σ = 40": _EXPONENTIAL | {"sigma": (40, 40)},
    "speed and control, ratio": {},
}

_INK, *_TINTS = COLOURS
_CONTROL = "control (m/s²)"


class Trace(NamedTuple):
    """Each array has a value for the end of each step. An error is the plan less the state."""

    time: NDArray
    position_error: NDArray
    speed_error: NDArray
    control: NDArray  # held during the step
    planned_control: NDArray
    headway: NDArray  # the barrier's value
    totals: Any  # its `Trip`


def drive(
    agent: str,
    options: dict[str, Any],
    seed: int = 0,
    scene: dict[str, Any] | None = None,
    mode: str | None = "paper",
    **noise: Any,
) -> Trace:
    """One trip on the free road, or in a hand-set scene."""
    scenario, settings = split_options(FREE_ROAD, noise | {"mode": mode})
    policy = agents.make(agent, scenario, **options)
    recording, trip = record_trip(policy, seed, scenario, settings, scene)
    steps = []
    for now in recording.snapshots[1:]:
        (ego,) = now.vehicles[now.vehicles["id"] == now.ego_id]
        steps.append((ego["x"], ego["v"], now.applied, now.barriers["headway"]))
    x, v, u, headway = np.array(steps).T
    time = FREE_ROAD.dt * np.arange(1, len(steps) + 1)
    plan = optimal_plan(_ENTRY_SPEED, FREE_ROAD.length, _BETA)
    errors = plan.position(time) - x, plan.speed(time) - v
    return Trace(time, *errors, u, plan.control(time), headway, trip)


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
