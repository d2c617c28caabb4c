"""Who is whose neighbour on the on-ramp, and so what each vehicle answers to.

Gaps are from centre to centre, as between two cars. A longer vehicle counts as the car that has
its rear for those behind it, and as the car that has its front for those ahead.
"""

import math

from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.filter.safe_set import Guard, guard_for, keep_behind
from merge_env.sim.filter.situation import Situation
from merge_env.sim.processor import copy
from merge_env.sim.records import RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.freeway.records import LANES, LEFTMOST, ONRAMP
from merge_env.sim.vehicle.sensing import Neighbour, felt, moved, nobody, seen


@kernel
def is_in(vehicle: Vehicle, lane: int) -> bool:
    return vehicle.lane == lane or vehicle.place.from_lane == lane


@kernel
def is_main(lane: int, p: Params) -> bool:
    return -p.road.main_lanes < lane < RAMP


@kernel
def link_of(lane: int) -> int:
    return max(lane - LEFTMOST, 0)  # spares the test for an index < 0


@kernel
def ahead_in(vehicle: Vehicle, lane: int) -> int:
    return vehicle.place.ahead[link_of(lane)] + 0  # widened, so that callees compile only once


@kernel
def behind_in(vehicle: Vehicle, lane: int) -> int:
    return vehicle.place.behind[link_of(lane)] + 0


@kernel
def overhang(vehicle: Vehicle, p: Params) -> float:
    """By how much each of its ends sticks out beyond a car's."""
    return (vehicle.place.length - p.road.vehicle_length) / 2


@kernel
def gap_between(rear: Vehicle, front: Vehicle, p: Params) -> float:
    return front.x - rear.x - (overhang(rear, p) + overhang(front, p))


@kernel
def as_leader(vehicle: Vehicle, p: Params) -> Neighbour:
    """A vehicle as those behind it know it."""
    return moved(seen(vehicle, p), -overhang(vehicle, p))


@kernel
def as_follower(vehicle: Vehicle, p: Params) -> Neighbour:
    return moved(seen(vehicle, p), overhang(vehicle, p))


@kernel
def leader_at(vehicles: Records, j: int, p: Params) -> Neighbour:
    return nobody() if j < 0 else as_leader(vehicles[j], p)


@routine
def link(road: Road, vehicles: Records) -> None:
    """Tell each vehicle its neighbours. The vehicles must be in order."""
    last = road.count - 1
    for i in range(road.count):
        own, mirrored = vehicles[i], vehicles[last - i]
        for k in range(LANES):
            own.place.ahead[k] = vehicles[i - 1].place.ahead[k] if i > 0 else -1
            mirrored.place.behind[k] = vehicles[last - i + 1].place.behind[k] if i > 0 else -1
        if i > 0:
            before, after = vehicles[i - 1], vehicles[last - i + 1]
            own.place.ahead[link_of(before.lane)] = i - 1
            own.place.ahead[link_of(before.place.from_lane)] = i - 1
            mirrored.place.behind[link_of(after.lane)] = last - i + 1
            mirrored.place.behind[link_of(after.place.from_lane)] = last - i + 1
        leader, old_leader = ahead_in(own, own.lane), ahead_in(own, own.place.from_lane)
        own.place.leader, own.place.old_leader = leader, -1 if old_leader == leader else old_leader


@routine
def move_up(i: int, road: Road, vehicles: Records) -> int:
    """Put vehicle i in order among those before it. Returns its new index."""
    spare = len(vehicles) - 1  # the last place is never taken
    while i > 0 and vehicles[i].x > vehicles[i - 1].x:
        copy(vehicles[spare], vehicles[i])
        copy(vehicles[i], vehicles[i - 1])
        copy(vehicles[i - 1], vehicles[spare])
        if i - 1 <= road.ego_index <= i:
            road.ego_index = 2 * i - 1 - road.ego_index
        i -= 1
    return i


@kernel
def leaders_of(vehicle: Vehicle) -> tuple[int, int]:
    """Its leader, and while it changes lanes its old leader."""
    return vehicle.place.leader, vehicle.place.old_leader


@kernel
def dead_end_of(from_lane: int, changing: float, p: Params) -> tuple[float, float]:
    """The `Situation`'s dead end and its time, for so many steps of a change still to go."""
    if from_lane != RAMP:
        return math.inf, math.inf
    return p.road.dead_end, changing * p.dt if changing > 0 else math.inf


@implements(any_road.situation_of, ONRAMP)
def situation_of(vehicles: Records, i: int, p: Params) -> Situation:
    vehicle, place = vehicles[i], vehicles[i].place
    dead_end, time = dead_end_of(place.from_lane, place.changing, p)
    leader, old = leader_at(vehicles, place.leader, p), leader_at(vehicles, place.old_leader, p)
    own, grace = felt(vehicle, p), place.grace * p.dt
    return Situation(own.x, own.v, own.outlook, leader, old, grace, dead_end, time, place.debt)


@implements(any_road.guard_of, ONRAMP)
def guard_of(vehicles: Records, i: int, s: Situation, p: Params) -> Guard:
    own, guard = vehicles[i], guard_for(s, p)
    if own.wary:
        for j in range(i - 1, -1, -1):
            if vehicles[j].x - own.x > p.road.sight + p.road.drivers.truck_length:
                break
            if is_in(vehicles[j], own.lane) or is_in(vehicles[j], own.place.from_lane):
                guard = keep_behind(guard, s.outlook, as_leader(vehicles[j], p), 0.0, 0.0, p)
    return guard
