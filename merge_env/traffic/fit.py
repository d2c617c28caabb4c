"""Fitting `Drivers` to trajectories.

Car following is fitted by driving the model behind each recorded leader, and comparing distances.
The other traits are read from distributions. A trait that the trajectories say too little about
keeps its value.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from merge_env.readers.trajectories.table import (
    RAMP_LANE,
    Floats,
    Mask,
    Trajectories,
    differs,
    merge_rows,
)
from merge_env.scenario import Scenario
from merge_env.scenario.drivers import SPREADS, Drivers, Spread, skew_of
from merge_env.sim.compiler import entry_point
from merge_env.sim.records import Records
from merge_env.sim.roads.freeway.drivers import Style, following, free_road
from merge_env.sim.vehicle.dynamics import clip, distance
from merge_env.sim.world import compile_world
from merge_env.traffic import driving

_SHORTEST, _LONGEST = 10.0, 30.0  # s of one event
_MOST_EVENTS, _FEWEST = 300, 15
_FARTHEST = 3.5  # s; with a longer time gap a driver does not follow
_SETTLING = 20.0  # s
_OPEN = 1.0  # s on both sides of a merger who did not have to wait for its gap
_TIME_GAPS = np.geomspace(0.2, 3.5, 16)  # s
_ZEAL = (0.0, 1.0, 20.0)  # m/s by which a driver may wish to go faster than it ever did
_SHARES = np.linspace(0.05, 0.8, 16)  # above them are drivers who were hindered, or not following
_FREE_TIME, _CRUISING = 3.0, 0.15  # s without a leader, and m/s² within which a speed is held
_ALONE = 4.0  # s; a leader who is further ahead has no effect on a driver
_MATCHED = 0.5  # m/s within which a follower keeps to its leader's speed
_SLOW = 10.0  # m/s; only below it can the standstill gap be told from the time gap
_SHARED = {"standstill_gap": (0.5, 10), "comfortable_braking": (0.5, 6), "acceleration": (0.3, 4)}


class Events(NamedTuple):
    """Spells of car following, one after another. Event k has the rows from `edges[k]`."""

    distance: Floats  # from bumper to bumper
    v: Floats
    v_ahead: Floats
    edges: NDArray[np.int64]
    dt: float

    @classmethod
    def of(cls, events: Sequence[NDArray[Any]], dt: float) -> "Events":
        """From an array for each event, with the columns distance, speed and the leader's speed."""
        columns = np.concatenate([np.empty((0, 3)), *events]).T.copy()
        return cls(*columns, np.cumsum([0, *map(len, events)]), dt)  # type: ignore[call-arg]


class Fit(NamedTuple):
    traits: dict[str, Any]  # those that were fitted
    evidence: dict[str, str]  # for each, what it rests on


def fit_drivers(t: Trajectories, scenario: Scenario) -> Fit:
    """The traits of the scenario's drivers that the trajectories tell."""
    t, fit = t.thinned(scenario.dt), Fit({}, {})
    top = float(compile_world(scenario).params["speed_scale"][0])

    def note(count: int, what: str, **traits: Any) -> None:
        fit.traits.update(traits)
        fit.evidence.update(dict.fromkeys(traits, f"{count:,} {what}"))

    events = following_events(t)
    if (count := len(events.edges) - 1) >= _FEWEST:
        note(count, "spells of car following", **fit_following(events, scenario))
    fastest, is_free = _top_speeds(t, scenario.drivers.keeping_up)
    if (count := int(is_free.sum())) >= _FEWEST:
        wishes = _censored_quantiles(fastest, is_free) / top
        note(count, "cars on a free road", desired_speed=_spread("desired_speed", wishes))
    if len(starts := _merge_starts(t, scenario)) >= _FEWEST:
        early = _SHARES[_SHARES <= 0.5]  # many of the later ones have waited for their gap
        width, low = np.polyfit(early, np.quantile(starts, early), 1)
        spread = _within("merge_start", np.array([low, low + width]))
        note(len(starts), "merges into open gaps", merge_start=spread)
    humans = t.starts[t.human[t.starts]]
    lengths, is_car = t.length[humans], t.is_car[humans]
    if len(lengths) >= _FEWEST:
        note(len(lengths), "vehicles", truck_share=round(float(np.mean(~is_car)), 3))
    if len(trucks := lengths[~is_car]) >= _FEWEST:
        note(len(trucks), "trucks", truck_length=round(min(float(np.median(trucks)), 40), 1))
    return fit


