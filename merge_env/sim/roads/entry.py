"""What the entries of all roads do alike: the clock, the first in line, the start of a trip."""

import math

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.records import (
    DRIVING,
    GUARANTEED,
    MAIN,
    RAMP,
    Arrival,
    Key,
    Params,
    Records,
    Road,
    Trip,
    Vehicle,
)
from merge_env.sim.roads.arrivals import comes_before, due_step, first_in_line, is_due, load_arrival
from merge_env.sim.roads.road import try_to_enter
from merge_env.sim.vehicle.plan import solve_plan
from merge_env.sim.vehicle.sensing import felt

ENDLESS = 2**62  # an arrival limit that is never reached


@routine
def open_road(road: Road, key: Key, first: int, limit: int, replay: Records, p: Params) -> None:
    """Clear a road. It will get the arrivals numbered from `first` up to `limit`."""
    road.step = road.count = road.next_id = road.last_entry = 0
    road.key, road.arrival_limit = key, limit
    road.ego_index = road.ego.number = -1
    road.ego.time = math.inf
    for head in (road.main, road.ramp):
        head.time = 0.0
        load_arrival(head, first, road, replay, p)


@kernel
def start_trip(trip: Trip, lane: int, entry_delay: float) -> None:
    trip.objective = trip.travel_time = trip.energy = trip.fuel = trip.control_change = 0.0
    trip.gap_violation = trip.speed_violation = trip.imposed_braking = 0.0
    trip.closing = trip.correction = trip.disturbance = 0.0
    trip.close_steps = trip.hard_steps = trip.violations = 0
    trip.steps = trip.interventions = trip.infeasible_steps = 0
    trip.excused_steps = trip.cut_ins = trip.breaches = 0
    trip.reflexes = trip.lane_changes = trip.held_back = 0
    trip.stopped = trip.at_fault = False
    trip.lane, trip.entry_delay, trip.outcome = lane, entry_delay, DRIVING


@kernel
def count_in(vehicle: Vehicle, key: Key, entry_delay: float, road: Road, p: Params) -> None:
    """Make a vehicle, whose kind, lane and state are set, one of the road's."""
    vehicle.id, vehicle.key, vehicle.age = road.next_id, key, 0
    vehicle.driven, vehicle.watched = False, road.fleet
    vehicle.wary = p.traffic_filter.mode != GUARANTEED
    vehicle.last_x, vehicle.last_v = vehicle.x, vehicle.v
    start_trip(vehicle.trip, max(vehicle.lane, MAIN), entry_delay)
    vehicle.trip.delay, vehicle.trip.finish_time = entry_delay, road.step * p.dt
    road.count += 1
    road.next_id += 1
    road.last_entry = road.step


@kernel
def plan_trip(vehicle: Vehicle, goal: float, least: float, p: Params) -> None:
    """Give a vehicle its optimal plan to the x `goal`, or else for `least` metres."""
    own = felt(vehicle, p)
    vehicle.origin, vehicle.age = own.x, 0
    solve_plan(vehicle.plan, own.v, max(goal - own.x, least), p.beta, p.u_max)


@kernel
def make_ego(i: int, road: Road, vehicles: Records) -> None:
    road.ego_index, vehicles[i].driven, vehicles[i].watched = i, True, True


@kernel
def entry_delay_of(arrival: Arrival, road: Road, p: Params) -> float:
    return (road.step - math.ceil(due_step(arrival, p))) * p.dt


@kernel
def next_arrival_step(road: Road, p: Params) -> float:
    """A step before which nobody arrives; infinite if nobody ever will."""
    return min(due_step(road.main, p), due_step(road.ramp, p), due_step(road.ego, p))


@routine
def serve_entries(road: Road, vehicles: Records, replay: Records, p: Params) -> None:
    """Give the first in line at each entry a try, the earlier arrival first."""
    first, second = first_in_line(road, MAIN, replay, p), first_in_line(road, RAMP, replay, p)
    if comes_before(second, first):
        first, second = second, first
    for arrival in (first, second):
        if not is_due(arrival, road, p) or road.count >= p.most_vehicles:
            continue
        if not try_to_enter(arrival, road, vehicles, p):
            continue
        if arrival.number == road.ego.number:
            arrival.time = math.inf
        else:
            load_arrival(arrival, arrival.number + 1, road, replay, p)


@kernel
def admit(road: Road, vehicles: Records, replay: Records, p: Params) -> None:
    next_step = next_arrival_step(road, p)
    if road.step >= next_step:
        serve_entries(road, vehicles, replay, p)
    elif next_step < math.inf:  # after the last arrival, a road that never clears is gridlocked
        road.last_entry = road.step


@kernel
def skip_empty_road(road: Road, latest: float, p: Params) -> None:
    """With nobody on the road, move the clock to just before the next arrival or `latest`."""
    if road.count == 0:
        road.step = max(road.step, math.ceil(min(next_arrival_step(road, p), latest)) - 1)
        road.last_entry = road.step


@kernel
def gridlocked(road: Road, p: Params) -> bool:
    return road.step - road.last_entry > p.patience
