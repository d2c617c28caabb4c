"""From what is known to the worst that fits it. With exact information the two are the same."""

from merge_env.sim.compiler import chosen_by, implements
from merge_env.sim.filter.guard import least_travel
from merge_env.sim.records import Params
from merge_env.sim.vehicle.imperfect import IMPERFECT
from merge_env.sim.vehicle.sensing import EXACT, Neighbour, just_now, reported_x


@chosen_by("sensing")
def command_delay(p: Params) -> float:
    """For how long a command waits."""
    raise NotImplementedError


@chosen_by("sensing")
def slowest(other: Neighbour, time: float, p: Params) -> Neighbour:
    """The least x and v of another vehicle, `time` from now: it has braked since its message."""
    raise NotImplementedError


@chosen_by("sensing")
def fastest(other: Neighbour, p: Params) -> Neighbour:
    """The most x and v of another vehicle now: it has been at full throttle since its message."""
    raise NotImplementedError


@chosen_by("sensing")
def committed_speed(v: float, p: Params) -> float:
    """The most that the `Outlook.v` of a vehicle at this true speed can be."""
    raise NotImplementedError


implements(command_delay, EXACT)(lambda p: 0.0)
implements(slowest, EXACT)(lambda other, time, p: other)
implements(fastest, EXACT)(lambda other, p: other)
implements(committed_speed, EXACT)(lambda v, p: v)
implements(command_delay, IMPERFECT)(lambda p: p.sensing.delay)


@implements(slowest, IMPERFECT)
def _slowest(other: Neighbour, time: float, p: Params) -> Neighbour:
    """One with a surplus stays ahead of a faster vehicle with instant brakes, set back a little."""
    q, t = p.sensing, other.age + time
    x = reported_x(other) - q.position_error - other.surplus * (max(q.delay, p.dt / 2) + q.lag)
    v = other.v - q.speed_error + other.surplus
    return just_now(x + least_travel(v, t, p), max(v - p.others_braking * t, 0.0))


@implements(fastest, IMPERFECT)
def _fastest(other: Neighbour, p: Params) -> Neighbour:
    v, push, t = other.v + p.sensing.speed_error, p.u_max + p.accel_noise, other.age
    x = reported_x(other) + p.sensing.position_error + (v + p.position_noise + push * t / 2) * t
    return just_now(x, v + push * t)


@implements(committed_speed, IMPERFECT)
def _committed_speed(v: float, p: Params) -> float:
    q = p.sensing
    v += (p.u_max + p.accel_noise) * q.delay
    return max(v, p.own_braking * p.dt) + q.lag * (p.u_max - p.u_min) if q.lag > 0 else v
