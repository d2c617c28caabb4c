"""Human drivers: the intelligent driver model (IDM), courtesy, and a speed that is always safe.

A gap is from centre to centre, as everywhere; a distance is from bumper to bumper.
"""

import math
from typing import NamedTuple

from merge_env.sim.compiler import kernel
from merge_env.sim.randomness import uniform_pair
from merge_env.sim.records import RAMP, Key, Params, Vehicle
from merge_env.sim.roads.onramp.records import Traits

DESIRED_SPEEDS = (0.85, 1.0)  # of the top speed
TIME_GAPS = (1.0, 1.8)  # s
ACCELERATIONS = (0.8, 2.5)  # m/s²
STANDSTILL = 2.0  # m from bumper to bumper
COMFORTABLE_BRAKING = 2.0  # m/s²
_LATE_BRAKING = 3.0  # m/s²
_RELAXATION = 25.0  # s, the time constant with which a driver returns to the usual time gap
_RUN_UP = 17.0  # m before the ramp's end at which a driver waits, so as to merge at a roll
_FALLING_IN = 3.0  # m/s; a main-lane vehicle that is faster by more will pull away by itself
_COOLNESS = 0.99
_LEAST_DISTANCE = 0.3  # m that a driver can always stop short of the next car
_YIELDED_TIME, _YIELDED_DISTANCE = 1.6, 3.0  # s and m that courtesy adds to a driver's own gap

# A vehicle's other draws use the indices from −3 up.
_SPEED_AND_GAP, _ACCELERATION_AND_COURTESY, _KIND = -4, -5, -6


class Style(NamedTuple):
    """The IDM's parameters."""

    desired_speed: float
    time_gap: float
    acceleration: float


@kernel
def between(ends: tuple[float, float], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])


@kernel
def draw_traits(traits: Traits, key: Key, p: Params) -> None:
    speed, time_gap = uniform_pair(key, _SPEED_AND_GAP)
    acceleration, courtesy = uniform_pair(key, _ACCELERATION_AND_COURTESY)
    traits.desired_speed = between(DESIRED_SPEEDS, speed) * p.speed_scale
    traits.usual_time_gap = traits.time_gap = between(TIME_GAPS, time_gap)
    traits.acceleration = between(ACCELERATIONS, acceleration)
    traits.courteous = courtesy < p.road.courtesy


@kernel
def drawn_human(key: Key, p: Params) -> bool:
    return uniform_pair(key, _KIND)[0] < p.road.human_share


@kernel
def style_of(vehicle: Vehicle) -> Style:
    """Until a merge is well behind them, all drivers accelerate as the keenest do."""
    d, merging = vehicle.place.traits, vehicle.lane == RAMP or vehicle.place.responding > 0
    return Style(d.desired_speed, d.time_gap, ACCELERATIONS[1] if merging else d.acceleration)


@kernel
def put_up_with(distance: float, v: float, d: Traits) -> None:
    """After a lane change, accept the time gap that there is, down to half the usual one."""
    there = (distance - STANDSTILL) / max(v, 0.01)
    d.time_gap = min(d.time_gap, max(there, d.usual_time_gap / 2))


@kernel
def relax(d: Traits, p: Params) -> None:
    d.time_gap += (d.usual_time_gap - d.time_gap) * p.dt * (1 / _RELAXATION)


@kernel
def free_road(v: float, d: Style) -> float:
    return d.acceleration * (1 - (v / d.desired_speed) ** 4)


@kernel
def interaction(distance: float, v: float, v_ahead: float, extra: float, d: Style) -> float:
    """a·(1 − (s*/s)²), for a driver who wants `extra` metres more than usual."""
    closing = v * (v - v_ahead) / (2 * math.sqrt(d.acceleration * COMFORTABLE_BRAKING))
    wanted = STANDSTILL + extra + max(v * d.time_gap + closing, 0.0)
    return d.acceleration * (1 - (wanted / max(distance, 0.01)) ** 2)


@kernel
def just_enough(distance: float, v: float, v_ahead: float, u_ahead: float) -> float:
    """The constant acceleration that just avoids a vehicle which holds its own."""
    distance = max(distance, 0.01)
    if u_ahead < 0 and v_ahead * (v - v_ahead) <= -2 * distance * u_ahead:  # it stops first
        return v**2 * u_ahead / (v_ahead**2 - 2 * distance * u_ahead)
    return u_ahead - max(v - v_ahead, 0.0) ** 2 / (2 * distance)


