"""Streams in which the policy drives every vehicle.

A batch has one row for each driven vehicle, road by road in queue order. A vehicle whose trip has
failed is handed to the baseline, which clears it off the road.
"""

import math

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.observation import observe
from merge_env.sim.queue import admit, gridlocked, next_arrival_step, open_road
from merge_env.sim.records import DRIVING, Params, Records, Road
from merge_env.sim.roads.arrivals import load_arrival
from merge_env.sim.scoring import score_step
from merge_env.sim.traffic import command, move_all, ocbf_proposal, run_baseline, turn_over
from merge_env.sim.vehicle.dynamics import action_of


@kernel
def has_agents(road: Road, vehicles: Records) -> bool:
    last = road.count - 1
    while last >= 0 and not vehicles[last].driven:
        last -= 1
    return last >= 0


@kernel
def wait_for_agents(road: Road, vehicles: Records, replay: Records, p: Params) -> bool:
    """Skip the time in which the policy has nobody to drive. False on gridlock."""
    while not has_agents(road, vehicles) and next_arrival_step(road, p) < math.inf:
        if gridlocked(road, p):
            return False
        run_baseline(road, vehicles, math.inf, replay, p)
    return True


@kernel
def file_trip(road: Road, vehicles: Records, i: int, trips: Records) -> None:
    """Release a vehicle whose trip is over. `trips` measures the last arrivals of the stream."""
    vehicles[i].driven = False
    place = vehicles[i].number - (road.arrival_limit - len(trips))
    if place >= 0:
        trips[place] = vehicles[i].trip


@entry_point
def open_fleet(
    params: Records,
    replay: Records,
    roads: Records,
    vehicles: Records,
    e: int,
    arrivals: int,
) -> None:
    """Start road e, whose key is set, empty and with so many arrivals to come."""
    p, road = params[0], roads[e]
    road.fleet = True
    open_road(road, road.key, 0, arrivals, replay, p)
    admit(road, vehicles[e], replay, p)
    wait_for_agents(road, vehicles[e], replay, p)


@entry_point
def observe_fleet(
    params: Records,
    bounds: NDArray,
    roads: Records,
    vehicles: Records,
    agents: Records,
    observations: NDArray,
) -> int:
    """Fill in the batch. Returns its number of rows."""
    row = 0
    for e in range(len(roads)):
        for i in range(roads[e].count):
            if vehicles[e, i].driven:
                agents[row].road, agents[row].id = e, vehicles[e, i].id
                observe(observations[row], bounds, roads[e], vehicles[e], i, params[0])
                row += 1
    return row


@entry_point
def step_fleet(
    params: Records,
    filters: Records,
    replay: Records,
    bounds: NDArray,
    roads: Records,
    vehicles: Records,
    trips: Records,
    actions: NDArray,
    final_observations: NDArray,
    decisions: Records,
    scores: Records,
) -> int:
    """Step the batch. Returns how many roads are gridlocked."""
    p, row, stuck = params[0], 0, 0
    for e in range(len(roads)):
        road, queue, first_row = roads[e], vehicles[e], row
        for i in range(road.count):
            if queue[i].driven:
                command(decisions[row], actions[row], queue, i, p, filters[0])
                row += 1
        if row == first_row:
            continue
        move_all(road, queue, p)
        row = first_row
        for i in range(road.count):
            if queue[i].driven:
                score_step(scores[row], queue, i, p)
                if scores[row].outcome != DRIVING:
                    observe(final_observations[row], bounds, road, queue, i, p)
                    file_trip(road, queue, i, trips[e])
                row += 1
        turn_over(road, queue, replay, p)
        stuck += not wait_for_agents(road, queue, replay, p)
    return stuck


@entry_point
def run_ocbf_fleet(
    params: Records,
    filters: Records,
    replay: Records,
    roads: Records,
    vehicles: Records,
    trips: Records,
    decisions: Records,
    scores: Records,
) -> int:
    """Drive every road to its end with OCBF as the policy. Returns how many are gridlocked."""
    p, stuck = params[0], 0
    for e in range(len(roads)):
        road, queue = roads[e], vehicles[e]
        while has_agents(road, queue):
            for i in range(road.count):
                if queue[i].driven:
                    action = action_of(ocbf_proposal(queue, i, p), p)
                    command(decisions[0], action, queue, i, p, filters[0])
            move_all(road, queue, p)
            for i in range(road.count):
                if queue[i].driven:
                    score_step(scores[0], queue, i, p)
                    if scores[0].outcome != DRIVING:
                        file_trip(road, queue, i, trips[e])
            turn_over(road, queue, replay, p)
            stuck += not wait_for_agents(road, queue, replay, p)
    return stuck


@entry_point
def list_arrivals(params: Records, replay: Records, roads: Records, arrivals: Records) -> None:
    """Write the first arrivals of road 0, whose key is set."""
    p, road = params[0], roads[0]
    open_road(road, road.key, 0, len(arrivals), replay, p)
    for number in range(len(arrivals)):
        arrivals[number] = road.main
        load_arrival(road.main, number + 1, road, replay, p)
