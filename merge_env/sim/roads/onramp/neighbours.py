"""Who is whose neighbour on the on-ramp, and so what each vehicle answers to."""

import math

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.filter.safe_set import Guard, guard_for, keep_clear
from merge_env.sim.filter.situation import Situation
from merge_env.sim.processor import copy
from merge_env.sim.records import MAIN, RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.onramp.records import ONRAMP
from merge_env.sim.roads.road import neighbour
from merge_env.sim.vehicle.sensing import felt, seen


@kernel
def on_ramp(vehicle: Vehicle) -> bool:
    return vehicle.lane == RAMP or vehicle.place.changing > 0


@kernel
def link(road: Road, vehicles: Records) -> None:
    """Tell each vehicle its neighbours. The vehicles must be in order."""
    main = ramp = -1
    for i in range(road.count):
        vehicles[i].place.main_ahead, vehicles[i].place.ramp_ahead = main, ramp
        main = i if vehicles[i].lane == MAIN else main
        ramp = i if on_ramp(vehicles[i]) else ramp
    main = -1
    for i in range(road.count - 1, -1, -1):
        vehicles[i].place.main_behind = main
        main = i if vehicles[i].lane == MAIN else main


@kernel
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
    """Its leader, and while it changes lanes its old leader on the ramp."""
    place = vehicle.place
    if vehicle.lane == RAMP:
        return place.ramp_ahead, -1
    both = place.changing > 0 and place.ramp_ahead != place.main_ahead
    return place.main_ahead, place.ramp_ahead if both else -1


@kernel
def dead_end_of(lane: int, changing: float, p: Params) -> tuple[float, float]:
    """The `Situation`'s dead end and its time, for so many steps of a change still to go."""
    if lane == RAMP:
        return p.road.dead_end, math.inf
    return (p.road.dead_end, changing * p.dt) if changing > 0 else (math.inf, math.inf)


@implements(any_road.situation_of, ONRAMP)
def situation_of(vehicles: Records, i: int, p: Params) -> Situation:
    vehicle = vehicles[i]
    leader, old_leader = leaders_of(vehicle)
    dead_end, time = dead_end_of(vehicle.lane, vehicle.place.changing, p)
    others = neighbour(vehicles, leader, p), neighbour(vehicles, old_leader, p)
    own, grace = felt(vehicle, p), vehicle.place.grace * p.dt
    return Situation(own.x, own.v, own.outlook, others[0], others[1], grace, dead_end, time)


@implements(any_road.guard_of, ONRAMP)
def guard_of(vehicles: Records, i: int, s: Situation, p: Params) -> Guard:
    vehicle, guard = vehicles[i], guard_for(s, p)
    if vehicle.wary:
        for j in range(i):
            if vehicles[j].lane == vehicle.lane or (on_ramp(vehicles[j]) and on_ramp(vehicle)):
                guard = keep_clear(guard, s.outlook, seen(vehicles[j], p), True, p)
    return guard
