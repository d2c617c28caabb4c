"""The optimal plan on a free road: minimise β·T + ∫u²/2 over a given length."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel, routine
from merge_env.sim.records import Plan, Records


class PlanPoint(NamedTuple):
    x: float
    v: float
    u: float


class PlanValues(NamedTuple):
    """A `Plan` that is in no array."""

    entry_speed: float
    first_control: float
    arc_time: float
    duration: float


@kernel
def final_speed(v0: float, length: float, beta: float) -> float:
    """The root w ≥ v₀ of 8w⁴ − 6w²v₀² − 2wv₀³ = 9βL²."""
    target = 9 * beta * length**2
    # The quartic is convex and this start is above the root, so Newton's steps only descend.
    w = v0 + math.sqrt(math.sqrt(target / 8))
    while True:
        excess = 8 * w**4 - 6 * w**2 * v0**2 - 2 * w * v0**3 - target
        lower = w - excess / (32 * w**3 - 12 * w * v0**2 - 2 * v0**3)
        if not lower < w:
            return w
        w = lower


@kernel
def best_plan(v0: float, length: float, beta: float, u_max: float) -> PlanValues:
    """The plan u(t) = min(u_max, (β/w)·(T − t)), where w is the final speed."""
    if beta < math.inf:
        w = final_speed(v0, length, beta)
        duration = 3 * length / (v0 + 2 * w)
        if beta * duration / w <= u_max:
            return PlanValues(v0, beta * duration / w, 0.0, duration)
    # The falling part lasts 2·r·w / u_max and starts at the speed (1 − r)·w.
    r = u_max**2 / (2 * beta)
    w = math.sqrt((v0**2 + 2 * u_max * length) / (1 + 2 * r - r**2 / 3))
    arc_time = ((1 - r) * w - v0) / u_max
    return PlanValues(v0, u_max, arc_time, arc_time + 2 * r * w / u_max)


@kernel
def energy_of(plan: Plan | PlanValues) -> float:
    """∫u²/2: u is constant on the arc, then falls linearly to 0."""
    return plan.first_control**2 * (plan.arc_time / 3 + plan.duration / 6)


@routine
def solve_plan(plan: Plan, v0: float, length: float, beta: float, u_max: float) -> None:
    best = best_plan(v0, length, beta, u_max)
    plan.entry_speed, plan.first_control, plan.arc_time, plan.duration = best


@kernel
def plan_at(plan: Plan | PlanValues, t: float) -> PlanPoint:
    """The planned state t seconds after entry. Past its end, the plan holds its final speed."""
    u = plan.first_control
    on_arc = min(t, plan.arc_time)
    x = (plan.entry_speed + u * on_arc / 2) * on_arc
    v = plan.entry_speed + u * on_arc
    falling = min(t, plan.duration) - on_arc
    drop = u * falling / (plan.duration - plan.arc_time) if falling > 0 else 0.0
    x += (v + (u / 2 - drop * (1 / 6)) * falling) * falling
    v += (u - drop / 2) * falling
    if t > plan.duration:
        return PlanPoint(x + v * (t - plan.duration), v, 0.0)
    return PlanPoint(x, v, u - drop)


@entry_point
def solve_plans(
    plans: Records, speeds: NDArray, lengths: NDArray, beta: float, u_max: float
) -> None:
    for i in range(len(plans)):
        solve_plan(plans[i], speeds[i], lengths[i], beta, u_max)


@entry_point
def sample_plan(plans: Records, times: NDArray, x: NDArray, v: NDArray, u: NDArray) -> None:
    """Write the first plan's state at each of the times."""
    for i in range(len(times)):
        x[i], v[i], u[i] = plan_at(plans[0], times[i])