@kernel
def following(distance: float, v: float, v_ahead: float, u_ahead: float, d: Style) -> float:
    """The ACC form of Kesting, Treiber and Helbing (2010), which is calm at a harmless cut-in.

    Above `free_road` the result is only a lower bound, since a driver takes the lesser of the two.
    """
    wish = interaction(distance, v, v_ahead, 0.0, d)
    if wish >= min(u_ahead, free_road(v, d)):
        return wish
    needed = just_enough(distance, v, v_ahead, min(u_ahead, d.acceleration))
    if wish >= needed:
        return wish
    tanh = 1 - 2 / (math.exp(2 * (wish - needed) / COMFORTABLE_BRAKING) + 1)  # twice as fast
    calm = needed + COMFORTABLE_BRAKING * tanh
    return (1 - _COOLNESS) * wish + _COOLNESS * calm


@kernel
def before_the_end(distance: float, v: float, d: Style, p: Params) -> float:
    """For the ramp's end, which unlike a leader cannot surprise: so without the time gap."""
    run_up = min(_RUN_UP, (p.road.dead_end - p.road.lane_start) / 2)  # it must wait beside the road
    wanted = run_up + v**2 / (2 * _LATE_BRAKING)
    return d.acceleration * (1 - (wanted / max(distance, 0.01)) ** 2)


@kernel
def falling_in(distance: float, v: float, v_ahead: float, d: Style) -> float:
    """On the ramp, gently drop behind the next vehicle ahead in the main lane."""
    if v_ahead - v > _FALLING_IN:
        return math.inf
    return max(interaction(distance, v, v_ahead, -v * d.time_gap / 2, d), -COMFORTABLE_BRAKING / 2)


@kernel
def yielding(gap: float, v: float, v_ahead: float, for_human: bool, d: Style, p: Params) -> float:
    """How a courteous driver opens a gap for a vehicle ahead; infinite if it is too late to."""
    room = gap - p.min_gap - 1.0 - max(v - v_ahead, 0.0)
    if room <= 0 or max(v - v_ahead, 0.0) ** 2 > 2 * COMFORTABLE_BRAKING * room:
        return math.inf
    extra = p.min_gap - p.road.vehicle_length + _YIELDED_DISTANCE
    extra += 0.0 if for_human else _YIELDED_TIME * v
    wish = interaction(gap - p.road.vehicle_length, v, v_ahead, extra, d)
    needed = max(v - v_ahead, 0.0) ** 2 / (2 * room)
    return max(wish, -min(needed + COMFORTABLE_BRAKING / 2, COMFORTABLE_BRAKING))


@kernel
def stopping_room(gap: float, ahead: Vehicle, p: Params) -> float:
    """How far a driver may go before it is at rest, if the vehicle ahead brakes fully now."""
    speed, braking = ahead.v, p.road.hardest_slowing - p.accel_noise
    if not ahead.trip.human:
        speed, braking = max(speed - p.position_noise, 0.0), p.road.hardest_slowing
    its_travel = speed**2 / (2 * braking)
    return gap + its_travel - p.road.vehicle_length - _LEAST_DISTANCE


@kernel
def can_stop(gap: float, v: float, ahead: Vehicle, p: Params) -> bool:
    clear = gap >= p.road.vehicle_length + _LEAST_DISTANCE
    return clear and v**2 <= -2 * p.u_min * stopping_room(gap, ahead, p)


@kernel
def cap(u: float, gap: float, v: float, ahead: Vehicle, p: Params) -> float:
    """u, or the largest control after which `can_stop` still holds."""
    b, next_speed = -p.u_min, max(v + u * p.dt, 0.0)
    room = stopping_room(gap, ahead, p) - v * p.dt / 2
    if next_speed * (next_speed + b * p.dt) <= 2 * b * room:
        return u
    if room <= 0:
        return p.u_min
    return (math.sqrt((b * p.dt / 2) ** 2 + 2 * b * room) - b * p.dt / 2 - v) / p.dt
