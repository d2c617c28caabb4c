"""Following the plan: the paper's reference forms for the control and for the speed."""

import math

from merge_env.sim.compiler import kernel
from merge_env.sim.records import (
    EXPONENTIAL,
    LINEAR,
    NO_REFERENCE,
    RATIO,
    SPEED_LIMIT,
    Params,
    Tracker,
    Vehicle,
)
from merge_env.sim.vehicle.dynamics import clip, resistance
from merge_env.sim.vehicle.plan import PlanPoint, plan_at

_RATIO_FROM = 1.0  # m; nearer to the entry, x*/x is noise over noise
_MAX_EXPONENT = 50.0  # far past any control bound, and short of overflow


@kernel
def planned(vehicle: Vehicle, p: Params) -> PlanPoint:
    """Where a vehicle's plan has it now."""
    point = plan_at(vehicle.plan, vehicle.age * p.dt)
    return PlanPoint(vehicle.origin + point.x, point.v, point.u)


@kernel
def position_ratio(x: float, plan: PlanPoint) -> float:
    return max(plan.x, _RATIO_FROM) / max(x, _RATIO_FROM)


@kernel
def ratio_speed(x: float, plan: PlanPoint) -> float:
    """v_ref = (x*/x)·v*, which the filter's own CLF row tracks."""
    return position_ratio(x, plan) * plan.v


@kernel
def reference_control(x: float, v: float, plan: PlanPoint, t: Tracker) -> float:
    if t.control_form == RATIO:
        return position_ratio(x, plan) * plan.u
    if t.control_form == EXPONENTIAL:
        exponent = (plan.x - x) / t.position_sigma + (plan.v - v) / t.speed_sigma
        return math.exp(min(exponent, _MAX_EXPONENT)) * plan.u
    if t.control_form == LINEAR:
        return plan.u + t.position_gain * (plan.x - x) + t.speed_gain * (plan.v - v)
    return 0.0 if t.control_form == NO_REFERENCE else plan.u


@kernel
def reference_speed(x: float, plan: PlanPoint, p: Params, t: Tracker) -> float:
    if t.speed_form == RATIO:
        return ratio_speed(x, plan)
    if t.speed_form == EXPONENTIAL:
        return math.exp(min((plan.x - x) / t.position_sigma, _MAX_EXPONENT)) * plan.v
    return p.v_max if t.speed_form == SPEED_LIMIT else plan.v


@kernel
def clf_minimiser(
    u_ref: float, y: float, drag: float, weight: float, rate: float, p: Params
) -> float:
    """The minimiser of the filter's QP under its CLF row alone."""
    slack = 2 * y * (u_ref - drag) + min(rate, p.fastest_clf_rate) * y**2
    return u_ref - 2 * y * weight * max(slack, 0.0) / (1 + 4 * weight * y**2)


@kernel
def tracking_control(x: float, v: float, plan: PlanPoint, p: Params, t: Tracker) -> float:
    """The OCBF control before the barrier rows, which the filter adds."""
    drag = resistance(v, p)
    u = reference_control(x, v, plan, t) + drag
    y = v - reference_speed(x, plan, p, t)
    return clip(clf_minimiser(u, y, drag, t.clf_weight, t.clf_rate, p), p.u_min, p.u_max)
