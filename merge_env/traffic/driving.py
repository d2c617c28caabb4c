"""What single drivers do: how they merge, how closely they follow, and how fast they go alone.

Each measure is defined as in the source of the real figure that it is held against. So it counts
cars and vans, not trucks, and a time gap is from bumper to bumper, over the rear car's speed.
"""

from typing import NamedTuple

import numpy as np

from merge_env.readers.trajectories.table import (
    RAMP_LANE,
    Floats,
    Mask,
    Rows,
    Trajectories,
    differs,
    merge_rows,
    runs,
)

STOPPED = 1.0  # m/s
_IN_VIEW = 200.0  # m; it stands for the edge of a drone's picture, which ends the real gaps
_LEAST_SPEED = 0.5  # m/s by which a distance is divided
_FOLLOWING = 100.0  # m within which a car follows the next
_STEADY_TIME, _STEADY_CLOSING, _STEADY_SPEED = 10.0, 1.0, 15.0
_QUEUE_TIME, _QUEUE_SPEEDS = 15.0, (5.0, 14.0)
_FREE_DISTANCE, _FREE_TIME = 150.0, 2.0


class Merges(NamedTuple):
    """Each merge, in the first frame with the centre across the marking. NaN is for unknown."""

    id: Rows
    time: Floats
    x: Floats
    speed: Floats
    lane_used: Floats  # the share of the acceleration lane
    time_gap_ahead: Floats
    time_gap_behind: Floats
    duration: Floats  # of the lane change


def merges(t: Trajectories) -> Merges:
    rows = merge_rows(t)
    rows = rows[t.is_car[rows]]
    start, end = t.acceleration_lane or (np.nan, np.nan)
    return Merges(
        id=t.id[rows],
        time=t.frame[rows] * t.dt,
        x=t.x[rows],
        speed=t.v[rows],
        lane_used=np.clip((t.x[rows] - start) / (end - start), 0, 1),
        time_gap_ahead=_time_gaps(t, rows),
        time_gap_behind=np.where(t.behind[rows] >= 0, _time_gaps(t, t.behind[rows]), np.nan),
        duration=_change_times(t, rows),
    )


def ramp_stops(t: Trajectories) -> Mask:
    """For each vehicle that was on the ramp, whether it stopped there."""
    on_ramp = t.lane == RAMP_LANE
    return np.isin(np.unique(t.id[on_ramp]), t.id[on_ramp & (t.v < STOPPED)])


def steady_time_gaps(t: Trajectories) -> Floats:
    """The median time gap of each spell in which a car held its place behind another, at speed."""
    steady = _behind_a_car(t) & (t.v > _STEADY_SPEED)
    steady &= abs(t.v[t.ahead] - t.v) < _STEADY_CLOSING
    return _median_time_gaps(t, steady, _STEADY_TIME)


def queue_time_gaps(t: Trajectories) -> Floats:
    """The same for each spell in which a car followed another at about 8 m/s on the main road."""
    slow = (t.v >= _QUEUE_SPEEDS[0]) & (t.v <= _QUEUE_SPEEDS[1]) & (t.lane != RAMP_LANE)
    return _median_time_gaps(t, slow & _behind_a_car(t), _QUEUE_TIME)


def free_speeds(t: Trajectories) -> Floats:
    """Each car's median speed on the main road while nobody is near ahead: its desired speed."""
    rows = np.flatnonzero(t.is_car & (t.lane != RAMP_LANE) & (t.distance > _FREE_DISTANCE))
    cars = np.split(t.v[rows], np.flatnonzero(differs(t.id[rows]))[1:])
    return np.array([np.median(v) for v in cars if len(v) >= _FREE_TIME / t.dt - 1e-6])


def _behind_a_car(t: Trajectories) -> Mask:
    return t.is_car & (t.distance < _FOLLOWING) & t.is_car[t.ahead]


def following_spells(t: Trajectories, holds: Mask, least: float) -> list[slice]:
    """The runs of at least so many seconds in which something holds, behind one leader."""
    spells = zip(*runs(holds, differs(t.id, t.id[t.ahead], t.lane)), strict=True)
    return [slice(first, end) for first, end in spells if (end - first) * t.dt >= least - 1e-6]


def _median_time_gaps(t: Trajectories, holds: Mask, least: float) -> Floats:
    spells = following_spells(t, holds, least)
    return np.array([np.median(t.distance[spell] / t.v[spell]) for spell in spells])


def _time_gaps(t: Trajectories, rows: Rows) -> Floats:
    distance = t.distance[rows]
    return np.where(distance <= _IN_VIEW, distance / np.maximum(t.v[rows], _LEAST_SPEED), np.nan)


def _change_times(t: Trajectories, rows: Rows) -> Floats:
    """How long the change around each row lasts, if it was seen whole and no other joins it."""
    firsts, ends = runs(t.changing, t.is_first)
    if not len(firsts):
        return np.full(len(rows), np.nan)
    run = np.searchsorted(firsts, rows, side="right") - 1
    first, end = firsts[run], ends[run]
    whole = t.changing[rows] & ~t.is_first[first] & ~np.append(t.is_first, True)[end]
    crossings = np.cumsum(differs(t.lane))
    alone: Mask = crossings[end - 1] - crossings[first] == 1
    return np.where(whole & alone, (end - first) * t.dt, np.nan)
