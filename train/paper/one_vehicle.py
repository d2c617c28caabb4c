"""Tables 1 and 2: one vehicle on a free road, without noise."""

from typing import Any

import agents
from merge_env.evaluation import evaluate
from train.paper import figures, published
from train.paper.figures import FREE_ROAD, drive
from train.paper.runs import Experiment, Results, Sample
from train.paper.table import QUANTITIES, Cell, Table

_SETUP = (
    "One vehicle enters a free road at 20 m/s, without noise, so our values are exact. "
    f"α = {FREE_ROAD.alpha:.4f}, which the paper rounds to 0.26, makes β = 8/3."
)
_METRICS = ("travel_time", "energy", "objective")
_TRACKING_QUANTITIES = (QUANTITIES["energy"], "position error (m)", "speed error (m/s)")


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
            probes += [
                Cell(f"{row}, u* at each step's end", QUANTITIES["energy"], printed[0], late)
            ]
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
    totals |= {row: drive("ocbf", form).totals for row, form in figures.REFERENCE_FORMS.items()}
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
    1: Experiment([], _tracking_table, {"tracking": figures.tracking}),
    2: Experiment([], _objective_table, {"controls": figures.controls}),
}
