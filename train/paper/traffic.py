"""Table 3: the optimum, OCBF and the CBF controller in traffic, for four weights of time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import agents
from merge_env.batch.fleet import Fleet, fleet_size
from merge_env.conditions import max_length, plan_conditions
from merge_env.evaluation import episode_seeds
from merge_env.policy import Driver
from merge_env.policy.rollout import roll_out
from merge_env.safety.state import State
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.roads.queue.observation import COLUMN
from train.benchmark.measure import mean_of
from train.benchmark.plots import COLOURS
from train.paper import fuel, published
from train.paper.one_vehicle import drive, new_panels
from train.paper.runs import NO_NOISE, Experiment, Results, Run, Sample
from train.paper.table import QUANTITIES, Cell, Conclusion, Table, measured_cell

_SHARES = ("gaps (%)", "and on plan (%)", "and 30 m/s (%)")

_THEOREMS = (
    "The paper only calls the share of vehicles that meet its theorems large. Here `oc_or_ocbf` "
    "drives, and each vehicle is counted as it enters: if it meets Theorems 3 and 4 on the gaps; "
    "if the vehicles ahead are also on their plans, as the theorems assume; and if it also meets "
    "Theorem 5 for a limit of 30 m/s."
)
_METRICS = ("travel_time", "energy", "objective")
_NO_LIMIT = {"v_max": 1000}
_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "OC": ("constrained_oc", NO_NOISE),
    "OCBF": ("ocbf", NO_NOISE),
    "OCBF with noise": ("ocbf", {}),
}
_CURVE = (0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6)
_SLOWER_ENTRY = (13.5, 18.5)

_SETUP = (
    "600 veh/h on each lane, `paper` mode with a linear class-K function of gain 1, and ratio "
    "tracking. The speed limit is lifted, since the published 13.1 s over 400 m is above it. OC is "
    "`constrained_oc`. The CBF row is the run of table 4, as it is in the paper, to the last digit."
)
_EXPLANATION = (
    "Chance does not explain the published times at α = 0.01: a stream with the published time at "
    "α = 0.25 is far quicker there, as the last probe shows. At that weight a vehicle hardly "
    "accelerates, so its entry speed sets its time, and entries 1.5 m/s below the stated ones meet "
    "the published times and noise-free energies. The extra energy under noise comes largely from "
    "the recovery row, which brakes whenever noise breaks a gap. The CBF controller's energy is "
    "set by its class-K function: a small gain eases off before the speed limit, a cubic does so "
    "later, and a gain of 1/dt, which keeps full throttle up to the limit, comes nearest. Our OC "
    "spends less energy than the published one in about the same time. It lets a delayed vehicle "
    "cross more slowly, which the paper's may not; we could not confirm that cause."
)


def _theorem_cells(row: str, scenario: Scenario, sample: Sample) -> list[Cell]:
    """How many vehicles meet the conditions of Theorems 3 to 5 as they enter."""
    streams, observations = _entries(scenario, sample)
    conditions = plan_conditions(observations, scenario)
    limited = make_scenario(scenario, v_max=30)
    speeds = State.from_observation(observations, scenario).v
    slow_enough = [max_length(speed, limited) >= scenario.length for speed in speeds]
    met = np.cumprod([conditions.headway & conditions.merge, conditions.on_plan, slow_enough], 0)
    cells = []
    for quantity, counted in zip(_SHARES, met, strict=True):
        shares = 100 * np.bincount(streams, counted) / np.bincount(streams)
        cells.append(Cell.of_streams(row, quantity, None, mean_of(shares), shares))
    return cells


def _entries(scenario: Scenario, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The stream and the first observation of each vehicle after the warm-up."""
    size, seeds = fleet_size(scenario, sample.vehicles), episode_seeds(sample.seed, sample.streams)
    fleet = Fleet(scenario, FilterSettings(mode="paper"), seeds, size)
    driver, streams, firsts = Driver(agents.make("oc_or_ocbf", scenario), scenario), [], []
    for vehicles, observations, *_ in roll_out(fleet, driver, seeds):
        entering = (observations[:, COLUMN.elapsed_time] == 0) & (vehicles["id"] >= size.warmup)
        streams.append(vehicles["road"][entering])
        firsts.append(observations[entering])
    return np.concatenate(streams), np.concatenate(firsts)


def _run(method: str, alpha: float, **changes: Any) -> Run:
    agent, noise = _METHODS[method]
    return Run.of(agent, _NO_LIMIT | noise | {"alpha": alpha} | changes)