def following_events(t: Trajectories) -> Events:
    """The spells in which a human in a car follows one vehicle on the main road."""
    near = t.distance < np.maximum(_FARTHEST * t.v, 15)
    holds = near & (t.distance > 0) & (t.lane != RAMP_LANE) & t.human & t.is_car
    # After a lane change both drivers put up with a shorter gap for a while.
    changed = np.where(t.changing | (differs(t.lane) & ~t.is_first), np.arange(len(t)), -1)
    last = np.maximum.accumulate(changed)
    unsettled = (last >= 0) & (t.id[last] == t.id) & (t.time - t.time[last] < _SETTLING)
    holds &= ~unsettled & ~unsettled[t.ahead]
    spells, most = driving.following_spells(t, holds, _SHORTEST), round(_LONGEST / t.dt)
    spells = spells[:: len(spells) // _MOST_EVENTS + 1]
    rows = (np.arange(spell.start, spell.stop)[-most:] for spell in spells)
    return Events.of(
        [np.column_stack([t.distance[k], t.v[k], t.v[t.ahead[k]]]) for k in rows], t.dt
    )


def fit_following(events: Events, scenario: Scenario) -> dict[str, Any]:
    """Each event has a time gap and a desired speed of its own. All share the other traits."""
    drivers, count = scenario.drivers, len(events.edges) - 1
    fastest = np.maximum.reduceat(events.v, events.edges[:-1])
    is_slow = np.minimum.reduceat(events.v, events.edges[:-1]) < _SLOW
    kept = [] if is_slow.sum() >= _FEWEST else [drivers.standstill_gap]

    def errors(shared: Floats) -> Floats:
        """By event, time gap and desired speed."""
        styles = np.empty((count, len(_TIME_GAPS), len(_ZEAL), 5))
        styles[..., 0], styles[..., 1] = fastest[:, None, None] + _ZEAL, _TIME_GAPS[:, None]
        styles[..., 2:] = [*kept, *shared][::-1]
        return _errors(events, styles.reshape(count, -1, 5), scenario).reshape(styles.shape[:-1])

    def cost(logs: Floats) -> float:
        return float(np.mean(np.sqrt(_lowest(errors(np.exp(logs)).min(axis=2) ** 2)[1])))

    bounds = np.log(list(_SHARED.values()))[len(kept) :]
    usual = drivers.standstill_gap, drivers.comfortable_braking, _median(drivers.acceleration)
    first = np.clip(np.log(usual)[len(kept) :], bounds[:, 0] + 0.01, bounds[:, 1] - 0.41)
    simplex = first + 0.4 * np.eye(len(first) + 1, len(first), -1)
    search = {"initial_simplex": simplex, "xatol": 0.03, "maxfev": 70}
    shared = np.exp(minimize(cost, first, method="Nelder-Mead", bounds=bounds, options=search).x)
    by_gap = errors(shared).min(axis=2)
    time_gaps, least = _lowest(by_gap**2)
    # If a much shorter time gap explains it as well, the driver was only going at its own speed.
    is_held_up = by_gap[:, 0] > np.maximum(2 * np.sqrt(least), 1.0)
    time_gaps = time_gaps[is_held_up] if is_held_up.sum() >= _FEWEST else time_gaps
    traits = dict(zip(list(_SHARED)[len(kept) :], np.round(shared, 2).tolist(), strict=True))
    scale = traits["acceleration"] / _median(drivers.acceleration)
    return traits | {
        "time_gap": _spread("time_gap", np.quantile(time_gaps, _SHARES)),
        "acceleration": _within("acceleration", np.multiply(drivers.acceleration, scale)),
    }


def distance_errors(events: Events, scenario: Scenario, drivers: Drivers) -> Floats:
    """For each event, the root mean square error in m of the median driver of a set."""
    scenario = dataclasses.replace(scenario, drivers=drivers)
    top = float(compile_world(scenario).params["speed_scale"][0])
    style = [top * _median(drivers.desired_speed), _median(drivers.time_gap)]
    style += [_median(drivers.acceleration), drivers.comfortable_braking, drivers.standstill_gap]
    return _errors(events, np.tile(style, (len(events.edges) - 1, 1, 1)), scenario)[:, 0]


def _errors(events: Events, styles: Floats, scenario: Scenario) -> Floats:
    errors, hold = np.empty(styles.shape[:2]), round(scenario.drivers.reaction_delay / events.dt)
    _drive_behind(compile_world(scenario).params, events, styles, max(hold, 1), errors)
    return errors


@entry_point
def _drive_behind(params: Records, e: Events, styles: NDArray, hold: int, errors: NDArray) -> None:
    """Drive each event with each of its styles, deciding in every `hold`-th frame."""
    p = params[0]
    for k in range(styles.shape[0]):
        first, end = e.edges[k], e.edges[k + 1]
        for n in range(styles.shape[1]):
            s = styles[k, n]
            style, v = Style(s[0], s[1], s[2], s[3], s[4]), e.v[first]
            u = gained = squares = 0.0
            for row in range(first, end - 1):
                if (row - first) % hold == 0:
                    u_ahead = (e.v_ahead[row] - e.v_ahead[max(row - 1, first)]) / e.dt
                    u = following(e.distance[row] - gained, v, e.v_ahead[row], u_ahead, style, p)
                    u = clip(min(u, free_road(v, style)), p.u_min, p.u_max)
                gained += distance(v, u, e.dt) - (e.v[row] + e.v[row + 1]) / 2 * e.dt
                v, squares = max(v + u * e.dt, 0.0), squares + gained**2
            errors[k, n] = math.sqrt(squares / (end - first))


def _lowest(squares: Floats) -> tuple[Floats, Floats]:
    """For each event the best time gap and its squared error, from a parabola through three."""
    best = np.clip(squares.argmin(axis=1), 1, len(_TIME_GAPS) - 2)
    before, at, after = (squares[np.arange(len(best)), best + k] for k in (-1, 0, 1))
    slope, bend = (after - before) / 2, np.maximum(before + after - 2 * at, 1e-12)
    step = np.clip(-slope / bend, -1, 1)
    gaps = np.exp(np.interp(best + step, np.arange(len(_TIME_GAPS)), np.log(_TIME_GAPS)))
    return gaps, np.maximum(at + slope * step + bend * step**2 / 2, 1e-4)


def _top_speeds(t: Trajectories, keeping_up: float) -> tuple[Floats, Mask]:
    """Each human car's desired speed, and whether that is exact or only a lower bound.

    It is exact if the car held its top speed with nobody near, or with a leader of another speed.
    """
    before = np.maximum(np.arange(len(t)) - max(round(_FREE_TIME / t.dt), 1), 0)
    alone = t.distance > _ALONE * t.v
    free = (alone | (abs(t.v[t.ahead] - t.v) > _MATCHED)) & (t.lane != RAMP_LANE)
    free &= (
        free[before] & (t.id[before] == t.id) & (abs(t.v - t.v[before]) < _CRUISING * _FREE_TIME)
    )
    fastest, vehicle = np.maximum.reduceat(t.v, t.starts), np.cumsum(t.is_first) - 1
    is_exact = np.logical_or.reduceat(free & (t.v > fastest[vehicle] - 1), t.starts)
    wishes = np.maximum.reduceat(t.v - keeping_up * ~(alone & alone[before]), t.starts)
    cars = (t.human & t.is_car)[t.starts]
    return wishes[cars], is_exact[cars]


def _censored_quantiles(values: Floats, is_exact: Mask) -> Floats:
    """By Kaplan and Meier: fast drivers are held up most, and then show only a lower bound."""
    order = np.argsort(values)
    below = 1 - np.cumprod(1 - is_exact[order] / np.arange(len(values), 0, -1))
    return values[order][np.minimum(np.searchsorted(below, _SHARES), len(values) - 1)]


def _merge_starts(t: Trajectories, scenario: Scenario) -> Floats:
    """Where changes begin, in the terms of `Drivers.merge_start`, if no car was in the way."""
    if t.acceleration_lane is None:
        return np.empty(0)
    rows, (start, end) = merge_rows(t), t.acceleration_lane
    vehicle = np.cumsum(differs(t.id))[rows] - 1
    begins = np.maximum(rows - round(scenario.lane_change_time / 2 / t.dt), t.starts[vehicle])
    usable = max(end - start - scenario.vehicle_length / 2 - scenario.drivers.run_up, 1)
    nearest = np.minimum(t.distance[rows], np.append(t.distance, np.inf)[t.behind[rows]])
    chosen = t.human[rows] & t.is_car[rows] & (nearest > _OPEN * t.v[rows])
    return ((t.x[begins] - start) / usable)[chosen]


def _median(spread: Spread) -> float:
    return spread[0] + 0.5 ** skew_of(spread) * (spread[-1] - spread[0])


def _spread(name: str, quantiles: Floats) -> Spread:
    """The (low, median, high) that comes nearest to these quantiles at `_SHARES`."""

    def misfit(x: Floats) -> Floats:
        return x[0] + x[1] * _SHARES ** x[2] - quantiles

    guess = [quantiles[0], np.ptp(quantiles) + 1e-3, 1]
    bounds = [-np.inf, 0, 0.3], [np.inf, np.inf, 4]
    low, width, skew = least_squares(misfit, guess, bounds=bounds).x
    return _within(name, np.array([low, low + width * 0.5**skew, low + width]))


def _within(name: str, spread: Floats) -> Spread:
    ends = np.round(np.clip(spread, *SPREADS[name]), 2).tolist()
    return tuple(ends if len(set(ends)) == 3 else (ends[0], ends[-1]))
