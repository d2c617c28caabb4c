"""`gap_seeker`'s search: price the way into each gap in sight, and take the cheapest.

A way into a gap is a time, a speed and a place for the lane change, reached with a linear control.
Its price is β·t + ∫u²/2 to the trip's end, plus charges for what may go wrong. The other vehicles
are expected to hold their accelerations for a moment, and then their speeds. Nothing is
remembered from one step to the next.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.guard import most_travel
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import Params
from merge_env.sim.roads.freeway.gate import margin_ahead, margin_behind, sure_ahead
from merge_env.sim.roads.freeway.observation import (
    AHEAD,
    BEHIND,
    FIRST_AHEAD,
    FIRST_BEHIND,
    extra_length,
    read_sighting,
)
from merge_env.sim.steering import chooses
from merge_env.sim.vehicle.dynamics import clip
from merge_env.sim.vehicle.plan import final_speed
from merge_env.sim.vehicle.sensing import Neighbour, exactly, just_now, moved, nobody, present

_BETAS = 0.1, 50.0  # so that it neither dawdles into a timeout nor divides by infinity
_SOONEST, _LATEST, _TIMES, _SPEEDS = 0.5, 32.0, 7, 4  # the first grid of lane changes
_REFINEMENTS = 12
_IMPOSSIBLE = 20.0  # the price of a metre that the road or the vehicle does not allow
_BELOW_LIMIT = 0.2  # m/s


class Constants(NamedTuple):
    """benchmarks/tune_gap_seeker.py tunes them. Prices are in the units of ∫u²/2."""

    spare_ahead: float = 2.5  # m more than the lane change needs
    spare_behind: float = 3.7
    doubt: float = 0.16  # m more on each side, for each second until the change
    spare_start: float = 4.7  # m into the acceleration lane
    spare_end: float = 5.6  # m more than stopping before the ramp's end needs
    short_ahead: float = 2.0  # the price of a metre that a gap lacks
    short_behind: float = 5.2
    short_lateness: float = 3.2  # how many times more that is at the acceleration lane's end
    unseen: float = 51.0  # the most that it costs to count on road that is out of sight
    unseen_scale: float = 190.0  # m of such road that cost half of that
    lateness: float = 8.3  # the price of changing at the acceleration lane's end, and not its start
    unseen_lateness: float = 28.0  # the same again, on road that is out of sight
    haste: float = 1.6  # the weight of the time until the change
    progress: float = 0.7  # the share of a metre's worth on a free road that counts before it
    rolling: float = 39.0  # the price of waiting at a roll, with no gap in mind
    rolling_lateness: float = 22.0
    rolling_effort: float = 0.28  # times v³ over the road left, for slowing down to that roll
    rolling_time: float = 22.0  # s that the road left would last at the speed of that roll
    rolling_response: float = 20.0  # s in which it would reach that speed, far from the end
    hold_ahead: float = 3.1  # s for which a vehicle ahead keeps its acceleration
    hold_behind: float = 4.9
    spare_headway: float = 0.84  # m, in following
    reaction: float = 1.8  # s, the nearest horizon in following
    approach: float = 0.35  # 1/s, how fast the room to stop behind a leader may shrink
    end_approach: float = 1.6  # the same for the ramp's end
    # The rest are for a chosen lane change.
    finishing: float = 0.75  # the share of a change's time for which it must have road left
    calm: float = 2.0  # m/s², the most braking that its new leader may ask for
    skip_braking: float = 0.64  # m/s² with which it would stop at the end, as it drives past a jam
    skip_end: float = 41.0  # m before that end from which it skips no more
    skip_gain: float = 3.7  # m/s by which the main lane must be slower
    skip_response: float = 9.5  # s
    overtaking: float = 3.3  # the least gain for which it changes between main lanes
    lane_time: float = 12.0  # s over which it judges a lane's speed
    lane_price: float = 0.91  # of each m/s of that


class Change(NamedTuple):
    price: float
    u: float  # the control with which the way to it starts


@kernel
def time_weight(p: Params) -> float:
    return clip(p.beta, _BETAS[0], _BETAS[1])


@kernel
def top_speed(x: float, v: float, p: Params) -> float:
    """At which the optimal trip on a free road ends."""
    free = final_speed(v, max(p.trip_length - x, 1.0), time_weight(p))
    return min(free, max(p.v_max - _BELOW_LIMIT - p.accel_noise, p.v_max / 2))


@kernel
def free_control(v: float, top: float, p: Params) -> float:
    return math.sqrt(2 * time_weight(p) * max(top - v, 0.0) / top)


@kernel
def foreseen(other: Neighbour, t: float, hold: float, p: Params) -> tuple[float, float]:
    """Its position and speed in t seconds."""
    held = min(t, hold)
    v = clip(other.v + other.u * held, 0.0, max(p.v_max, other.v))
    return other.x + v * t - (v - other.v) * held / 2, v


@kernel
def rest_of_trip(x: float, v: float, top: float, x_lead: float, v_lead: float, p: Params) -> float:
    """The price from a lane change on: that of a free road, unless the leader is in the way."""
    left, beta, gain = p.trip_length - x, time_weight(p), max(top - v, 0.0)
    u = free_control(v, top, p)
    price = beta * left / top + 2 / 3 * gain * u
    if x_lead < math.inf:
        v_lead = max(v_lead, top / 2)  # a jam does not last
        t = (p.trip_length + p.min_gap - x_lead) / v_lead + p.reaction_time
        if t > left / top + gain * u / (3 * beta):
            price = max(price, beta * t + 1.5 * (left - v * t) ** 2 / t**3)
    return price


@kernel
def _least_mean(first: float, last: float) -> float:
    """The lowest mean of a parabola between these values that stays above zero."""
    return (first + last - math.sqrt(first * last)) / 3


@kernel
def _lateness(x: float, p: Params) -> float:
    return max(x - p.road.lane_start, 0.0) / (p.road.dead_end - p.road.lane_start)


@kernel
def _roll(s: Situation, top: float, c: Constants, p: Params) -> Change:
    """Use the road up slowly, until a gap comes or a driver opens one."""
    left = max(s.dead_end - s.x, 1.0)
    price = c.rolling + c.rolling_lateness * _lateness(s.x, p) + c.rolling_effort * s.v**3 / left
    speed = left / c.rolling_time
    u = (speed - s.v) * (1 / c.rolling_response + s.v / left)
    return Change(price + time_weight(p) * (p.trip_length - s.x) / top, u)


@kernel
def _farthest_behind(x_lead: float, v: float, v_lead: float, p: Params) -> float:
    """The farthest x at which a change behind a leader is allowed."""
    if chooses(p):
        return sure_ahead(exactly(0.0, v, p), just_now(x_lead, v_lead), True, p)
    return margin_ahead(x_lead, v, v_lead, p)


@kernel
def _as_follower(row: NDArray, k: int, other: Neighbour, p: Params) -> Neighbour:
    """An observation gives a truck's nearer end, and the gap ahead of it begins at its front."""
    return moved(other, extra_length(row, k, p)) if k < FIRST_BEHIND else other


