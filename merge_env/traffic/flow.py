"""What the stream as a whole does: flow against density, breakdown, and the waves of a jam."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from merge_env.readers.trajectories.table import RAMP_LANE, Floats, Mask, Trajectories

JAMMED = 60 / 3.6  # m/s; traffic that is slower on average is congested
_MINUTE = 60.0  # s
_BREAKDOWN_MINUTES = 5  # of congestion make a breakdown, and so many before it give the capacity
_PAST_THE_MERGE = 150.0  # m beyond the ramp's end, where vehicles are counted
_WAVE_CELL = (50.0, 2.0)  # m and s
_WAVE_BASE = 4  # cells of road over which a wave is timed
_LONGEST_LAG = 120.0  # s
_LEAST_LIKENESS, _LEAST_SWING = 0.3, 0.5  # a correlation and m/s; below either, no waves


class Cells(NamedTuple):
    """Edie's measures, with a row for each stretch of road and a column for each period."""

    flow: Floats  # veh/h
    density: Floats  # veh/km
    speed: Floats  # m/s; NaN where nobody drove


class Breakdown(NamedTuple):
    """Flows past the merge, in veh/h for each main lane. They are NaN if there was no breakdown."""

    time: float  # s after the first frame
    capacity: float  # in the five minutes before
    discharge: float  # out of the jam


def cells(
    t: Trajectories, rows: Mask, span: tuple[float, float], size: tuple[float, float]
) -> Cells:
    """The flow and the density of some rows, in whole cells of `size` (m, s) within `span` (m)."""
    shape = (max(int((span[1] - span[0]) / size[0] + 1e-9), 0), int(t.duration / size[1] + 1e-9))
    first = t.frame.min() if len(t) else 0
    stretch = np.floor((t.x[rows] - span[0]) / size[0]).astype(np.intp)
    period = ((t.frame[rows] - first) * t.dt / size[1] + 1e-9).astype(np.intp)
    inside = (stretch >= 0) & (stretch < shape[0]) & (period < shape[1])
    cell, count = (stretch * shape[1] + period)[inside], shape[0] * shape[1]
    spent = np.bincount(cell, minlength=count).reshape(shape) * t.dt
    driven = np.bincount(cell, t.v[rows][inside], count).reshape(shape) * t.dt
    speed = np.divide(driven, spent, out=np.full(shape, np.nan), where=spent > 0)
    area = size[0] * size[1]
    return Cells(3600 * driven / area, 1000 * spent / area, speed)


def main_road(t: Trajectories, span: tuple[float, float], size: tuple[float, float]) -> Cells:
    """The mean over the main lanes."""
    flow, density, speed = cells(t, t.lane != RAMP_LANE, span, size)
    return Cells(flow / t.main_lanes, density / t.main_lanes, speed)


def passing_times(t: Trajectories, x: float) -> Floats:
    """When vehicles pass a point, in s after the first frame."""
    passes = (t.x[:-1] < x) & (t.x[1:] >= x) & ~t.is_first[1:]
    return (t.frame[1:][passes] - t.frame.min()) * t.dt if passes.any() else np.empty(0)


def breakdown(t: Trajectories) -> Breakdown:
    """The first breakdown of free flow on the main road, beside the ramp or just before it."""
    if t.acceleration_lane is None or not len(t):
        return Breakdown(np.nan, np.nan, np.nan)
    start, end = t.acceleration_lane
    stretch = end - start
    speed = main_road(t, (start - stretch, end), (stretch, _MINUTE)).speed
    jammed, n = np.any(speed < JAMMED, axis=0), _BREAKDOWN_MINUTES
    minute = next((m for m in range(len(jammed) - n + 1) if jammed[m : m + n].all()), 0)
    if minute < n:
        return Breakdown(np.nan, np.nan, np.nan)
    passed = (passing_times(t, end + _PAST_THE_MERGE) // _MINUTE).astype(np.intp)
    flow = np.bincount(passed, minlength=len(jammed))[: len(jammed)] * 60 / t.main_lanes
    # In its first minute a jam is still forming, and in its last it may have run dry.
    last = minute + int(np.argmin(np.append(jammed[minute:], False)))
    capacity, discharge = flow[minute - n : minute].mean(), flow[minute + 1 : last - 1].mean()
    return Breakdown(minute * _MINUTE, float(capacity), float(discharge))


def wave_speed(t: Trajectories) -> float:
    """How fast changes of speed travel upstream in the jam before the ramp, in km/h.

    It is the distance between two points over the delay at which their speeds are most alike.
    It is negative for waves that move with the traffic, and NaN without a jam or without waves.
    """
    if not len(t):
        return np.nan
    end = t.acceleration_lane[0] if t.acceleration_lane else t.x.max()
    lags = np.arange(-(most := int(_LONGEST_LAG / _WAVE_CELL[1])), most + 1)
    products, squares, seen = np.zeros(len(lags)), 0.0, 0
    for lane in range(0, -t.main_lanes, -1):
        swings = _swings(cells(t, t.lane == lane, (t.x.min(), end), _WAVE_CELL).speed)
        upstream, downstream = swings[:-_WAVE_BASE], swings[_WAVE_BASE:]
        padded, periods = np.pad(upstream, ((0, 0), (most, most))), swings.shape[1]
        products += [np.vdot(padded[:, most + lag :][:, :periods], downstream) for lag in lags]
        squares += (np.vdot(upstream, upstream) + np.vdot(downstream, downstream)) / 2
        seen += int(np.count_nonzero(upstream))
    best = int(np.argmax(products))
    if squares < _LEAST_SWING**2 * seen:
        return np.nan
    if not 0 < best < len(lags) - 1 or products[best] <= _LEAST_LIKENESS * squares:
        return np.nan
    before, peak, after = products[best - 1 : best + 2]
    lag = lags[best] + (after - before) / (2 * (2 * peak - before - after))  # a parabola's top
    return float(3.6 * _WAVE_BASE * _WAVE_CELL[0] / (lag * _WAVE_CELL[1])) if lag else np.nan


def _swings(speed: Floats) -> Floats:
    """The speed about its mean over some minutes, and 0 where these were not all congested."""
    if not speed.size:
        return speed
    seen, window = np.isfinite(speed), int(4 * _MINUTE / _WAVE_CELL[1])
    sums, counts = (uniform_filter1d(x, window) for x in (np.nan_to_num(speed), seen * 1.0))
    mean = np.where(counts > 0.25, sums / np.maximum(counts, 0.25), np.inf)
    return np.where(seen & (maximum_filter1d(mean, window // 2) < JAMMED), speed - mean, 0.0)
