"""A recording laid on a scenario's road and clock, as the arrays that the kernels read."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from merge_env.errors import InputError
from merge_env.limits import MAX_MAIN_LANES
from merge_env.readers.trajectories.table import (
    RAMP_LANE,
    Mask,
    Rows,
    Trajectories,
    differs,
    merge_rows,
    runs,
)
from merge_env.scenario import Scenario, make_scenario
from merge_env.sim.records import Choice, Count, Record, Records, allocate
from merge_env.sim.world import compile_world

_SMOOTHING = 1.0  # s over which positions are fitted by a parabola
_SHORTEST_LANE = 40.0  # m, of an acceleration lane that has to be guessed
_ELBOW_ROOM = 1.0  # m that a vehicle needs in a lane to count as being in it too


class Sample(Record):
    """A recorded vehicle in one step."""

    x: float
    v: float
    changing: Count  # steps for which it is still in its old lane too
    lane: Choice  # that it is in or is moving into


class Track(Record):
    """A recorded vehicle. Its sample in a step is `samples[offset + step]`."""

    offset: int
    first: int  # step
    end: int
    length: float
    desired_speed: float
    is_cut: bool  # the recording stops with it, so it has not left the road


class Seat(Record):
    """A recorded merge, and then the state of its replay."""

    track: int
    start: int  # the step at which the episode starts
    begin: int  # the step at which the recorded driver begins its change
    next_track: int  # none before it is still to come
    deviation: float  # the ego's greatest from its record, in m
    is_whole: bool  # the record lasts to the trip's end


class Site(NamedTuple):
    samples: Records
    tracks: Records  # in the order of their first steps
    seats: Records  # in the order of their starts, with `begin` at the crossing of the marking
    merges: int  # of cars in the recording, whether or not they have a seat


def car_merges(t: Trajectories) -> Rows:
    """The row of each car's first merge."""
    rows = merge_rows(t)
    rows = rows[t.is_car[rows]]
    return rows[differs(t.id[rows])]


def lay_road(t: Trajectories, scenario: Scenario) -> tuple[Scenario, float]:
    """The scenario with the recording's lanes, and what to add to a recorded x."""
    if not len(rows := car_merges(t)):
        raise InputError(
            "No car merges in the recording: none goes from lane 1, the ramp, to the main road. "
            "Check its lanes, or its centre_line."
        )
    vehicle = np.cumsum(t.is_first)[rows] - 1
    first, last = t.starts[vehicle], np.append(t.starts[1:], len(t))[vehicle] - 1
    if t.acceleration_lane is not None:
        start, end = t.acceleration_lane
    else:  # the stretch that the recorded changes use
        half = round(scenario.lane_change_time / 2 / t.dt)
        done = np.percentile(t.x[np.minimum(rows + half, last)], 95)
        furthest = max(done, t.x[t.lane == RAMP_LANE].max())
        end = math.ceil(_rounded(furthest + scenario.vehicle_length))
        earliest = _rounded(t.x[np.maximum(rows - half, first)].min())
        start = math.floor(min(earliest, end - _SHORTEST_LANE))
    in_view = _rounded(0.9 * (np.median(t.x[last]) - end) - 2)  # not every track reaches the edge
    fitted = make_scenario(
        scenario,
        length=max(scenario.length, end - start),
        acceleration_lane=end - start,
        exit_length=min(scenario.exit_length, max(math.floor(in_view), 0)),
        main_lanes=min(t.main_lanes, MAX_MAIN_LANES),
    )
    return fitted, fitted.length - end


