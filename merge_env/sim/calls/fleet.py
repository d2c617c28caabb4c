"""Streams in which the policy drives every vehicle.

A batch has one row for each driven vehicle, road by road, front first. A vehicle whose trip has
failed is handed to the baseline, which clears it off the road.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.processor import copy
from merge_env.sim.records import DRIVING, MAIN, RAMP, Params, Records, Road
from merge_env.sim.roads.arrivals import load_arrival
from merge_env.sim.roads.baseline import propose
from merge_env.sim.roads.entry import (
    admit,
    gridlocked,
    next_arrival_step,
    open_road,
    skip_empty_road,
)
from merge_env.sim.roads.road import observe
from merge_env.sim.step import Steps, step_road, turn_over


class Streams(NamedTuple):
    """A batch of streams. The first three are the `World`'s."""

    params: Records
    replay: Records
    bounds: NDArray
    filters: Records
    roads: Records
    vehicles: Records
    trips: Records  # of each stream's last arrivals
    log: Records  # for each stream, copies of its vehicles at every step; it may have no room
    logged: NDArray  # how many copies each stream's log holds
    due: NDArray  # empty, unless Python must act before every step: the streams that take the next


@kernel
def has_agents(road: Road, vehicles: Records) -> bool:
    last = road.count - 1
    while last >= 0 and not vehicles[last].driven:
        last -= 1
    return last >= 0


@kernel
def is_over(road: Road, vehicles: Records, p: Params) -> bool:
    """Whether every arrival has come, and has ended its trip."""
    last = road.count - 1
    while last >= 0 and not vehicles[last].watched:
        last -= 1
    return last < 0 and next_arrival_step(road, p) == math.inf


@kernel
def file_trips(e: int, streams: Streams, row: int, last_observations: NDArray) -> None:
    """Release the vehicles whose trip is over. The first driven one has the given row."""
    p, road, vehicles = streams.params[0], streams.roads[e], streams.vehicles[e]
    for i in range(road.count):
        vehicle, driven = vehicles[i], vehicles[i].driven
        if vehicle.watched and vehicle.trip.outcome != DRIVING:
            if driven:
                observe(last_observations[row], streams.bounds, road, vehicles, i, p)
            vehicle.driven = vehicle.watched = False
            column = vehicle.number - (road.arrival_limit - streams.trips.shape[1])
            if column >= 0:
                copy(streams.trips[e, column], vehicle.trip)
        row += driven


@kernel
def propose_ocbf(actions: NDArray, road: Road, vehicles: Records, p: Params) -> None:
    row = 0
    for i in range(road.count):
        if vehicles[i].driven:
            propose(actions, row, vehicles, i, p)
            row += 1


@kernel
def write_log(e: int, streams: Streams) -> bool:
    """Copy a road's vehicles to its log, with the road's step as their `origin`.

    True if the log might not hold another step.
    """
    road, first, room = streams.roads[e], streams.logged[e], streams.log.shape[1]
    if room == 0:
        return False
    for i in range(min(road.count, room - first)):
        copy(streams.log[e, first + i], streams.vehicles[e, i])
        streams.log[e, first + i].origin = road.step
        streams.logged[e] += 1
    return streams.logged[e] + streams.vehicles.shape[1] > room


@entry_point
def open_stream(streams: Streams, e: int, arrivals: int) -> bool:
    """Start road e, whose key is set, with so many arrivals to come. True if none is driven yet."""
    p, road = streams.params[0], streams.roads[e]
    road.fleet = True
    open_road(road, road.key, 0, arrivals, streams.replay, p)
    admit(road, streams.vehicles[e], streams.replay, p)
    return not has_agents(road, streams.vehicles[e])


@entry_point
def observe_fleet(streams: Streams, agents: Records, observations: NDArray) -> int:
    """Fill in the batch. Returns its number of rows."""
    p, row = streams.params[0], 0
    for e in range(len(streams.roads)):
        road, vehicles = streams.roads[e], streams.vehicles[e]
        for i in range(road.count):
            if vehicles[i].driven:
                agents[row].road, agents[row].id = e, vehicles[i].id
                observe(observations[row], streams.bounds, road, vehicles, i, p)
                row += 1
    return row


@entry_point
def step_streams(
    streams: Streams, steps: Steps, last_observations: NDArray, first: int, end: int, ocbf: int
) -> tuple[int, int]:
    """Step some roads, and on through the time in which the policy has nobody to drive.

    With `ocbf` above 0, OCBF is the policy, and drives on for about so many vehicle-steps.
    With `streams.due` a road takes one step at most, and stays due if it would have gone on.
    Returns how many of the roads have agents or a full log afterwards, and how many are gridlocked.
    """
    p, f, row, busy, stuck = streams.params[0], streams.filters[0], 0, 0, 0
    stepwise = len(streams.due) > 0
    for e in range(first, end):
        road, vehicles = streams.roads[e], streams.vehicles[e]
        if stepwise:
            if not streams.due[e]:
                continue
            streams.due[e] = False
        while not is_over(road, vehicles, p):
            full = write_log(e, streams)
            if ocbf > 0:
                propose_ocbf(steps.actions, road, vehicles, p)
                row, ocbf = 0, ocbf if stepwise else ocbf - road.count
            skip_empty_road(road, math.inf, p)
            next_row, ended = step_road(road, vehicles, range(road.count), steps, row, p, f)
            if ended:
                file_trips(e, streams, row, last_observations)
            row = next_row
            turn_over(road, vehicles, streams.replay, p)
            driven = has_agents(road, vehicles)
            if not driven and gridlocked(road, p) and not is_over(road, vehicles, p):
                stuck += 1
                break
            if stepwise:
                streams.due[e] = (ocbf > 0 or not driven) and not is_over(road, vehicles, p)
                break
            if full or (driven and ocbf <= 0):
                busy += 1
                break
    return busy, stuck


@entry_point
def list_arrivals(params: Records, replay: Records, roads: Records, arrivals: Records) -> None:
    """Write the first arrivals of road 0, whose key is set."""
    p, road = params[0], roads[0]
    open_road(road, road.key, 0, len(arrivals), replay, p)
    for number in range(len(arrivals)):
        copy(arrivals[number], road.main)
        load_arrival(road.main, number + 1, road, replay, p)


@entry_point
def find_next_arrivals(streams: Streams, e: int) -> None:
    """Make each entry of road e hold the next arrival of its own lane, even if that is not due."""
    road = streams.roads[e]
    for lane, head in ((MAIN, road.main), (RAMP, road.ramp)):
        while head.lane != lane and head.time < math.inf:
            load_arrival(head, head.number + 1, road, streams.replay, streams.params[0])