@kernel
def _as_leader(row: NDArray, k: int, other: Neighbour, p: Params) -> Neighbour:
    return other if k < FIRST_BEHIND else moved(other, -extra_length(row, k, p))


@routine
def _change(
    t: float,
    v: float,
    s: Situation,
    gap: tuple[Neighbour, Neighbour],
    edge: float,
    top: float,
    c: Constants,
    p: Params,
) -> Change:
    """The best lane change into a gap in t seconds at speed v. Nothing is seen behind `edge`."""
    (ahead, behind), x_lead, v_lead, front = gap, math.inf, top, math.inf
    if present(ahead):
        x_lead, v_lead = foreseen(ahead, t, c.hold_ahead, p)
        front = _farthest_behind(x_lead, v, v_lead, p) - c.spare_ahead - c.doubt * t
    x_rear, v_rear = edge + v_lead * t, v_lead
    if present(behind):
        x_rear, v_rear = foreseen(behind, t, c.hold_behind, p)
    rear = c.spare_behind + c.doubt * t - margin_behind(-x_rear, v, v_rear, p)

    limit = max(p.v_max, s.v)
    nearest = max(s.x + t * _least_mean(s.v, v), p.road.lane_start + c.spare_start)
    stop = max(most_travel(v, math.inf, p), (p.reaction_time + 1) * v) + c.spare_end
    if chooses(p):
        stop = max(stop, c.finishing * v * p.road.change_steps * p.dt + c.spare_end)
    farthest = s.x + t * (limit - _least_mean(limit - s.v, limit - v))
    farthest = min(farthest, max(p.road.dead_end - stop, s.x))
    even = s.x + (s.v + v) / 2 * t  # where a constant control leads
    x = even + c.progress * time_weight(p) / top * t**3 / 12
    x = min(max(x, rear) if present(behind) else x, front)
    x = min(max(x, nearest), farthest)

    late, short = _lateness(x, p), max(rear - x, 0.0)
    dearer = 1 + c.short_lateness * late
    price = c.haste * time_weight(p) * t + (v - s.v) ** 2 / (2 * t) + 6 * (x - even) ** 2 / t**3
    price += rest_of_trip(x, v, top, x_lead, v_lead, p) + c.lateness * late
    price += _IMPOSSIBLE * max(nearest - x, 0.0) + dearer * c.short_ahead * max(x - front, 0.0)
    if present(behind):
        price += dearer * c.short_behind * short
    else:
        price += (c.unseen + c.unseen_lateness * late) * short / (short + c.unseen_scale)
    return Change(price, (v - s.v) / t + 6 * (x - even) / t**2)


