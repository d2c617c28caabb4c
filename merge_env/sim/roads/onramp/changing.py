"""When a vehicle leaves the ramp, and what that means for the one that it cuts in front of."""

import math

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.guard import braking_margin, least_travel, most_travel
from merge_env.sim.records import MAIN, Params, Records, Road, Vehicle
from merge_env.sim.roads.onramp.drivers import (
    COMFORTABLE_BRAKING,
    can_stop,
    interaction,
    put_up_with,
    style_of,
)
from merge_env.sim.roads.onramp.neighbours import link

RESPONSE_TIME = 1.0  # s
_SAFE_BRAKING = 4.0  # m/s², the most that a human's lane change asks of anyone, as in MOBIL


@kernel
def margin_ahead(gap: float, v: float, v_ahead: float, p: Params) -> float:
    """By how much an automated vehicle would be in the safe set behind a new leader, in m."""
    return braking_margin(gap, v, v_ahead, 0.0, p.reaction_time, p) - p.clearance


@kernel
def margin_behind(gap: float, v: float, v_behind: float, p: Params) -> float:
    """By how much an automated vehicle would leave its new follower enough room, in m.

    After the response time the follower can still stop, whatever the vehicle does. If the vehicle
    drives on, comfortable braking is enough.
    """
    response = (v_behind + p.position_noise) * RESPONSE_TIME
    stopping = response + most_travel(v_behind, math.inf, p) - least_travel(v, math.inf, p)
    closing = max(v_behind - v, 0.0)
    slowing = closing * RESPONSE_TIME + closing**2 / (2 * COMFORTABLE_BRAKING)
    return gap - p.min_gap - p.clearance - max(stopping, slowing)


@kernel
def margins(vehicles: Records, i: int, p: Params) -> tuple[float, float]:
    """Ahead of and behind the automated vehicle i; it may change lanes if neither is negative."""
    own, ahead, behind = vehicles[i], math.inf, math.inf
    j = own.place.main_ahead
    if j >= 0:
        ahead = margin_ahead(vehicles[j].x - own.x, own.v, vehicles[j].v, p)
    j = own.place.main_behind
    if j >= 0:
        behind = margin_behind(own.x - vehicles[j].x, own.v, vehicles[j].v, p)
    return ahead, behind


@kernel
def bearable(follower: Vehicle, leader: Vehicle, p: Params) -> bool:
    """Whether a human accepts that these two become follower and leader, at half the time gap."""
    gap, v = leader.x - follower.x, follower.v
    distance = gap - p.road.vehicle_length
    traits = follower.place.traits
    if (
        interaction(
            distance,
            v,
            leader.v,
            v * (traits.usual_time_gap / 2 - traits.time_gap),
            style_of(follower),
        )
        < -_SAFE_BRAKING
    ):
        return False
    if follower.trip.human:
        return can_stop(gap, v, leader, p)
    return braking_margin(gap, v, leader.v, 0.0, 0.0, p) >= p.clearance


@kernel
def may_change(vehicles: Records, i: int, p: Params) -> bool:
    own = vehicles[i]
    if not own.trip.human:
        return min(margins(vehicles, i, p)) >= 0
    ahead, behind = own.place.main_ahead, own.place.main_behind
    return (ahead < 0 or bearable(own, vehicles[ahead], p)) and (
        behind < 0 or bearable(vehicles[behind], own, p)
    )


@kernel
def has_headway(vehicles: Records, i: int, p: Params) -> bool:
    """Whether vehicle i, in the main lane, is in the safe set without any grace."""
    own, j = vehicles[i], vehicles[i].place.main_ahead
    return j < 0 or margin_ahead(vehicles[j].x - own.x, own.v, vehicles[j].v, p) >= -p.clearance / 2


@routine
def begin_change(i: int, road: Road, vehicles: Records, p: Params) -> None:
    own = vehicles[i]
    own.lane, own.place.changing = MAIN, p.road.change_steps
    own.place.responding = p.road.response_steps
    link(road, vehicles)
    ahead, behind, body = own.place.main_ahead, own.place.main_behind, p.road.vehicle_length
    if ahead >= 0:
        put_up_with(vehicles[ahead].x - own.x - body, own.v, own.place.traits)
    if behind < 0:
        return
    put_up_with(
        own.x - vehicles[behind].x - body, vehicles[behind].v, vehicles[behind].place.traits
    )
    if not has_headway(vehicles, behind, p):
        vehicles[behind].trip.cut_ins += 1
        vehicles[behind].place.grace = 0 if vehicles[behind].trip.human else p.road.grace_steps
