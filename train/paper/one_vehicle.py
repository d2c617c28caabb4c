"""Tables 1 and 2 and their figures: one vehicle on a free road."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

import agents
from merge_env.evaluation import evaluate
from merge_env.policy.plan import optimal_plan
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.settings import split_options
from train.benchmark.plots import COLOURS
from train.film.driving import record_trip
from train.paper import published
from train.paper.runs import NO_NOISE, Experiment, Results, Sample
from train.paper.table import QUANTITIES, Cell, Table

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
_SETUP = (
    "One vehicle enters a free road at 20 m/s, without noise, so our values are exact. "
    f"α = {FREE_ROAD.alpha:.4f}, which the paper rounds to 0.26, makes β = 8/3."
)
_METRICS = ("travel_time", "energy", "objective")
_TRACKING_QUANTITIES = (QUANTITIES["energy"], "position error (m)", "speed error (m/s)")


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


def _tracking(_results: Results, sample: Sample) -> Figure:
    figure, (position, speed, control) = new_panels(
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


def _controls(_results: Results, sample: Sample) -> Figure:
    figure, (alone, *noisy) = new_panels("OCBF's control under each reference form", [_CONTROL] * 3)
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


def new_panels(title: str, labels: Any, across: str = "time (s)") -> tuple[Figure, list[Axes]]:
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


def _tracking_table(_results: Results, _sample: Sample) -> Table:
    cells, probes = [], []
    for sigma, printed in published.TRACKING.items():
        options: dict[str, Any] = {"feedback": None} if sigma is None else {"sigma": sigma}
        trace = drive("oc", options, mode=None)
        row = "open loop" if sigma is None else f"σ = {sigma[0]}, {sigma[1]}"
        ours = (trace.totals["energy"], trace.position_error.mean(), trace.speed_error.mean())
        cells += [
            Cell(row, *cell) for cell in zip(_TRACKING_QUANTITIES, printed, ours, strict=True)
        ]
        if sigma is None:
            late = (trace.planned_control**2 / 2).sum() * FREE_ROAD.dt
            probe = f"{row}, u* at each step's end"
            probes.append(Cell(probe, QUANTITIES["energy"], printed[0], late))
    return Table(
        1,
        "Tracking errors without noise",
        f"{_SETUP} The agent `oc` runs without a filter, open loop or with exponential feedback. "
        "An error is the plan less the state, averaged over the ends of the steps.",
        cells,
        "The published open-loop energy sums the plan's control at the end of each step, as the "
        "probe does; ours is that of the control applied. The published speed errors have two or "
        "three digits, so their last digit is worth up to 3%. In the figure, a drop to −1 m/s² is "
        "the recovery row, after noise has carried the vehicle over the speed limit.",
        probes,
    )


def _objective_table(_results: Results, _sample: Sample) -> Table:
    optimum = evaluate(agents.make("constrained_oc"), 1, scenario=FREE_ROAD)
    totals = {"OC": {metric: getattr(optimum, metric).mean for metric in _METRICS}}
    totals |= {row: drive("ocbf", form).totals for row, form in REFERENCE_FORMS.items()}
    cells = [
        Cell(row, QUANTITIES[metric], value, totals[row][metric])
        for row, printed in published.ONE_VEHICLE.items()
        for metric, value in zip(_METRICS, printed, strict=True)
    ]
    weighted = 0.75 * (FREE_ROAD.beta * optimum.travel_time.mean + optimum.energy.mean)
    return Table(
        2,
        "One vehicle's objective without noise",
        f"{_SETUP} OC is `constrained_oc`. The other rows are `ocbf` in `paper` mode, and name "
        "what it tracks and by which reference form.",
        cells,
        "The published objectives scale β·T + ∫u²/2 by 0.75, as the probe does, and ours by "
        "1 − α. That is the offset common to all rows.",
        [Cell("OC, scaled by 0.75", "objective", published.ONE_VEHICLE["OC"][2], weighted)],
    )


EXPERIMENTS = {
    1: Experiment([], _tracking_table, {"tracking": _tracking}),
    2: Experiment([], _objective_table, {"controls": _controls}),
}