@kernel
def _best_change(
    s: Situation, gap: tuple[Neighbour, Neighbour], edge: float, top: float, c: Constants, p: Params
) -> Change:
    """Search a grid of times and speeds, and then ever nearer round its best point."""
    best, best_t, best_v = Change(math.inf, 0.0), _SOONEST, 0.0
    factor, step, t = (_LATEST / _SOONEST) ** (1 / (_TIMES - 1)), top / _SPEEDS, _SOONEST
    for _ in range(_TIMES):
        for k in range(_SPEEDS + 1):
            v = (k + 0.5) * step if k < _SPEEDS else min(s.v, top)
            change = _change(t, v, s, gap, edge, top, c, p)
            if change.price < best.price:
                best, best_t, best_v = change, t, v
        t *= factor
    factor, step = math.sqrt(factor), step / 2
    for _ in range(_REFINEMENTS):
        from_t, from_v = best_t, best_v
        for t in (max(from_t / factor, _SOONEST), from_t, min(from_t * factor, _LATEST)):
            for v in (max(from_v - step, 0.0), from_v, min(from_v + step, top)):
                change = _change(t, v, s, gap, edge, top, c, p)
                if change.price < best.price:
                    best, best_t, best_v = change, t, v
        if best_t == from_t and best_v == from_v:
            factor, step = math.sqrt(factor), step / 2
    return best


@kernel
def seek(row: NDArray, s: Situation, c: Constants, p: Params) -> float:
    """The control towards the cheapest gap. The vehicles in sight are taken from the front."""
    top = top_speed(0.0, s.v, p)
    best = _roll(s, top, c, p)
    ahead = read_sighting(row, FIRST_AHEAD + AHEAD - 1, s.x, s.v, p)
    for k in range(1 - AHEAD, BEHIND + 1):
        sighting = FIRST_AHEAD - 1 - k if k < 0 else FIRST_BEHIND + min(k, BEHIND - 1)
        behind, edge = read_sighting(row, sighting, s.x, s.v, p), s.x - p.road.sight
        if k == BEHIND:
            behind, edge = nobody(), ahead.x
        if k < 0 and not present(behind):
            continue
        if not (present(ahead) and present(behind)) or _worth_a_look(ahead, behind, p):
            change = _best_change(
                s, (ahead, _as_follower(row, sighting, behind, p)), edge, top, c, p
            )
            if change.price < best.price:
                best = change
        if not present(behind):
            break
        ahead = _as_leader(row, sighting, behind, p)
    return best.u


@kernel
def _worth_a_look(ahead: Neighbour, behind: Neighbour, p: Params) -> bool:
    """Whether a gap holds a headway at least, or is about to."""
    length = ahead.x - behind.x + _LATEST / 4 * max(ahead.v - behind.v - behind.u, 0.0)
    return (
        length
        > 2 * p.min_gap + (p.road.response_time if chooses(p) else p.reaction_time + 1) * behind.v
    )
