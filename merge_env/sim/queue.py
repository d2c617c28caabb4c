"""The first-in-first-out queue: who enters the road, and who leaves it."""

import math

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.guard import in_safe_set
from merge_env.sim.filter.situation import situation_of
from merge_env.sim.records import DRIVING, MAIN, RAMP, Arrival, Key, Params, Records, Road, Trip
from merge_env.sim.roads.arrivals import comes_before, due_step, first_in_line, is_due, load_arrival
from merge_env.sim.vehicle.plan import solve_plan

ENDLESS = 2**62  # an arrival limit that is never reached


@routine
def open_road(road: Road, key: Key, first: int, limit: int, replay: Records, p: Params) -> None:
    """Clear a road. It will get the arrivals numbered from `first` up to `limit`."""
    road.step = road.count = road.next_id = road.last_entry = 0
    road.key, road.arrival_limit = key, limit
    road.ego_id = road.ego.number = -1
    road.ego.time = math.inf
    for head in (road.main, road.ramp):
        head.time = 0.0
        load_arrival(head, first, road, replay, p)


@kernel
def start_trip(trip: Trip, lane: int, entry_delay: float) -> None:
    trip.objective = trip.travel_time = trip.energy = trip.fuel = trip.control_change = 0.0
    trip.gap_violation = trip.speed_violation = 0.0
    trip.steps = trip.interventions = trip.infeasible_steps = 0
    trip.lane, trip.entry_delay, trip.outcome = lane, entry_delay, DRIVING


@kernel
def line_up(road: Road, vehicles: Records, lane: int, x: float, v: float) -> None:
    """Put a vehicle in the place behind the queue's last, without counting it in yet."""
    vehicle = vehicles[road.count]
    vehicle.lane, vehicle.x, vehicle.v, vehicle.u = lane, x, v, 0.0
    vehicle.leader_offset = 0
    for offset in range(1, road.count + 1):
        if vehicles[road.count - offset].lane == lane:
            vehicle.leader_offset = offset
            break


@routine
def join(road: Road, vehicles: Records, key: Key, entry_delay: float, p: Params) -> None:
    """Count the lined-up vehicle in, with its plan and its turn at the merge point."""
    vehicle = vehicles[road.count]
    vehicle.id, vehicle.key, vehicle.age, vehicle.driven = road.next_id, key, 0, road.fleet
    vehicle.origin = vehicle.last_x = vehicle.x
    vehicle.last_v = vehicle.v
    ahead = p.length - vehicle.x if vehicle.x < p.length else max(p.trip_length - vehicle.x, 1.0)
    solve_plan(vehicle.plan, vehicle.v, ahead, p.beta, p.u_max)
    vehicle.crossing_time = road.step * p.dt
    if vehicle.x < p.length:
        vehicle.crossing_time += vehicle.plan.duration
    if road.count > 0:
        turn = vehicles[road.count - 1].crossing_time + p.service_time
        vehicle.crossing_time = max(vehicle.crossing_time, turn)
    start_trip(vehicle.trip, vehicle.lane, entry_delay)
    road.count += 1
    road.next_id += 1
    road.last_entry = road.step


@routine
def try_to_enter(
    arrival: Arrival, road: Road, vehicles: Records, replay: Records, p: Params
) -> None:
    """Let an arrival in if it is due and would start inside the safe set."""
    if not is_due(arrival, road, p) or road.count >= p.most_vehicles:
        return
    line_up(road, vehicles, arrival.lane, 0.0, arrival.speed)
    if not in_safe_set(situation_of(vehicles, road.count), p.clearance, p):
        return
    join(road, vehicles, arrival.key, (road.step - math.ceil(due_step(arrival, p))) * p.dt, p)
    vehicle = vehicles[road.count - 1]
    vehicle.number = arrival.number
    if arrival.number == road.ego.number:
        road.ego_id, vehicle.driven = vehicle.id, True
        arrival.time = math.inf
    else:
        load_arrival(arrival, arrival.number + 1, road, replay, p)


@kernel
def next_arrival_step(road: Road, p: Params) -> float:
    """A step before which nobody arrives; infinite if nobody ever will."""
    return min(due_step(road.main, p), due_step(road.ramp, p), due_step(road.ego, p))


@kernel
def admit(road: Road, vehicles: Records, replay: Records, p: Params) -> None:
    """Give the first in line at each entry a try, the earlier arrival first."""
    if road.step < next_arrival_step(road, p):
        road.last_entry = road.step
        return
    first, second = first_in_line(road, MAIN, replay, p), first_in_line(road, RAMP, replay, p)
    if comes_before(second, first):
        first, second = second, first
    try_to_enter(first, road, vehicles, replay, p)
    try_to_enter(second, road, vehicles, replay, p)


@kernel
def skip_empty_road(road: Road, latest: float, p: Params) -> None:
    """With nobody on the road, move the clock to just before the next arrival or `latest`."""
    if road.count == 0:
        road.step = max(road.step, math.ceil(min(next_arrival_step(road, p), latest)) - 1)
        road.last_entry = road.step


@kernel
def gridlocked(road: Road, p: Params) -> bool:
    return road.step - road.last_entry > p.patience


@kernel
def retire(road: Road, vehicles: Records, p: Params) -> None:
    """Forget the queue's first vehicle once it is out of everyone's view."""
    while road.count > 0 and vehicles[0].x > p.road_end and not vehicles[0].driven:
        road.count -= 1
        for i in range(road.count):
            vehicles[i] = vehicles[i + 1]
