"""SUMO's tracks as `Trip`s, judged by the kernels that judge the core's own vehicles."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from agents.sumo.stream import Track
from merge_env.scenario import Scenario
from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.records import COLLISION, DRIVING, Records, Score, Trip, allocate
from merge_env.sim.roads.entry import start_trip
from merge_env.sim.scoring import score_step
from merge_env.sim.vehicle.dynamics import control_between
from merge_env.sim.world import compile_world

_FAR_AHEAD = 1e12  # m; where a neighbour stands that is not on the road
_LEADER, _PREDECESSOR, _OWN = range(3)


def measure_trips(tracks: Iterable[Track], measured: range, scenario: Scenario) -> Records:
    """The trips of the `measured` arrivals, from tracks in the order of crossing.

    Drivers keep no queue, so a vehicle's predecessor is the one that crossed just before it.
    """
    world = compile_world(scenario)
    params, trips = world.params, allocate(Trip, len(measured))
    queue, scores = allocate(world.vehicle, 3), allocate(Score, 1)
    last_in_lane: dict[int, Track] = {}
    predecessor, remaining = None, len(measured)
    for track in tracks:
        if track.number in measured:
            others = (last_in_lane.get(track.lane), predecessor)
            x = np.array([*(_positions_during(track, other) for other in others), track.x])
            delay, crash = track.delay * scenario.dt, float(track.crash - track.entry)
            _replay(params, x, np.array(track.v), track.lane, delay, crash, queue, scores)
            trips[track.number - measured.start] = queue["trip"][_OWN]
            if (remaining := remaining - 1) == 0:
                break
        last_in_lane[track.lane] = predecessor = track
    return trips


def _positions_during(track: Track, other: Track | None) -> NDArray[np.float64]:
    if other is None:
        return np.full(len(track.x), _FAR_AHEAD)
    ages = np.arange(len(track.x)) + track.entry - other.entry
    return np.interp(ages, np.arange(len(other.x)), other.x, left=0.0, right=_FAR_AHEAD)


@kernel
def _place(queue: Records, x: NDArray, age: int) -> None:
    for i in range(len(queue)):
        queue[i].last_x, queue[i].x = x[i, age - 1], x[i, age]


@entry_point
def _replay(
    params: Records,
    x: NDArray,
    v: NDArray,
    lane: int,
    entry_delay: float,
    crash_age: float,
    queue: Records,
    scores: Records,
) -> None:
    """Score one trip step by step. `x` has the leader's, the predecessor's and its own row."""
    p, own = params[0], queue[_OWN]
    start_trip(own.trip, lane, entry_delay)
    own.u, own.age, own.place.leader_offset = 0.0, 0, _OWN - _LEADER
    while own.trip.outcome == DRIVING and own.age + 1 < len(v):
        own.age += 1
        _place(queue, x, own.age)
        own.last_v, own.v = v[own.age - 1], v[own.age]
        u = control_between(own.last_v, own.v, p)
        own.trip.control_change += abs(u - own.u)
        own.u = u
        score_step(scores[0], queue, len(queue), _OWN, p)
        if own.age >= crash_age and scores[0].reward_failure == 0:  # SUMO's cars have a length
            own.trip.outcome = COLLISION
            own.trip.objective += p.failure_cost
