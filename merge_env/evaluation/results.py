"""What an evaluation measured, with intervals from its independent episodes."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from merge_env.batch.holding import COST_PARTS
from merge_env.errors import InputError, check_names
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import COLLISION, MERGED, TIMEOUT, Records

COSTS = ("cost", *COST_PARTS)
# Each metric is one total over another.
METRICS = {
    "objective": ("objective", "vehicles"),
    "travel_time": ("travel_time", "vehicles"),
    "energy": ("energy", "vehicles"),
    "fuel": ("fuel", "vehicles"),
    "jerk": ("control_change", "travel_time"),
    "entry_delay": ("entry_delay", "vehicles"),
    "violation_rate": ("violators", "vehicles"),
    "merge_rate": ("merged", "vehicles"),
    "collision_rate": ("collided", "vehicles"),
    "timeout_rate": ("timed_out", "vehicles"),
    "intervention_rate": ("interventions", "steps"),
    "infeasible_rate": ("infeasible_steps", "steps"),
    "imposed_braking": ("imposed_braking", "vehicles"),
    "stop_rate": ("stopped", "vehicles"),
    "cut_ins": ("cut_ins", "vehicles"),
    "excused_rate": ("excused_steps", "steps"),
    "breach_rate": ("breaches", "steps"),
    "completed_time": ("completed_time", "merged"),
    "starved_rate": ("starved", "arrivals"),
    "at_fault_rate": ("at_fault", "vehicles"),
    "close_rate": ("close_steps", "steps"),
    "hard_braking_rate": ("hard_steps", "steps"),
    "intervention_size": ("correction", "interventions"),
    "lane_changes": ("lane_changes", "vehicles"),
    "delay": ("delay", "uncrashed"),
    "throughput": ("passed", "hours"),
    **{name: (name, "charged") for name in COSTS},
}
KINDS = ("automated", "human")
_SUMS = tuple(dict.fromkeys(total for pair in METRICS.values() for total in pair))
_MAXIMA = ("gap_violation", "speed_violation", "closing")
TOTALS = (*_SUMS, *_MAXIMA)
_KEPT_TRIPS = 1000  # of an episode, for the objective's percentiles


@dataclass(frozen=True)
class Estimate:
    """A mean and its 95% interval. One episode gives no interval: its ends are then infinite.

    What was not measured is NaN. `float(estimate)` and `f"{estimate:.1f}"` give the mean.
    """

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.4g} [{self.low:.4g}, {self.high:.4g}]"

    def __float__(self) -> float:
        return float(self.mean)

    def __format__(self, spec: str) -> str:
        return format(self.mean, spec) if spec else str(self)


_NONE = Estimate(0.0, 0.0, 0.0)
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Metrics:
    """Means over vehicles, in SI units. docs/reference/benchmark.md defines each."""

    objective: Estimate
    travel_time: Estimate
    energy: Estimate  # ∫u²/2
    fuel: Estimate  # mL
    jerk: Estimate  # the mean of |du/dt| over time
    entry_delay: Estimate
    violation_rate: Estimate  # this and the next three are shares of vehicles
    merge_rate: Estimate
    collision_rate: Estimate
    timeout_rate: Estimate
    intervention_rate: Estimate  # this and the next are shares of steps
    infeasible_rate: Estimate
    _: dataclasses.KW_ONLY
    imposed_braking: Estimate = _NONE  # the hardest that a merge asks of another driver, m/s²
    stop_rate: Estimate = _NONE  # the share of vehicles that stop on the ramp
    cut_ins: Estimate = _NONE  # suffered in a trip
    excused_rate: Estimate = _NONE  # the share of steps with a headway that is short since a cut-in
    breach_rate: Estimate = _NONE  # of steps in which SUMO's or recorded drivers break a premise
    completed_time: Estimate = _UNKNOWN  # the travel time of the trips that merged
    starved_rate: Estimate = _UNKNOWN  # the share that never found room to enter, and is in no mean
    at_fault_rate: Estimate = _UNKNOWN  # the share of vehicles that caused their collision
    close_rate: Estimate = _UNKNOWN  # the share of steps with a time to collision below 3 s
    hard_braking_rate: Estimate = _UNKNOWN  # the share of steps with over 3.5 m/s² of braking
    intervention_size: Estimate = _UNKNOWN  # the mean change in a step with an intervention, m/s²
    lane_changes: Estimate = _UNKNOWN  # in a trip
    delay: Estimate = (
        _UNKNOWN  # s lost against the desired speed, with the wait upstream; no crashes
    )
    throughput: Estimate = _UNKNOWN  # of a fleet, in vehicles an hour
    cost: Estimate = _UNKNOWN  # the sum of info["cost"] over a trip that the policy drove
    cost_collision: Estimate = _UNKNOWN  # this and the next two add up to it with cost_form="parts"
    cost_violation: Estimate = _UNKNOWN
    cost_disturbance: Estimate = _UNKNOWN


@dataclass(frozen=True, eq=False, repr=False)
class Result(Metrics):
    """The result of `evaluate`. Episode k is the one that `reset(seed=seeds[k])` starts."""

    deepest_violation: float  # m short of a required gap
    deepest_speeding: float  # m/s above the limit
    vehicles: int  # measured, in all
    scenario: Scenario
    filter: FilterSettings
    control: str
    seeds: tuple[int, ...]
    _totals: Records  # by episode, lane and kind
    simulator: str = "builtin"
    env: str | None = None  # its id, if the call or a stored policy named one
    cost_limit: float = 0.0  # the env's, for the mean of `cost`
    cost_hook: str | None = None  # the name of the function that gave `cost`

    @property
    def objective_median(self) -> float:
        """Over trips. A few failed trips can make most of the mean, and do not move this."""
        return self._percentile(50)

    @property
    def objective_p95(self) -> float:
        """The objective that only one trip in twenty exceeds."""
        return self._percentile(95)

    @property
    def least_time_to_collision(self) -> float:
        """With a leader, in s, over all trips. It is infinite if no vehicle ever closed in."""
        closing = float(self._totals["closing"].max()) if self.vehicles else math.nan
        return 1 / closing if closing else math.inf

    def _percentile(self, rank: int) -> float:
        kept = self._totals["objectives"]
        return math.nan if np.isnan(kept).all() else float(np.nanpercentile(kept, rank))

    def per_episode(self, metric: str) -> NDArray[np.float64]:
        """A metric's value in each episode."""
        check_names("metric", [metric], METRICS)
        amount, exposure = (self._totals[total].sum(axis=(1, 2)) for total in METRICS[metric])
        return np.divide(amount, exposure, out=np.full(len(amount), math.nan), where=exposure > 0)

    def rows(self) -> list[dict[str, Any]]:
        """Each episode's seed and metrics, as plain numbers: `pandas.DataFrame(result.rows())`."""
        episodes = zip(self.seeds, *(self.per_episode(m).tolist() for m in METRICS), strict=True)
        # With one NaN object throughout, equal results have equal rows.
        plain = ([math.nan if math.isnan(value) else value for value in row] for row in episodes)
        return [dict(zip(("seed", *METRICS), episode, strict=True)) for episode in plain]

    def lane(self, lane: str) -> "Result":
        """The same result for the vehicles of one lane, "main" or "ramp"."""
        check_names("lane", [lane], LANES)
        return self._only(np.s_[:, LANES.index(lane)])

    def kind(self, kind: str) -> "Result":
        """The same result for the "automated" vehicles, or for the "human" drivers of a fleet."""
        check_names("kind", [kind], KINDS)
        # No human is held to the automated vehicles' headway, so 0 would be no finding.
        unjudged = ("violators", "gap_violation", "speed_violation") if kind == "human" else ()
        return self._only(np.s_[:, :, KINDS.index(kind)], unjudged)

    def first(self, episodes: int) -> "Result":
        """The same result for its first few episodes."""
        return self._with(self._totals[:episodes])

    def _only(self, part: Any, unknown: tuple[str, ...] = ()) -> "Result":
        totals = np.zeros_like(self._totals)
        totals["objectives"], totals["hours"] = math.nan, self._totals["hours"]
        totals[part] = self._totals[part]
        for name in unknown:
            totals[name] = math.nan
        return self._with(totals)

    def _with(self, totals: Records) -> "Result":
        seeds = self.seeds[: len(totals)]
        about = {k: getattr(self, k) for k in ("simulator", "env", "cost_limit", "cost_hook")}
        return make_result(totals, self.scenario, self.filter, self.control, seeds, **about)

    def minus(self, other: "Result") -> Metrics:
        """The differences from another result on the same seeds, paired episode by episode."""
        if (self.seeds, self.control) != (other.seeds, other.control):
            raise InputError("Paired differences need the same seed, episodes and control.")
        differences = {}
        for metric in METRICS:
            mine, my_errors = _ratio(self._totals, metric)
            theirs, their_errors = _ratio(other._totals, metric)
            occurs = _occurs(self._totals, metric)
            differences[metric] = _interval(mine - theirs, my_errors - their_errors, occurs)
        return Metrics(**differences)

    def __repr__(self) -> str:
        starved = f", starved_rate {self.starved_rate}" if self.starved_rate.mean else ""
        cost = f", cost {self.cost} (limit {self.cost_limit:g})" if self.cost_limit else ""
        return (
            f"<Result of {len(self.seeds)} {self.control} episodes: objective {self.objective}, "
            f"violation_rate {self.violation_rate}{cost}{starved}>"
        )


