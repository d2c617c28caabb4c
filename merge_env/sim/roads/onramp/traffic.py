"""How the on-ramp's traffic drives, changes lanes and leaves."""

import math

from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.filter.guard import dead_end_bound
from merge_env.sim.processor import copy
from merge_env.sim.records import COLLISION, MAIN, RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.baseline import filtered_control, ocbf_proposal
from merge_env.sim.roads.onramp.changing import begin_change, has_headway, may_change, sure_behind
from merge_env.sim.roads.onramp.drivers import (
    before_the_end,
    cap,
    falling_in,
    following,
    free_road,
    relax,
    style_of,
    yielding,
)
from merge_env.sim.roads.onramp.entry import begin_trip
from merge_env.sim.roads.onramp.neighbours import (
    dead_end_of,
    leaders_of,
    link,
    move_up,
    situation_of,
)
from merge_env.sim.roads.onramp.records import ONRAMP
from merge_env.sim.vehicle.dynamics import clip, resistance
from merge_env.sim.vehicle.sensing import felt, seen

STOPPED = 1.0  # m/s


@kernel
def behind(u: float, own: Vehicle, ahead: Vehicle, p: Params) -> float:
    """A human's control, lowered for a leader."""
    gap, u_ahead = ahead.x - own.x, ahead.u if ahead.v > 0 else 0.0
    wish = following(gap - p.road.vehicle_length, own.v, ahead.v, u_ahead, style_of(own))
    return cap(min(u, wish + resistance(own.v, p)), gap, own.v, ahead, p)


@routine
def on_the_ramp(u: float, vehicles: Records, i: int, p: Params) -> float:
    """A human's control, lowered for the ramp's end and for the vehicle ahead in the other lane."""
    own, style = vehicles[i], style_of(vehicles[i])
    dead_end, time = dead_end_of(own.lane, own.place.changing, p)
    if own.lane == RAMP:
        u = min(u, before_the_end(dead_end - own.x, own.v, style, p))
        if own.place.main_ahead >= 0 and own.x >= p.road.lane_start:
            other = vehicles[own.place.main_ahead]
            u = min(u, falling_in(other.x - own.x - p.road.vehicle_length, own.v, other.v, style))
    old_leader = leaders_of(own)[1]
    if old_leader >= 0:
        u = behind(u, own, vehicles[old_leader], p)
    return min(u, dead_end_bound(dead_end - own.x, own.v, time, p))


@routine
def waits_in_vain(own: Vehicle, other: Vehicle, p: Params) -> bool:
    """Whether a driver has stopped too near for an automated vehicle ever to change in front."""
    return not other.trip.human and sure_behind(felt(other, p), seen(own, p), p) < 0


@kernel
def with_courtesy(u: float, own: Vehicle, other: Vehicle, p: Params) -> float:
    """A courteous human's control, lowered for the nearest vehicle ahead on the ramp."""
    gap = other.x - own.x
    if other.lane != RAMP or other.x < p.road.lane_start or gap > p.road.sight:
        return u
    if max(own.v, other.v) < STOPPED and waits_in_vain(own, other, p):
        return u
    wish = yielding(gap, own.v, other.v, other.trip.human, style_of(own), p)
    if wish < u and own.v > 0:
        other.trip.imposed_braking = max(other.trip.imposed_braking, -wish)
    return min(u, wish)


@kernel
def human_control(vehicles: Records, i: int, p: Params) -> float:
    own, place = vehicles[i], vehicles[i].place
    u = min(
        free_road(own.v, style_of(own)) + resistance(own.v, p), (p.v_max - own.v) / p.dt, p.u_max
    )
    leader = leaders_of(own)[0]
    if leader >= 0:
        u = behind(u, own, vehicles[leader], p)
    if own.lane == RAMP or place.changing > 0:
        u = on_the_ramp(u, vehicles, i, p)
    elif place.traits.courteous and place.ramp_ahead >= 0:
        u = with_courtesy(u, own, vehicles[place.ramp_ahead], p)
    return max(u, p.u_min if own.v > 0 else 0.0)


@routine
def automated_control(vehicles: Records, i: int, p: Params) -> float:
    """OCBF on its trip. Before and after, it cruises at a speed like the humans'."""
    own, s = vehicles[i], situation_of(vehicles, i, p)
    u = clip(free_road(s.v, style_of(own)) + resistance(s.v, p), p.u_min, p.u_max)
    if 0 <= own.x < p.trip_length:
        u = ocbf_proposal(own, s, p)
    return filtered_control(u, vehicles, i, s, p)


@implements(any_road.traffic_control, ONRAMP)
def traffic_control(vehicles: Records, i: int, p: Params) -> float:
    own = vehicles[i]
    u = human_control(vehicles, i, p) if own.trip.human else automated_control(vehicles, i, p)
    if own.watched and own.x >= 0:
        own.trip.control_change += abs(u - own.u)
    return u


@kernel
def is_gone(vehicle: Vehicle, p: Params) -> bool:
    """Out of everyone's view, or wrecked."""
    over = seen(vehicle, p).x > p.road_end or vehicle.trip.outcome == COLLISION
    return over and not vehicle.watched


@routine
def remove(i: int, road: Road, vehicles: Records) -> None:
    road.count -= 1
    road.ego_index -= road.ego_index > i
    for j in range(i, road.count):
        copy(vehicles[j], vehicles[j + 1])


@kernel
def count_down(vehicles: Records, i: int, p: Params) -> bool:
    """Run vehicle i's clocks, and note what it cost its follower. True if its change ends."""
    own, place = vehicles[i], vehicles[i].place
    relax(place.traits, p)
    if place.responding > 0:
        place.responding -= 1
        if place.main_behind >= 0 and vehicles[place.main_behind].last_v > 0:
            own.trip.imposed_braking = max(own.trip.imposed_braking, -vehicles[place.main_behind].u)
    if place.grace > 0:
        place.grace = 0 if has_headway(vehicles, i, p) else place.grace - 1
    if place.changing > 0:
        place.changing -= 1
        return place.changing == 0
    return False


@kernel
def keep_order(road: Road, vehicles: Records, p: Params) -> None:
    """After all have moved: run the clocks, begin trips, and sort those who are still there."""
    changed, ahead = False, math.inf
    for i in range(road.count):
        own = vehicles[i]
        changed |= count_down(vehicles, i, p) or own.x > ahead or is_gone(own, p)
        ahead = own.x
        if own.last_x < 0 <= own.x:
            begin_trip(i, road, vehicles, p)
    if changed:
        for i in range(road.count - 1, -1, -1):
            if is_gone(vehicles[i], p):
                remove(i, road, vehicles)
        for i in range(1, road.count):
            move_up(i, road, vehicles)
        link(road, vehicles)


@implements(any_road.rearrange, ONRAMP)
def rearrange(road: Road, vehicles: Records, p: Params) -> None:
    keep_order(road, vehicles, p)
    for i in range(road.count):
        own = vehicles[i]
        if own.lane != MAIN:
            own.trip.stopped |= own.v < STOPPED
            if may_change(road, vehicles, i, p):
                begin_change(i, road, vehicles, p)
