"""Choosing a gap from the ramp, and the way into it. Humans and OCBF do this alike.

The way to a place x₁ with a speed v₁ in t seconds that has the least ∫u²/2 is a linear control. It
costs (v₁ − v)²/2t + 6e²/t³ and starts with u = (v₁ − v)/t + 6e/t², where e is how far x₁ lies
beyond the place to which a constant control leads. The others are expected to hold their speeds.
"""

import math
from typing import NamedTuple

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.records import Params, Records, Vehicle
from merge_env.sim.roads.freeway.neighbours import ahead_in, behind_in, overhang
from merge_env.sim.vehicle.dynamics import clip
from merge_env.sim.vehicle.sensing import seen

_FARTHEST = 10.0  # s, the longest horizon
_ROLLING_RESPONSE = 3.0  # s


class Sighted(NamedTuple):
    """A vehicle in another lane."""

    x: float  # of its centre; infinite, with the side's sign, if there is none
    v: float
    overhang: float
    human: bool
    signal: float


Beside = tuple[Sighted, Sighted, Sighted, Sighted, Sighted]  # two ahead, three behind; front first


class Needs(NamedTuple):
    """The gaps that a merger wants, each as `spacing` + a time gap."""

    spacing: float
    time_ahead: float
    time_behind: float
    unyielding: float  # the share of that which it leaves an automated follower to begin with
    squeeze: float  # the share of what a gap lacks that it takes from the room ahead
    closing_time: float  # m more behind, for each m/s by which the follower is faster
    catching_up: float  # s in which it would use up the room that is to spare ahead
    price_of_lack: float  # for each metre that a gap is too short, in the units of ∫u²/2
    price_of_place: float  # for each metre that it gives up
    price_of_speed: float  # for each m/s


class Way(NamedTuple):
    u: float  # the control with which it starts
    price: float
    x: float  # where it ends, and at what speed
    v: float
    lack: float  # m by which its gap is too short


@kernel
def no_one(x: float) -> Sighted:
    return Sighted(x, 0.0, 0.0, True, 0.0)


@kernel
def sighted(vehicles: Records, j: int, absent: float, by_eye: bool, p: Params) -> Sighted:
    """Humans see `by_eye` the true state, and automated vehicles the messages."""
    if j < 0:
        return no_one(absent)
    other, known = vehicles[j], seen(vehicles[j], p)
    x, v = (other.x, other.v) if by_eye else (known.x, known.v)
    return Sighted(x, v, overhang(other, p), other.trip.human, float(other.place.signal))


@routine
def look_beside(own: Vehicle, vehicles: Records, lane: int, p: Params) -> Beside:
    first, third, eye = ahead_in(own, lane), behind_in(own, lane), own.trip.human
    fourth = behind_in(vehicles[third], lane) if third >= 0 else -1
    return (
        sighted(vehicles, ahead_in(vehicles[first], lane) if first >= 0 else -1, math.inf, eye, p),
        sighted(vehicles, first, math.inf, eye, p),
        sighted(vehicles, third, -math.inf, eye, p),
        sighted(vehicles, fourth, -math.inf, eye, p),
        sighted(
            vehicles, behind_in(vehicles[fourth], lane) if fourth >= 0 else -1, -math.inf, eye, p
        ),
    )


@kernel
def horizon(distance: float, v: float, nearest: float) -> float:
    """About when a vehicle that is still gaining speed will have come so far."""
    return clip(distance / (v + 3.0), nearest, _FARTHEST)


@routine
def way_into(
    x: float, v: float, v_free: float, t: float, ahead: Sighted, behind: Sighted, needs: Needs
) -> Way:
    """The way into one gap, for a vehicle that on a free road would reach `v_free`."""
    if ahead.x == -math.inf or behind.x == math.inf:
        return Way(0.0, math.inf, x, v, 0.0)
    front = ahead.x - ahead.overhang - needs.spacing + ahead.v * (t - needs.time_ahead)
    speed = min(v_free, ahead.v + max(front - x - (v + v_free) / 2 * t, 0.0) / needs.catching_up)
    room = behind.v * needs.time_behind + max(behind.v - speed, 0.0) * needs.closing_time
    rear = behind.x + behind.overhang + needs.spacing + behind.v * t
    rear += room if behind.human else room * needs.unyielding
    even = x + (v + speed) / 2 * t
    lack = max(rear - front, 0.0)
    goal = min(max(even, rear), front) + needs.squeeze * min(lack, ahead.v * needs.time_ahead)
    price = (speed - v) ** 2 / (2 * t) + 6 * (goal - even) ** 2 / t**3
    price += needs.price_of_lack * lack
    price += needs.price_of_place * (x - goal) + needs.price_of_speed * (v_free - speed)
    return Way((speed - v) / t + 6 * (goal - even) / t**2, price, goal, speed, lack)


@kernel
def best_way(x: float, v: float, v_free: float, t: float, lane: Beside, needs: Needs) -> Way:
    """The way into the cheapest gap."""
    best = Way(0.0, math.inf, x, v, 0.0)
    for k in range(len(lane) - 1):
        way = way_into(x, v, v_free, t, lane[k], lane[k + 1], needs)
        if way.price < best.price:
            best = way
    return best


@kernel
def keep_rolling(left: float, v: float, time: float) -> float:
    """The least control: nobody drops back below the speed at which the ramp lasts `time`."""
    return (left / time - v) / _ROLLING_RESPONSE


@kernel
def stop_within(left: float, v: float, braking: float) -> float:
    """The barrier row of h = left − v²/2b: free until a stop takes that braking."""
    return (left - v**2 / (2 * braking) - v) * braking / (v + braking)


@kernel
def finish_in_time(left: float, v: float, time: float) -> float:
    """The constant control with which a change that lasts `time` ends within `left` metres."""
    if v * time > 2 * left:  # it stops before then
        return -(v**2) / (2 * max(left, 0.1))
    return 2 * (left - v * time) / max(time, 0.3) ** 2