def violated(trips: Records) -> NDArray[np.bool_]:
    return (trips["gap_violation"] > 0) | (trips["speed_violation"] > 0)


def total_trips(trips: Records, costs: dict[str, Any] | None = None) -> Records:
    """Reduce `Trip`s, one row for each episode, to totals by episode, lane and kind.

    A trip of no steps is starved: its vehicle never found room to enter.
    """
    entered = trips["steps"] > 0
    passed, hours = _flow(trips)
    columns: dict[str, Any] = {
        **(costs or dict.fromkeys((*COSTS, "charged"), 0.0)),
        "arrivals": 1.0,
        "passed": passed,
        "hours": 0.0,
        "uncrashed": trips["outcome"] != COLLISION,
        "delay": trips["delay"] * (trips["outcome"] != COLLISION),
        "vehicles": entered,
        "starved": ~entered,
        "completed_time": trips["travel_time"] * (trips["outcome"] == MERGED),
        "violators": violated(trips),
        "merged": trips["outcome"] == MERGED,
        "collided": trips["outcome"] == COLLISION,
        "timed_out": trips["outcome"] == TIMEOUT,
    }
    every = math.ceil(trips.shape[1] / _KEPT_TRIPS)
    objectives = trips["objective"][:, ::every]
    fields = [*((name, float, ()) for name in TOTALS), ("objectives", float, objectives.shape[1:])]
    totals = np.zeros((len(trips), len(LANES), len(KINDS)), fields)
    for lane, kind in np.ndindex(totals.shape[1:]):
        members = (trips["lane"] == lane) & (trips["human"] == kind)
        driven = members & entered
        totals["objectives"][:, lane, kind] = np.where(driven[:, ::every], objectives, math.nan)
        for name in TOTALS if members.any() else ():
            counted = members if name in ("arrivals", "starved") else driven
            values = np.where(counted, columns[name] if name in columns else trips[name], 0.0)
            values = values.astype(float, copy=False)
            totals[name][:, lane, kind] = values.max(1) if name in _MAXIMA else values.sum(1)
    totals["hours"][:, 0, 0] = hours  # all lanes and kinds share them
    return totals


