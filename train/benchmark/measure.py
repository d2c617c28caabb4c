"""Running a benchmark, and comparing each policy with OCBF."""

from dataclasses import dataclass
from typing import Any

from merge_env.errors import InputError
from merge_env.evaluation import TripSimulator, evaluate
from merge_env.results import Estimate, Metrics, Result
from train.benchmark.request import YARDSTICK, Request
from train.benchmark.statistics import ratio_of
from train.terminal import progress


@dataclass(frozen=True)
class Row:
    """One policy under one mode. It is compared with OCBF under that mode, unless it is OCBF."""

    label: str
    mode: str | None
    policy: Any
    result: Result
    difference: Metrics | None = None
    change: Estimate | None = None  # of the objective, as a share of OCBF's
    gap_closed: Estimate | None = None  # the share of OCBF's gap to the yardstick

    @property
    def mode_name(self) -> str:
        return self.mode or "none"


def measure(request: Request) -> list[Row]:
    """A row for each policy and mode, in the request's order."""
    policies = {spec.label: spec.load(request.scenario) for spec in request.policies}
    runs = [(label, mode) for label in policies for mode in request.modes]
    # The slow simulators go last, so that a policy which cannot run fails before the long work.
    ordered = sorted(runs, key=lambda run: isinstance(policies[run[0]], TripSimulator))
    results = {}
    with progress(len(runs)) as show:
        for done, (label, mode) in enumerate(ordered):
            show(f"Benchmarking {label}", done)
            try:
                results[label, mode] = evaluate(policies[label], **request.arguments(mode))
            except InputError as error:
                raise InputError(f"Benchmarking {label}: {error}") from error

    reference = request.policies[0].label
    yardsticks = (spec.label for spec in request.policies if spec.name == YARDSTICK)
    yardstick = next(yardsticks, "")
    rows = []
    for label, mode in runs:
        result, ocbf = results[label, mode], results[reference, mode]
        compared = {} if result is ocbf else _compare(result, ocbf, results.get((yardstick, mode)))
        rows.append(Row(label, mode, policies[label], result, **compared))
    return rows


def simulates_trips(policy: Any) -> bool:
    """Whether an agent can only drive whole trips, and so gives no steps to plot."""
    return isinstance(policy, TripSimulator) and not callable(policy)


def _compare(result: Result, ocbf: Result, optimum: Result | None) -> dict[str, Any]:
    baseline = ocbf.per_episode("objective")
    excess = result.per_episode("objective") - baseline
    compared = {"difference": result.minus(ocbf), "change": ratio_of(excess, baseline)}
    if optimum is not None:
        compared["gap_closed"] = ratio_of(-excess, baseline - optimum.per_episode("objective"))
    return compared
