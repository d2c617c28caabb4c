"""The program of the paper's appendix, which trades fuel against speed and comfort in each step.

    minimise r(v)·max(u, 0) + speed_weight·slack^power + jerk_weight·|u − u_last|/dt
    subject to 2y·dv/dt + clf_rate·y² ≤ slack and slack ≥ 0, where y = v − v_max.

r(v) is the fuel model's price of acceleration. Its cruising term stays out: braking uses no fuel,
so that term would reward an endless, infinitely light touch of the brakes.

The cost is convex in the scalar u, so the env's filter, which clips u to the barrier rows,
completes the solution. Of equally good controls the gentlest is taken.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import check_names, check_number
from merge_env.policy import Policy
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.roads import require_automatic
from merge_env.scenario.settings import TrackerSettings
from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.records import Params, Records
from merge_env.sim.roads.road import read_situation
from merge_env.sim.scoring import fuel_rate
from merge_env.sim.vehicle.dynamics import action_of, clip, control_of, resistance
from merge_env.sim.world import compile_world

SPEED_WEIGHT = 0.2  # the paper's


class Weights(NamedTuple):
    speed_weight: float
    jerk_weight: float  # for the linear slack only
    clf_rate: float
    squared_slack: bool


class Terms(NamedTuple):
    """One step's program. The least slack is max(2y·(u − tight), 0)."""

    price: float  # r(v)
    y: float
    tight: float  # the control that meets the CLF row exactly
    last: float


@kernel
def _solve_qp(t: Terms, w: Weights) -> float:
    if t.y >= 0:
        return min(t.tight, 0.0)
    return max(t.tight - t.price / (8 * w.speed_weight * t.y**2), 0.0)


@kernel
def _linear_cost(u: float, t: Terms, w: Weights, p: Params) -> float:
    slack = max(2 * t.y * (u - t.tight), 0.0)
    return t.price * max(u, 0.0) + w.speed_weight * slack + w.jerk_weight * abs(u - t.last) / p.dt


@kernel
def _solve_lp(t: Terms, w: Weights, p: Params) -> float:
    """The cost is piecewise linear and rises past its outer kinks, so a clipped kink is optimal."""
    best, least = 0.0, math.inf
    for kink in (0.0, t.tight, t.last):
        u = clip(kink, p.u_min, p.u_max)
        cost = _linear_cost(u, t, w, p)
        if cost < least:
            best, least = u, cost
    return best


@entry_point
def _solve_batch(
    params: Records, w: Weights, observations: NDArray, last_control: int, actions: NDArray
) -> None:
    p = params[0]
    for k in range(len(actions)):
        v = read_situation(observations[k], p).v
        y = v - p.v_max
        t = Terms(
            fuel_rate(v, 1.0) - fuel_rate(v, 0.0),
            y,
            resistance(v, p) - w.clf_rate * y / 2,
            control_of(observations[k, last_control], p),
        )
        u = _solve_qp(t, w) if w.squared_slack else _solve_lp(t, w, p)
        actions[k] = action_of(clip(u, p.u_min, p.u_max), p)


class FuelProgram(Policy):
    def __init__(
        self,
        scenario: ScenarioLike,
        speed_weight: float,
        clf_rate: float,
        jerk_weight: float = 0.0,
        squared_slack: bool = False,
    ) -> None:
        super().__init__(scenario)
        self._weights = Weights(
            check_number("speed_weight", speed_weight, 1e-9, 1e9),
            check_number("jerk_weight", jerk_weight, 0, 1e9),
            check_number("clf_rate", clf_rate, 0, 1e9),
            squared_slack,
        )

    def check_scenario(self, scenario: Scenario) -> None:
        require_automatic(scenario, "The fuel controller")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        actions, world = np.empty(len(observations)), compile_world(self.scenario)
        last_control = world.columns.index("last_control")
        _solve_batch(world.params, self._weights, observations, last_control, actions)
        return actions


def cbf_fuel(
    scenario: ScenarioLike = None,
    form: str = "lp",
    speed_weight: float = SPEED_WEIGHT,
    clf_rate: float = TrackerSettings.clf_rate,
) -> FuelProgram:
    """Form "lp" charges the slack, as in the paper's tables, and "qp" its square, as printed."""
    check_names("form", [form], ("lp", "qp"))
    return FuelProgram(scenario, speed_weight, clf_rate, squared_slack=form == "qp")


def cbf_comfort(
    scenario: ScenarioLike = None,
    speed_weight: float = SPEED_WEIGHT,
    jerk_weight: float = 0.05,
    clf_rate: float = TrackerSettings.clf_rate,
) -> FuelProgram:
    """The control changes only where that gains more than `jerk_weight`/dt for each m/s²."""
    return FuelProgram(scenario, speed_weight, clf_rate, jerk_weight)
