"""Measurements with errors, messages that are late or lost, and an actuator that waits and lags.

Each vehicle is measured once in a step. It uses that measurement itself at once, and sends it to
all the others, who get it after the delay or not at all.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from merge_env.limits import MAX_DELAY_STEPS
from merge_env.sim.compiler import implements, kernel
from merge_env.sim.randomness import subkey, uniform_pair
from merge_env.sim.records import Count, Key, Params, Record, Road, Vehicle, dtype_of
from merge_env.sim.vehicle import sensing
from merge_env.sim.vehicle.dynamics import action_of, control_of, distance, worst_side
from merge_env.sim.vehicle.sensing import Neighbour, Outlook, Own, from_message

SLOTS = MAX_DELAY_STEPS + 1
_WHITE = 0.1  # the share of an error that is new in every step
_SENSES = -8  # the index of a key below the vehicle's own, whose other draws use those from −7 up
_DRIFTS, _JITTERS, _LOSSES, _SERIES = range(4)  # a vehicle's series of draws, and their number
_X, _V, _U, _SURPLUS, _PARTS = range(5)  # the parts of a message, and their number


class Imperfect(Record):
    """`Params.sensing`."""

    position_error: float
    speed_error: float
    message_loss: float
    loss_change: float  # the chance in a step that the link's state is drawn anew
    delay: float  # of a command, in s
    lag: float
    lag_left: float  # the share of the way to its command that an actuator has left after a step
    lag_mean: float  # the same, on average over the step
    usual_age: float  # of a message, as the barrier rows take it
    growth: float  # 1/m, of the share of the gap to a predecessor that those rows ask for
    trusted: bool  # whether others may count on a vehicle's delay and lag
    drift_steps: int  # from one independent error to the next
    message_steps: int
    delay_steps: int


class Senses(Record):
    """`Vehicle.senses`."""

    x: float  # as measured now
    v: float
    heard: Annotated[Any, (np.float64, _PARTS)]  # the last message that got through
    age: Count  # of that message, in steps
    steps: Count  # since it entered
    key: Key
    drift: Annotated[Any, (np.float64, 4)]  # both errors at the last and at the next knot
    next_knot: Count  # in `steps`
    slot: Count  # of the newest message
    lost: bool
    # The acceleration and the waiting commands, oldest first. Then a ring of the messages on
    # their way. It has `held_size` numbers.
    held: Any


IMPERFECT = dtype_of(Imperfect)


def held_size(delay_steps: int, message_steps: int) -> int:
    """Small vehicles step faster, but each size is compiled by itself, so there are two."""
    needed = delay_steps + 1 + (message_steps + 1) * _PARTS
    return SLOTS if needed <= SLOTS else SLOTS * (1 + _PARTS)


@implements(sensing.is_exact, IMPERFECT)
def is_exact(p: Params) -> bool:
    return False


@kernel
def lagging(a: float, u: float, p: Params) -> tuple[float, float]:
    """T·da/dt = u − a over one step: the mean acceleration, and the last."""
    return u + (a - u) * p.sensing.lag_mean, u + (a - u) * p.sensing.lag_left


@kernel
def look_out(x: float, v: float, held: NDArray, as_actions: bool, p: Params) -> Own:
    """`held` has the acceleration and the waiting commands, in m/s² or as actions."""
    q, a = p.sensing, control_of(held[0], p) if as_actions else held[0]
    far, fast = x + q.position_error, min(v + q.speed_error, 2 * v)
    fastest = fast
    for k in range(1, q.delay_steps + 1):
        mean, a = lagging(a, control_of(held[k], p) if as_actions else held[k], p)
        if fast > 0 or mean > 0:
            far += distance(fast, mean + p.accel_noise, p.dt) + p.position_noise * p.dt
            fast = max(fast + (mean + p.accel_noise) * p.dt, 0.0)
            fastest = max(fastest, fast)
    parked = fast == 0 and (q.lag == 0 or a <= 0)
    peak = fast + q.lag * (a + p.accel_noise)
    if q.lag > 0:  # the least speed keeps the next step from being cut short at a standstill
        fast = max(fast, p.own_braking * p.dt) + q.lag * (a - p.u_min)
    return Own(x, v, Outlook(far, fast, peak, fastest, 0.0 if parked else p.u_min))


@implements(sensing.own_state, IMPERFECT)
def own_state(x: float, v: float, actions: NDArray, p: Params) -> Own:
    return look_out(x, v, actions, True, p)


@implements(sensing.felt, IMPERFECT)
def felt(vehicle: Vehicle, p: Params) -> Own:
    return look_out(vehicle.senses.x, vehicle.senses.v, vehicle.senses.held, False, p)


@implements(sensing.seen, IMPERFECT)
def seen(vehicle: Vehicle, p: Params) -> Neighbour:
    s = vehicle.senses
    return from_message(s.heard[_X], s.heard[_V], s.heard[_U], s.age * p.dt, s.heard[_SURPLUS])


@implements(sensing.copy_actuator, IMPERFECT)
def copy_actuator(actions: NDArray, vehicle: Vehicle, p: Params) -> None:
    for k in range(p.sensing.delay_steps + 1):
        actions[k] = action_of(vehicle.senses.held[k], p)


@implements(sensing.actuate, IMPERFECT)
def actuate(vehicle: Vehicle, p: Params) -> float:
    """Human drivers have neither delay nor lag."""
    held, u = vehicle.senses.held, vehicle.command
    if vehicle.trip.human:
        held[0] = u
        return u
    for k in range(p.sensing.delay_steps, 0, -1):
        held[k], u = u, held[k]
    mean, held[0] = lagging(held[0], u, p)
    return mean


@kernel
def draw(s: Senses, series: int, index: int) -> tuple[float, float]:
    return uniform_pair(s.key, _SERIES * index + series)


@kernel
def errors(s: Senses, p: Params) -> tuple[float, float]:
    """Of position and speed, each in (−1, 1): mostly a line between knots some seconds apart."""
    period = p.sensing.drift_steps
    if s.steps >= s.next_knot:
        s.drift[0], s.drift[1] = draw(s, _DRIFTS, s.steps // period)
        s.drift[2], s.drift[3] = draw(s, _DRIFTS, s.steps // period + 1)
        s.next_knot += period
    share, jitter = (s.steps - s.next_knot + period) / period, draw(s, _JITTERS, s.steps)
    position = (1 - _WHITE) * (s.drift[0] + share * (s.drift[2] - s.drift[0])) + _WHITE * jitter[0]
    speed = (1 - _WHITE) * (s.drift[1] + share * (s.drift[3] - s.drift[1])) + _WHITE * jitter[1]
    return 2 * position - 1, 2 * speed - 1


@kernel
def surplus(held: NDArray, p: Params) -> float:
    """T·(a − u_min) + Σ(u − u_min)·dt over the waiting commands."""
    total = p.sensing.lag * (held[0] - p.u_min)
    for k in range(1, p.sensing.delay_steps + 1):
        total += (held[k] - p.u_min) * p.dt
    return total


@kernel
def measure(vehicle: Vehicle, side: float, p: Params) -> None:
    """In the worst case, one that is pushed forwards seems further back and slower than it is.

    The speed's error is at most half the speed, so a vehicle knows when it is at rest.
    """
    s, q = vehicle.senses, p.sensing
    position, speed = (-side, -side) if p.worst_case_noise else errors(s, p)
    s.x = vehicle.x + position * q.position_error
    s.v = vehicle.v + speed * min(q.speed_error, vehicle.v / 2)
    at = start_of(s.slot, p)
    s.held[at + _X], s.held[at + _V], s.held[at + _U] = s.x, s.v, s.held[0]
    s.held[at + _SURPLUS] = surplus(s.held, p) if q.trusted and not vehicle.trip.human else 0.0


@kernel
def start_of(slot: int, p: Params) -> int:
    """Where a slot of the ring is in `Senses.held`."""
    return max(p.sensing.delay_steps + 1 + slot * _PARTS, 0)  # spares the test for an index < 0


@kernel
def next_slot(slot: int, p: Params) -> int:
    """The slot after the newest holds the message that is due now."""
    return slot + 1 if slot < p.sensing.message_steps else 0


@kernel
def receive(s: Senses, slot: int, age: int, p: Params) -> None:
    s.age, at = age, start_of(slot, p)
    s.heard[_X], s.heard[_V] = s.held[at + _X], s.held[at + _V]  # a loop would call memmove
    s.heard[_U], s.heard[_SURPLUS] = s.held[at + _U], s.held[at + _SURPLUS]


@implements(sensing.switch_on, IMPERFECT)
def switch_on(vehicle: Vehicle, key: Key, p: Params) -> None:
    """It enters easing off by as much as the noise can add, and its first message is fresh."""
    s = vehicle.senses
    s.key, s.lost = subkey(key, _SENSES), False
    s.steps = s.next_knot = s.slot = 0
    for k in range(p.sensing.delay_steps + 1):
        s.held[k] = max(-p.accel_noise, p.u_min)
    measure(vehicle, 1.0, p)
    receive(s, 0, 0, p)


@implements(sensing.sense, IMPERFECT)
def sense(vehicle: Vehicle, i: int, road: Road, p: Params) -> None:
    s, q = vehicle.senses, p.sensing
    s.steps += 1
    s.age += 1
    s.slot = next_slot(s.slot, p)
    measure(vehicle, worst_side(vehicle, i, road) if p.worst_case_noise else 0.0, p)
    change, loss = draw(s, _LOSSES, s.steps)
    kept, drawn = s.lost, loss < q.message_loss  # both read first, so the choice needs no branch
    s.lost = drawn if change < q.loss_change else kept
    if not s.lost and s.steps >= q.message_steps:
        receive(s, next_slot(s.slot, p), q.message_steps, p)
