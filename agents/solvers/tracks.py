"""Vehicles' futures, worked out by the core's own kernels.

A track has a row (x, v) for each step from now, until its vehicle is out of everyone's view.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.records import DRIVING, Records, Road, Score, Vehicle, allocate
from merge_env.sim.roads.queue.traffic import retire
from merge_env.sim.scoring import score_step
from merge_env.sim.step import move_all

Track = NDArray[np.float64]

POSITION, SPEED = range(2)  # a track's columns
NO_TRACK: Track = np.empty((0, 2))
FAR = 1e9  # m; where a vehicle is once its track has ended


class Ahead(NamedTuple):
    """The tracks of the vehicles that one answers to. They may be the same vehicle."""

    leader: Track
    predecessor: Track


class Drive(NamedTuple):
    """A vehicle's controls, step by step, and what comes of them."""

    controls: NDArray[np.float64]
    track: Track
    trip: np.void

    def control(self, step: int) -> float:
        """The last control is held for as long as the trip lasts."""
        return self.controls[min(step, len(self.controls) - 1)]

    @property
    def violation(self) -> float:
        return max(self.trip["gap_violation"], self.trip["speed_violation"])


def sample(track: Track, steps: Any, column: int = POSITION) -> Any:
    """A track's position or speed at steps that need not be whole."""
    gone = (FAR, 0.0)[column]
    if len(track) == 0:
        return np.full(np.shape(steps), gone)
    return np.interp(steps, np.arange(len(track)), track[:, column], right=gone)


def drive(params: Records, vehicle: np.void, ahead: Ahead, controls: NDArray[np.float64]) -> Drive:
    """Drive a copy of a vehicle that has just entered, and score it as the envs do."""
    roads, queue, track = allocate(Road, 1), allocate(vehicle.dtype, 3), _blank_track(params)
    queue[2] = vehicle
    steps = _follow_controls(params, roads, queue, *ahead, controls, track, allocate(Score, 1))
    return Drive(controls, track[:steps].copy(), queue["trip"][2])


def foresee(params: Records, road: np.void, queue: Records) -> tuple[np.void, Ahead]:
    """The ego of a road, and the future of the baseline traffic ahead, which never reacts to it."""
    place = road["ego_index"]
    ego, tracks = queue[place], []
    for offset in (ego["place"]["leader_offset"], 1):
        roads, track = np.array([road]), _blank_track(params)
        roads["count"] = place + 1 - offset if 0 < offset <= place else 0
        tracks.append(track[: _follow_last(params, roads, queue.copy(), track)].copy())
    return ego, Ahead(*tracks)


def _blank_track(params: Records) -> Track:
    return np.empty((params["patience"][0], 2))


@kernel
def _put_on_track(vehicle: Vehicle, track: Track, step: int) -> None:
    vehicle.driven = True
    vehicle.x, vehicle.v = (track[step, 0], track[step, 1]) if step < len(track) else (FAR, 0.0)


@entry_point
def _follow_controls(
    params: Records,
    roads: Records,
    queue: Records,
    leader: Track,
    predecessor: Track,
    controls: NDArray,
    track: Track,
    scores: Records,
) -> int:
    """Move the last of three vehicles, with the other two on tracks. Returns its track's length."""
    p, vehicle = params[0], queue[2]
    roads[0].count, vehicle.place.leader_offset = 3, min(vehicle.place.leader_offset, 2)
    _put_on_track(queue[0], leader, 0)
    _put_on_track(queue[1], predecessor, 0)
    for step in range(len(track)):
        if vehicle.x > p.road_end:
            return step
        track[step, 0], track[step, 1] = vehicle.x, vehicle.v
        vehicle.command = controls[min(step, len(controls) - 1)]
        change = abs(vehicle.command - vehicle.u)
        move_all(roads[0], queue, p)
        _put_on_track(queue[0], leader, step + 1)
        _put_on_track(queue[1], predecessor, step + 1)
        if vehicle.driven:
            vehicle.trip.control_change += change
            score_step(scores[0], queue, 3, 2, p)
            vehicle.driven = scores[0].outcome == DRIVING
    return len(track)


@entry_point
def _follow_last(params: Records, roads: Records, queue: Records, track: Track) -> int:
    """Run a road that nobody enters, and write its last vehicle's track. Returns the length."""
    p, road = params[0], roads[0]
    for step in range(len(track)):
        if road.count == 0:
            return step
        track[step, 0], track[step, 1] = queue[road.count - 1].x, queue[road.count - 1].v
        move_all(road, queue, p)
        retire(road, queue, p)
    return len(track)