def lay_site(t: Trajectories, scenario: Scenario) -> Site:
    """`scenario` is one that `lay_road` gave."""
    (fitted, shift), merges = lay_road(t, scenario), len(car_merges(t))
    if fitted != scenario:
        raise InputError("The scenario's road is not the recording's. Has the file changed?")
    road_end = float(compile_world(scenario).params["road_end"][0])
    t = dataclasses.replace(t, x=_rounded(t.x + shift))
    inside = (t.x >= -scenario.approach_length) & (t.x <= road_end)
    t = _on_the_clock(t, inside & (t.lane > -scenario.main_lanes), scenario.dt)

    samples, tracks = allocate(Sample, len(t)), allocate(Track, len(t.starts))
    samples["x"], samples["v"], samples["lane"] = t.x, t.v, t.lane
    _spread_changes(samples, t, scenario.steps(scenario.lane_change_time) // 2)
    ends = np.append(t.starts[1:], len(t))
    tracks["first"], tracks["end"] = t.frame[t.starts], t.frame[ends - 1] + 1
    tracks["offset"], tracks["length"] = t.starts - tracks["first"], t.length[t.starts]
    fastest = np.maximum.reduceat(t.v, t.starts)  # in a jam, that says little of a driver's wish
    tracks["desired_speed"] = np.maximum(fastest, max(np.percentile(fastest, 75), 5.0))
    tracks["is_cut"] = ~np.isin(tracks["end"], t.frame)

    rows, ready = car_merges(t), (t.lane == RAMP_LANE) & (t.x >= 0)
    rows, firsts = rows[ready[rows - 1]], runs(ready, t.is_first)[0]
    seats = allocate(Seat, len(rows))
    seats["track"], seats["begin"] = t.id[rows], t.frame[rows]
    seats["is_whole"] = t.x[ends[t.id[rows]] - 1] > scenario.trip_length
    seats["start"] = t.frame[firsts[np.searchsorted(firsts, rows - 1, side="right") - 1]]
    latest_end = np.maximum.accumulate(tracks["end"])
    seats["next_track"] = np.searchsorted(latest_end, seats["start"], side="right")
    return Site(samples, tracks, seats[np.argsort(seats["start"], kind="stable")], merges)


def _rounded(x: Any) -> Any:
    """To nanometres, since the last bits of a fit or a projection depend on the processor.

    A car that starts at x = 0, or stands still, must do so on every one of them.
    """
    return np.round(x, 9)


def _on_the_clock(t: Trajectories, kept: Mask, dt: float) -> Trajectories:
    """At steps of dt from 0, with speeds that fit the positions, and ids in the order of entry."""
    time, window = (t.frame - t.frame.min()) * t.dt, 2 * max(round(_SMOOTHING / dt / 2), 1) + 1
    parts = []
    for first, end in zip(*runs(kept, t.is_first), strict=True):
        own = slice(first, end)
        steps = np.arange(math.ceil(time[first] / dt - 1e-6), int(time[end - 1] / dt + 1e-6) + 1)
        if len(steps) < 2:
            continue
        x, v = (np.interp(steps * dt, time[own], column[own]) for column in (t.x, t.v))
        if len(steps) >= window:
            x, v = (savgol_filter(x, window, 2, order, dt) for order in (0, 1))
        before = first + np.searchsorted(time[own], steps * dt + 1e-6) - 1
        part = {name: getattr(t, name)[before] for name in ("lane", "length", "human", "changing")}
        parts.append(part | {"frame": steps, "x": _rounded(x), "v": np.maximum(_rounded(v), 0)})
    parts.sort(key=lambda part: (part["frame"][0], -part["x"][0]))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    ids = np.repeat(np.arange(len(parts)), [len(part["x"]) for part in parts])
    return Trajectories.from_rows(columns | {"id": ids}, dt=dt)


def _spread_changes(samples: Records, t: Trajectories, half: int) -> None:
    """Put a vehicle into both lanes around each crossing, for as long as there is room in both."""
    span = np.ptp(t.x) + 200

    def key(rows: Rows | slice, lane: Rows) -> np.ndarray:
        return (t.frame[rows] * (MAX_MAIN_LANES + 1) + lane) * span + t.x[rows]

    order = np.argsort(keys := key(slice(None), t.lane.astype(np.intp)))
    keys = keys[order]

    def room(rows: Rows, lane: int) -> int:
        """For how many of the rows on end the lane is free."""
        own = key(rows, np.full(len(rows), lane))
        nearest = np.clip(np.searchsorted(keys, own) - np.c_[[1, 0]], 0, len(keys) - 1)
        between = abs(keys[nearest] - own) - (t.length[order[nearest]] + t.length[rows]) / 2
        return int(np.argmin(np.append(between.min(axis=0, initial=np.inf) > _ELBOW_ROOM, False)))

    edges = np.append(np.flatnonzero(differs(t.id, t.lane)), len(t))
    for previous, row, following in zip(edges, edges[1:], edges[2:], strict=False):
        if t.is_first[row]:
            continue
        # Two changes of one vehicle share the time between them.
        early = row - previous if t.is_first[previous] else (row - previous) // 2
        before = room(row - 1 - np.arange(min(half, early)), t.lane[row])
        after = room(row + np.arange(min(half, (following - row) // 2)), t.lane[row - 1])
        samples["lane"][row - before : row] = t.lane[row]
        samples["changing"][row - before : row + after] = np.arange(before + after, 0, -1)