def _flow(trips: Records) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """The middle half of each episode's trips to end, and the hours in which they did.

    Nearer to either end, vehicles that are not measured would end their trips in between.
    """
    ends = np.where(trips["outcome"] == MERGED, trips["finish_time"], math.inf)
    counts, order = np.isfinite(ends).sum(1, keepdims=True), np.sort(ends, 1)
    enough = counts >= 4
    first, last = (
        np.where(enough, np.take_along_axis(order, counts * k // 4, 1), 0.0) for k in (1, 3)
    )
    return (first < ends) & (ends <= last), (last - first)[:, 0] / 3600


def make_result(
    totals: Records,
    scenario: Scenario,
    settings: FilterSettings,
    control: str,
    seeds: tuple[int, ...],
    **about: Any,
) -> Result:
    if describe(scenario).keeps_order:  # nobody measures these there
        totals["imposed_braking"] = totals["stopped"] = math.nan
    if settings.safety_filter is not None:  # a hook does not say
        totals["infeasible_steps"] = math.nan
    deepest = [float(totals[name].max()) if _occurs(totals).any() else math.nan for name in _MAXIMA]
    about |= {metric: _estimate(totals, metric) for metric in METRICS}
    return Result(
        **about,
        deepest_violation=deepest[0],
        deepest_speeding=deepest[1],
        vehicles=int(totals["vehicles"].sum()),
        scenario=scenario,
        filter=settings,
        control=control,
        seeds=seeds,
        _totals=totals,
    )


def _ratio(totals: Records, metric: str) -> tuple[float, NDArray[np.float64]]:
    """A metric's mean, and each episode's share of its error (the delta method)."""
    amount, exposure = (totals[total].sum(axis=(1, 2)) for total in METRICS[metric])
    if not exposure.any():
        return math.nan, np.full(len(totals), math.nan)
    mean = float(amount.sum() / exposure.sum())
    return mean, (amount - mean * exposure) / exposure.mean()


def interval(mean: float, errors: NDArray[np.float64]) -> Estimate:
    count = len(errors)
    if count < 2:
        return Estimate(mean, -math.inf, math.inf)
    half = float(stdtrit(count - 1, 0.975) * errors.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def _occurs(totals: Records, metric: str = "objective") -> NDArray[np.bool_]:
    """For each episode, whether it has a vehicle that the metric counts."""
    return np.any(totals[METRICS[metric][1]], axis=(1, 2))


def _interval(mean: float, errors: NDArray[np.float64], occurs: NDArray[np.bool_]) -> Estimate:
    """A lane or a kind may occur in one episode alone, whose error of 0 would seem certain."""
    return interval(mean, errors[occurs] if occurs.sum() == 1 else errors)


def _estimate(totals: Records, metric: str) -> Estimate:
    occurs = _occurs(totals, metric)
    estimate = _interval(*_ratio(totals, metric), occurs)
    if not metric.endswith("_rate") or math.isnan(estimate.mean):
        return estimate
    low, high = max(estimate.low, 0.0), min(estimate.high, 1.0)
    if estimate.mean in (0, 1):  # no spread to go by: Clopper and Pearson's bound over episodes
        unseen = 1 - 0.025 ** (1 / int(occurs.sum()))
        low, high = max(estimate.mean - unseen, 0.0), min(estimate.mean + unseen, 1.0)
    return dataclasses.replace(estimate, low=low, high=high)