# Each row has its run and its published values.
_Rows = dict[str, tuple[Run, tuple[float, ...]]]
_ROWS: _Rows = {"CBF": (fuel.run_of(4, "cbf"), published.CBF)} | {
    f"{method}, α = {alpha:.2f}": (_run(method, alpha), printed)
    for alpha, methods in published.TRAFFIC.items()
    for method, printed in methods.items()
}
_PROBES: _Rows = {
    **{
        f"{method}, α = 0.01, slower entry": (_run(method, 0.01, entry_speed=_SLOWER_ENTRY), values)
        for method, values in published.TRAFFIC[0.01].items()
    },
    "OCBF with noise, α = 0.01, no recovery row": (
        _run("OCBF with noise", 0.01, recovery=None),
        published.TRAFFIC[0.01]["OCBF with noise"],
    ),
    "CBF, gain 1": (fuel.run_of(4, "cbf", {"barrier_gain": 1}), published.CBF),
    "CBF, cubic": (fuel.run_of(4, "cbf", {"barrier_gain": 1, "barrier_power": 3}), published.CBF),
}
_CURVES = {
    method: {
        alpha: _run(method, alpha) for alpha in (published.TRAFFIC if method == "OC" else _CURVE)
    }
    for method in _METHODS
}


def _cells(rows: _Rows, results: Results) -> list[Cell]:
    return [
        measured_cell(row, metric, value, results[run])
        for row, (run, printed) in rows.items()
        for metric, value in zip(_METRICS, printed, strict=False)
    ]


def _like_the_papers_stream(results: Results) -> Cell:
    """The time at α = 0.01, regressed over our streams on the time at α = 0.25."""
    known, sought = (results[_run("OCBF", a)].per_episode("travel_time") for a in (0.25, 0.01))
    time = np.polyval(np.polyfit(known, sought, 1), published.TRAFFIC[0.25]["OCBF"][0])
    row = "OCBF, α = 0.01, a stream like the paper's"
    return Cell(row, QUANTITIES["travel_time"], published.TRAFFIC[0.01]["OCBF"][0], float(time))


def _table(results: Results, sample: Sample) -> Table:
    conclusions = [
        Conclusion(
            f"OC costs less than OCBF at α = {alpha:.2f}",
            QUANTITIES["objective"],
            results[_run("OC", alpha)].minus(results[_run("OCBF", alpha)]).objective,
        )
        for alpha in published.TRAFFIC
    ]
    cells, probes = _cells(_ROWS, results), _cells(_PROBES, results)
    probes.append(_like_the_papers_stream(results))
    for alpha in published.TRAFFIC:
        scenario = make_scenario(**dict(_run("OC", alpha).options))
        cells += _theorem_cells(f"theorems, α = {alpha:.2f}", scenario, sample)
    setup = f"{_SETUP} {_THEOREMS}"
    return Table(3, "OC, CBF and OCBF in traffic", setup, cells, _EXPLANATION, probes, conclusions)


def _trade_off(results: Results, _sample: Sample) -> Figure:
    metrics = ("travel_time", "energy")
    figure, panels = new_panels(
        "Time and energy against the weight of time, with 95% intervals",
        [QUANTITIES[metric] for metric in metrics],
        across="α",
    )
    for column, (axes, metric) in enumerate(zip(panels, metrics, strict=True)):
        for (method, curve), colour in zip(_CURVES.items(), COLOURS, strict=False):
            points = [getattr(results[run], metric) for run in curve.values()]
            means, errors = [p.mean for p in points], [p.high - p.mean for p in points]
            style = "s" if method == "OC" else "-"
            axes.errorbar(list(curve), means, errors, fmt=style, color=colour, ms=4, label=method)
            printed = [rows[method][column] for rows in published.TRAFFIC.values()]
            label = f"{method}, published"
            axes.plot(list(published.TRAFFIC), printed, "o", color=colour, mfc="none", label=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _barrier(_results: Results, sample: Sample) -> Figure:
    figure, (axes,) = new_panels(
        "The headway barrier behind a slower leader, under noise (4 m/s, 0.4 m/s²)",
        ["gap less the required gap (m)"],
    )
    scene = {
        "ego": {"lane": "main", "x": 0, "v": 20},
        "others": [{"lane": "main", "x": 50, "v": 12}],
    }
    noise = {"position_noise": 4, "accel_noise": 0.4}
    modes = {"robust": "bound known (robust mode)", "paper": "bound unknown (paper mode)"}
    for (mode, label), colour in zip(modes.items(), COLOURS[1:], strict=False):
        trace = drive("ocbf", {}, sample.seed, scene, mode=mode, **noise)
        axes.plot(trace.time, trace.headway, color=colour, label=label)
    axes.axhline(0, color=COLOURS[0], linewidth=1)
    axes.legend()
    return figure


EXPERIMENTS = {
    3: Experiment(
        [run for run, _ in (_ROWS | _PROBES).values()]
        + [run for curve in _CURVES.values() for run in curve.values()],
        _table,
        {"trade-off": _trade_off, "barrier": _barrier},
    )
}
