"""When a vehicle leaves the ramp, and what that means for the one that it cuts in front of."""

import math

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.guard import braking_margin, stopping_margin
from merge_env.sim.filter.safe_set import leader_margin
from merge_env.sim.filter.worst_case import command_delay, committed_speed, fastest, slowest
from merge_env.sim.records import MAIN, Params, Records, Road, Vehicle
from merge_env.sim.roads.onramp.drivers import (
    COMFORTABLE_BRAKING,
    can_stop,
    interaction,
    put_up_with,
    style_of,
)
from merge_env.sim.roads.onramp.neighbours import link
from merge_env.sim.vehicle.sensing import Neighbour, Own, felt, is_exact, just_now, seen

RESPONSE_TIME = 1.0  # s
_SAFE_BRAKING = 4.0  # m/s², the most that a human's lane change asks of anyone, as in MOBIL


@kernel
def margin_ahead(gap: float, v: float, v_ahead: float, p: Params) -> float:
    """By how much an automated vehicle would be in the safe set behind a new leader, in m."""
    return braking_margin(gap, v, v_ahead, 0.0, p.reaction_time, p) - p.clearance


@kernel
def room_to_stop(gap: float, v: float, v_behind: float, p: Params) -> float:
    """What an automated follower would have to spare, whatever it has already commanded."""
    return stopping_margin(gap, committed_speed(v_behind, p), v, command_delay(p), p) - p.clearance


@kernel
def margin_behind(gap: float, v: float, v_behind: float, p: Params) -> float:
    """By how much an automated vehicle would leave its new follower enough room, in m.

    After the response time the follower can still stop, whatever the vehicle does. If the vehicle
    drives on, comfortable braking is enough.
    """
    closing = max(v_behind - v, 0.0)
    slowing = closing * RESPONSE_TIME + closing**2 / (2 * COMFORTABLE_BRAKING)
    margin = min(stopping_margin(gap, v_behind, v, RESPONSE_TIME, p), gap - p.min_gap - slowing)
    margin -= p.clearance
    return margin if is_exact(p) else min(margin, room_to_stop(gap, v, v_behind, p))


@kernel
def sure_ahead(own: Own, other: Neighbour, p: Params) -> float:
    """`margin_ahead` in the worst case that fits what is known."""
    return leader_margin(own.outlook, other, 0.0, p.reaction_time, p) - p.clearance


@kernel
def sure_behind(own: Own, other: Neighbour, p: Params) -> float:
    """`margin_behind` in the worst case that fits what is known."""
    front, rear = slowest(just_now(own.x, own.v), 0.0, p), fastest(other, p)
    return margin_behind(front.x - rear.x, front.v, rear.v, p)


@kernel
def margins(vehicles: Records, i: int, p: Params) -> tuple[float, float]:
    """To the nearest main-lane vehicles ahead of and behind the automated vehicle i."""
    own, place = felt(vehicles[i], p), vehicles[i].place
    ahead = behind = math.inf
    if place.main_ahead >= 0:
        ahead = sure_ahead(own, seen(vehicles[place.main_ahead], p), p)
    if place.main_behind >= 0:
        behind = sure_behind(own, seen(vehicles[place.main_behind], p), p)
    return ahead, behind


@kernel
def is_clear(road: Road, vehicles: Records, i: int, p: Params) -> bool:
    """Whether everyone in the main lane is surely far enough ahead or behind."""
    if min(margins(vehicles, i, p)) < 0:
        return False
    if is_exact(p) and not vehicles[i].wary:  # then the nearest two shield it from the rest
        return True
    own = felt(vehicles[i], p)
    for j in range(road.count):
        other = seen(vehicles[j], p)
        if (
            vehicles[j].lane == MAIN
            and max(sure_ahead(own, other, p), sure_behind(own, other, p)) < 0
        ):
            return False
    return True


@kernel
def bearable(follower: Vehicle, leader: Vehicle, p: Params) -> bool:
    """Whether a human accepts that these two become follower and leader, at half the time gap."""
    gap, v, traits = leader.x - follower.x, follower.v, follower.place.traits
    distance, extra = gap - p.road.vehicle_length, v * (traits.usual_time_gap / 2 - traits.time_gap)
    if interaction(distance, v, leader.v, extra, style_of(follower)) < -_SAFE_BRAKING:
        return False
    if follower.trip.human:
        return can_stop(gap, v, leader, p)
    return room_to_stop(gap, leader.v, v, p) >= 0


@kernel
def may_change(road: Road, vehicles: Records, i: int, p: Params) -> bool:
    """Whether the ramp's vehicle i changes lanes now."""
    own, ahead, behind = vehicles[i], vehicles[i].place.main_ahead, vehicles[i].place.main_behind
    if not own.trip.human:
        return felt(own, p).x >= p.road.lane_start and is_clear(road, vehicles, i, p)
    if own.x < p.road.lane_start or (ahead >= 0 and not bearable(own, vehicles[ahead], p)):
        return False
    return behind < 0 or bearable(vehicles[behind], own, p)


@kernel
def has_headway(vehicles: Records, i: int, p: Params) -> bool:
    """Whether vehicle i, in the main lane, is in the safe set without any grace."""
    own, j = felt(vehicles[i], p), vehicles[i].place.main_ahead
    return j < 0 or sure_ahead(own, seen(vehicles[j], p), p) >= -p.clearance / 2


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
