"""Who arrives when: one numbered sequence for both lanes, drawn from a key or replayed.

Each entry holds only its first in line and walks the sequence at its own pace. The queue upstream
thus takes no memory, and no demand is too high to keep every vehicle.
"""

import math

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.randomness import subkey, uniform_pair
from merge_env.sim.records import MAIN, RAMP, Arrival, Key, Params, Records, Road

# A vehicle's noise uses the indices from 0 up, one for each step of its age.
_WAIT, _LANE_AND_SPEED = -2, -3


@kernel
def draw_vehicle(arrival: Arrival, key: Key, ramp_share: float, p: Params) -> None:
    """Give an arrival its key, and with it a lane, a speed and its noise."""
    side, pace = uniform_pair(key, _LANE_AND_SPEED)
    arrival.key = key
    arrival.lane = RAMP if side < ramp_share else MAIN
    arrival.speed = p.slowest_entry + pace * (p.fastest_entry - p.slowest_entry)


@routine
def load_arrival(arrival: Arrival, number: int, road: Road, replay: Records, p: Params) -> None:
    """Make `arrival` the given number of the sequence. A drawn one must hold the one before."""
    arrival.number = number
    draw_vehicle(arrival, subkey(road.key, number), p.ramp_share, p)
    if number >= road.arrival_limit:
        arrival.time = math.inf
    elif len(replay) > 0:
        row = replay[number]
        arrival.time, arrival.lane, arrival.speed = row.time, row.lane, row.speed
    else:
        arrival.time -= p.arrival_interval * math.log(uniform_pair(arrival.key, _WAIT)[0])


@kernel
def due_step(arrival: Arrival, p: Params) -> float:
    """The arrival's time in steps. It can enter at the first whole step from then on."""
    return arrival.time / p.dt - 1e-6


@kernel
def is_due(arrival: Arrival, road: Road, p: Params) -> bool:
    return due_step(arrival, p) <= road.step


@kernel
def comes_before(first: Arrival, second: Arrival) -> bool:
    return first.time < second.time or (first.time == second.time and first.number < second.number)


@kernel
def first_in_line(road: Road, lane: int, replay: Records, p: Params) -> Arrival:
    """The arrival that enters a lane next, if it is due; otherwise one that is not due."""
    head = road.main if lane == MAIN else road.ramp
    while is_due(head, road, p) and (head.lane != lane or head.number == road.ego.number):
        load_arrival(head, head.number + 1, road, replay, p)
    return road.ego if road.ego.lane == lane and comes_before(road.ego, head) else head
