"""When a human merges, and when it changes between main lanes (MOBIL; Kesting et al., 2007)."""

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.records import MAIN, RAMP, Params, Records, Vehicle
from merge_env.sim.roads.freeway.drivers import can_stop, interaction, style_of
from merge_env.sim.roads.freeway.gate import room_to_stop
from merge_env.sim.roads.freeway.neighbours import (
    ahead_in,
    behind_in,
    gap_between,
    is_main,
    overhang,
)
from merge_env.sim.roads.freeway.records import TOLD
from merge_env.sim.steering import LEFT, RIGHT

WARNING = 100.0  # m before the acceleration lane from which the ramp and the road see each other
_LAST_CHANCE = 0.5  # of the acceleration lane; from there on a driver takes any gap that will do
_NEAR = 2.0  # s within which a neighbour's speed matters
_GRAZE = 0.5  # m that even a careless driver leaves
_NO_HINDRANCE = 0.5  # m/s below a driver's desired speed
_MOST_PRESSURE, _MERGERS_PRESSURE = 4.0, 1.5  # m/s²


@kernel
def is_careless(vehicle: Vehicle, p: Params) -> bool:
    """Nobody is careless where it could hit a vehicle whose trip has not begun."""
    return vehicle.place.traits.careless and vehicle.x > p.road.drivers.truck_length + p.min_gap


@kernel
def merge_point_of(own: Vehicle, p: Params) -> float:
    """Where a driver on the ramp may begin to change."""
    last = p.road.dead_end - overhang(own, p) - p.road.drivers.run_up
    return p.road.lane_start + own.place.traits.merge_start * (last - p.road.lane_start)


@routine
def tolerable(follower: Vehicle, leader: Vehicle, braking: float, p: Params) -> bool:
    """Whether the IDM, at the accepted time gap, asks no more than `braking` of the follower."""
    v, traits = follower.v, follower.place.traits
    extra = v * (traits.usual_time_gap * p.road.drivers.accepted_gap - traits.time_gap)
    distance = gap_between(follower, leader, p) - p.road.vehicle_length
    return interaction(distance, v, leader.v, extra, style_of(follower, p)) >= -braking


@routine
def has_room(follower: Vehicle, leader: Vehicle, p: Params) -> bool:
    """Whether the follower could stop, whatever the leader does."""
    gap = gap_between(follower, leader, p)
    if follower.trip.human:
        return can_stop(gap, follower.v, leader, p)
    return room_to_stop(gap, leader.v, follower.v, p) >= 0


@routine
def accepts(vehicles: Records, i: int, lane: int, braking: float, p: Params) -> bool:
    """Whether driver i takes the gap beside it. A careful one also leaves room to stop."""
    own, liked, safe = vehicles[i], True, True
    for rear, front in ((i, ahead_in(own, lane)), (behind_in(own, lane), i)):
        if min(rear, front) < 0:
            continue
        if is_careless(own, p):
            distance = gap_between(vehicles[rear], vehicles[front], p) - p.road.vehicle_length
            liked &= distance >= _GRAZE + p.road.drivers.careless_gap * vehicles[rear].v
        else:
            liked &= tolerable(vehicles[rear], vehicles[front], braking, p)
            safe &= has_room(vehicles[rear], vehicles[front], p)
    if liked and not safe:
        own.trip.held_back += 1
    return liked and safe


@routine
def told_side(usual: int, vehicles: Records, i: int, p: Params) -> int:
    """The side to which driver i changes under a user's driver model, in place of the `usual` one.

    Nobody breaks a change off, moves onto the ramp, or leaves it before the acceleration lane.
    """
    own, side = vehicles[i], vehicles[i].place.told - TOLD
    if side == 0 or side == usual:
        return side
    lane, early = own.lane + side, own.lane == RAMP and own.x < p.road.lane_start
    if early or own.place.changing > 0 or not is_main(lane, p):
        return 0
    j, k = ahead_in(own, lane), behind_in(own, lane)
    safe = (j < 0 or has_room(own, vehicles[j], p)) and (k < 0 or has_room(vehicles[k], own, p))
    return side if safe or is_careless(own, p) else 0


@kernel
def closes_in(rear: Vehicle, front: Vehicle, p: Params) -> bool:
    near = gap_between(rear, front, p) < p.road.vehicle_length + _NEAR * rear.v
    return near and rear.v - front.v > p.road.drivers.matched_speed


@kernel
def merges(vehicles: Records, i: int, p: Params) -> bool:
    """Whether a human leaves the ramp now."""
    own, j, k = vehicles[i], ahead_in(vehicles[i], MAIN), behind_in(vehicles[i], MAIN)
    if own.x < merge_point_of(own, p):
        return False
    late = own.x > p.road.lane_start + _LAST_CHANCE * (p.road.dead_end - p.road.lane_start)
    if p.road.drivers.picks_gaps and not late and not is_careless(own, p):
        if j >= 0 and closes_in(own, vehicles[j], p):
            return False
        if k >= 0 and closes_in(vehicles[k], own, p):
            return False
    return accepts(vehicles, i, MAIN, p.road.drivers.accepted_braking, p)


@routine
def pressure(vehicles: Records, rear: int, front: int, p: Params) -> float:
    """The acceleration that a leader costs in the plain IDM, which feels it from afar."""
    if min(rear, front) < 0:
        return 0.0
    own, style = vehicles[rear], style_of(vehicles[rear], p)
    distance = gap_between(own, vehicles[front], p) - p.road.vehicle_length
    allowed = interaction(distance, own.v, vehicles[front].v, 0.0, style)
    return min(style.acceleration - allowed, _MOST_PRESSURE)


@routine
def burden(vehicles: Records, i: int, lane: int, p: Params) -> float:
    """What a lane costs driver i. Beside the ramp, that includes a vehicle about to merge."""
    own, j, k = vehicles[i], ahead_in(vehicles[i], lane), ahead_in(vehicles[i], RAMP)
    hinders = j >= 0 and vehicles[j].v < own.place.traits.desired_speed - _NO_HINDRANCE
    cost = pressure(vehicles, i, j, p) if hinders else 0.0
    if lane == MAIN and k >= 0 and vehicles[k].x >= p.road.lane_start - WARNING:
        weight = 1.0 if own.place.traits.courteous else p.road.drivers.politeness
        cost += weight * min(pressure(vehicles, i, k, p), _MERGERS_PRESSURE) * (k != j)
    return cost


@kernel
def followers_loss(vehicles: Records, i: int, lane: int, p: Params) -> float:
    """What it costs the follower in a lane that vehicle i is there."""
    j, k = ahead_in(vehicles[i], lane), behind_in(vehicles[i], lane)
    return pressure(vehicles, k, i, p) - pressure(vehicles, k, j, p)


@routine
def better_side(vehicles: Records, i: int, p: Params) -> int:
    """The side to which a human on the main road changes now, or 0."""
    own, d, here = vehicles[i], p.road.drivers, vehicles[i].lane
    politeness = 0.0 if is_careless(own, p) else d.politeness
    staying = burden(vehicles, i, here, p) + politeness * followers_loss(vehicles, i, here, p)
    best, most = 0, d.change_threshold
    for side in (LEFT, RIGHT):
        lane = here + side
        if not is_main(lane, p) or (side == LEFT and own.place.traits.truck):
            continue
        gain = staying - burden(vehicles, i, lane, p) + side * d.keep_right
        gain -= politeness * followers_loss(vehicles, i, lane, p)
        if gain > most and accepts(vehicles, i, lane, d.comfortable_braking, p):
            best, most = side, gain
    return best
