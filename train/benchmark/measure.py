"""Running a benchmark, and comparing each policy with OCBF."""

import itertools
import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.errors import InputError
from merge_env.evaluation import evaluate, simulates_trips
from merge_env.evaluation.results import KINDS, Estimate, Metrics, Result, interval
from merge_env.scenario.descriptions import describe
from train.benchmark.request import Request
from train.policies import hook_files, is_hook
from train.store import Evaluation, Measurements
from train.terminal import progress

KIND_FIGURES = {  # those of a mixed fleet, with their kind and metric
    **{
        f"{kind}_{name}": (kind, name)
        for name in ("objective", "delay", "throughput")
        for kind in KINDS
    },
    # Over all vehicles, the humans would dilute these.
    **{
        f"automated_{name}": ("automated", name)
        for name in (
            "violation_rate",
            "intervention_rate",
            "infeasible_rate",
            "at_fault_rate",
            "close_rate",
            "hard_braking_rate",
        )
    },
}


@dataclass(frozen=True)
class Row:
    """One policy under one mode. It is compared with the reference, unless it is that."""

    label: str
    mode: str | None
    policy: Any
    result: Result
    difference: Metrics | None = None
    change: Estimate | None = None  # of the objective, as a share of OCBF's
    gap_closed: Estimate | None = None  # the share of OCBF's gap to the yardstick
    kind_differences: dict[str, Estimate] = field(default_factory=dict)
    same_mode: "Row | None" = None  # compared with OCBF under its own mode, if there are several

    @property
    def mode_name(self) -> str:
        return self.mode or "none"


def measure(request: Request, done: Measurements | None = None) -> list[Row]:
    """A row for each policy and mode, in the request's order."""
    if request.control == "fleet" and request.scenario.human_share == 1:
        warnings.warn(
            "With human_share=1 a policy has no vehicle to drive, so these are the figures of "
            "humans alone. To compare policies, lower human_share.",
            stacklevel=1,
        )
    policies = {spec.label: spec.load(request.scenario) for spec in request.policies}
    results = _evaluate_all(request, policies, done or Measurements())
    reference, yardstick = request.policies[0].label, request.yardstick or ""

    def row(label: str, mode: str | None, basis: str | None) -> Row:
        result, ocbf = results[label, mode], results[reference, basis]
        itself = (label, mode) == (reference, basis)
        compared = {} if itself else _compare(result, ocbf, results.get((yardstick, basis)))
        return Row(label, mode, policies[label], result, **compared)

    rows = []
    for label, mode in itertools.product(policies, request.modes):
        same_mode = row(label, mode, mode) if len(request.modes) > 1 else None
        rows.append(replace(row(label, mode, request.reference_mode), same_mode=same_mode))
    return rows


def _evaluate_all(
    request: Request, policies: dict[str, Any], done: Measurements
) -> dict[tuple[str, str | None], Result]:
    # The slow simulators go last, so that a policy which cannot run fails before the long work.
    specs = sorted(request.policies, key=lambda spec: simulates_trips(policies[spec.label]))
    runs = list(itertools.product(specs, request.modes))
    results: dict[tuple[str, str | None], Result] = {}
    own = next((mode for mode in request.modes if not is_hook(mode)), None)
    with progress(len(runs)) as show:
        for count, (spec, mode) in enumerate(runs):
            show(f"Benchmarking {spec.label}", count)
            policy = policies[spec.label]
            # No mode changes an agent that drives whole trips, and it is too slow to repeat.
            arguments = request.arguments(own if simulates_trips(policy) else mode)
            files = *spec.files, *hook_files([mode, request.cost])
            asked = Evaluation(spec.source, tuple(arguments.items()), files)
            try:
                result = done.find(asked) or done.add(asked, evaluate(policy, **arguments))
            except InputError as error:
                raise InputError(f"Benchmarking {spec.label}: {error}") from error
            results[spec.label, mode] = result
    return results


def _compare(result: Result, ocbf: Result, optimum: Result | None) -> dict[str, Any]:
    baseline = ocbf.per_episode("objective")
    excess = result.per_episode("objective") - baseline
    compared: dict[str, Any] = {
        "difference": result.minus(ocbf),
        "change": ratio_of(excess, baseline),
        "kind_differences": by_kind(result, ocbf),
    }
    if optimum is not None:
        compared["gap_closed"] = ratio_of(-excess, baseline - optimum.per_episode("objective"))
    return compared


def by_kind(result: Result, other: Result | None = None) -> dict[str, Estimate]:
    """A mixed fleet's `KIND_FIGURES`, or their differences from another result's."""
    kinds = describe(result.scenario).kinds if result.control == "fleet" else ()
    parts = {
        kind: result.kind(kind) if other is None else result.kind(kind).minus(other.kind(kind))
        for kind in kinds
    }
    return {name: getattr(parts[k], metric) for name, (k, metric) in KIND_FIGURES.items() if parts}


def mean_of(samples: ArrayLike) -> Estimate:
    """The mean of independent samples."""
    values = np.asarray(samples, float)
    return interval(float(values.mean()), values - values.mean())


def ratio_of(top: NDArray[np.float64], bottom: NDArray[np.float64]) -> Estimate | None:
    """The ratio of two paired means, by the delta method. None if `bottom` may not be above 0."""
    known = ~np.isnan(top + bottom)  # a starved episode has no objective
    if not known.any():
        return None
    top, bottom = top[known], bottom[known]
    scale = mean_of(bottom)
    if not (scale.low if math.isfinite(scale.low) else scale.mean) > 0:
        return None
    ratio = float(top.mean()) / scale.mean
    return interval(ratio, (top - ratio * bottom) / scale.mean)
