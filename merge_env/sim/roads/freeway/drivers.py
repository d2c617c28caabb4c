"""One human driver: the intelligent driver model (IDM), courtesy, and a speed that is always safe.

A gap is from centre to centre, as everywhere; a distance is from bumper to bumper.
"""

import math
from typing import NamedTuple

from merge_env.sim.compiler import kernel
from merge_env.sim.randomness import uniform_pair
from merge_env.sim.records import RAMP, Key, Params, Vehicle
from merge_env.sim.roads.freeway.records import Spread, Traits

_LEAST_DISTANCE = 0.3  # m that a careful driver can always stop short of the next car
_FIRM = 0.7  # of its comfortable braking; a driver who yields lets the need grow no further

# A vehicle's other draws use the indices from −3 up, −7 and −8.
_SPEED_AND_GAP, _ACCELERATION_AND_COURTESY, _KIND, _MERGE_START = -4, -5, -6, -9


class Style(NamedTuple):
    """The IDM's parameters."""

    desired_speed: float
    time_gap: float
    acceleration: float
    braking: float
    standstill_gap: float


@kernel
def between(spread: Spread, share: float) -> float:
    """The value that this share of the drivers stay below."""
    return spread.low + (share if spread.skew == 1 else share**spread.skew) * (
        spread.high - spread.low
    )


@kernel
def drawn_pace(key: Key) -> float:
    """The share of the drivers who want to go slower. The slowest drive trucks."""
    return uniform_pair(key, _SPEED_AND_GAP)[0]


@kernel
def drawn_human(key: Key, p: Params) -> bool:
    return uniform_pair(key, _KIND)[0] < p.road.human_share


@kernel
def draw_traits(vehicle: Vehicle, key: Key, varied: bool, p: Params) -> None:
    """Only a `varied` vehicle can be a truck, which a human then drives, or careless."""
    d, traits = p.road.drivers, vehicle.place.traits
    pace, time_gap = uniform_pair(key, _SPEED_AND_GAP)
    acceleration, courtesy = uniform_pair(key, _ACCELERATION_AND_COURTESY)
    trucks = d.truck_share if varied else 0.0
    traits.truck = pace < trucks
    if traits.truck:
        vehicle.trip.human = True
        traits.desired_speed = between(d.truck_speed, pace / trucks) * p.speed_scale
        traits.acceleration, vehicle.place.length = d.truck_acceleration, d.truck_length
    else:
        traits.desired_speed = between(d.desired_speed, (pace - trucks) / (1 - trucks))
        traits.desired_speed *= p.speed_scale
        traits.acceleration = between(d.acceleration, acceleration)
        vehicle.place.length = p.road.vehicle_length
    traits.usual_time_gap = traits.time_gap = between(d.time_gap, time_gap)
    traits.merge_start = between(d.merge_start, uniform_pair(key, _MERGE_START)[0])
    traits.careless = (
        varied and vehicle.trip.human and uniform_pair(key, _KIND)[1] < d.careless_share
    )
    traits.courteous = courtesy < p.road.courtesy and not traits.careless


@kernel
def style_of(vehicle: Vehicle, p: Params) -> Style:
    """Until a merge is well behind them, the drivers of cars accelerate keenly."""
    own, d, acceleration = vehicle.place.traits, p.road.drivers, vehicle.place.traits.acceleration
    if (vehicle.lane == RAMP or vehicle.place.responding > 0) and not own.truck:
        acceleration = max(acceleration, d.merging_acceleration)
    return Style(
        own.desired_speed, own.time_gap, acceleration, d.comfortable_braking, d.standstill_gap
    )


@kernel
def put_up_with(gap: float, v: float, own: Traits, p: Params) -> None:
    """After a lane change, accept the time gap that there is, down to the accepted one."""
    there = (gap - p.road.vehicle_length - p.road.drivers.standstill_gap) / max(v, 0.01)
    own.time_gap = min(own.time_gap, max(there, own.usual_time_gap * p.road.drivers.accepted_gap))


@kernel
def relax(own: Traits, p: Params) -> None:
    own.time_gap += (own.usual_time_gap - own.time_gap) * p.dt * p.road.drivers.relaxation_rate


@kernel
def free_road(v: float, d: Style) -> float:
    return d.acceleration * (1 - (v / d.desired_speed) ** 4)


@kernel
def interaction(distance: float, v: float, v_ahead: float, extra: float, d: Style) -> float:
    """a·(1 − (s*/s)²), for a driver who wants `extra` metres more than usual."""
    closing = v * (v - v_ahead) / (2 * math.sqrt(d.acceleration * d.braking))
    wanted = d.standstill_gap + extra + max(v * d.time_gap + closing, 0.0)
    return d.acceleration * (1 - (wanted / max(distance, 0.01)) ** 2)


@kernel
def just_enough(distance: float, v: float, v_ahead: float, u_ahead: float) -> float:
    """The constant acceleration that just avoids a vehicle which holds its own."""
    distance = max(distance, 0.01)
    if u_ahead < 0 and v_ahead * (v - v_ahead) <= -2 * distance * u_ahead:  # it stops first
        return v**2 * u_ahead / (v_ahead**2 - 2 * distance * u_ahead)
    return u_ahead - max(v - v_ahead, 0.0) ** 2 / (2 * distance)


@kernel
def following(
    distance: float, v: float, v_ahead: float, u_ahead: float, d: Style, p: Params
) -> float:
    """The ACC form of Kesting, Treiber and Helbing (2010), which is calm at a harmless cut-in.

    Above `free_road` the result is only a lower bound, since a driver takes the lesser of the two.
    """
    wish = interaction(distance, v, v_ahead, 0.0, d)
    if wish >= free_road(v, d) or (wish >= u_ahead and not p.road.drivers.published_blend):
        return wish
    needed = just_enough(distance, v, v_ahead, min(u_ahead, d.acceleration))
    if wish >= needed:
        return wish
    tanh = 1 - 2 / (math.exp(2 * (wish - needed) / d.braking) + 1)  # twice as fast
    calm = needed + d.braking * tanh
    return (1 - p.road.drivers.coolness) * wish + p.road.drivers.coolness * calm


@kernel
def before_the_end(distance: float, v: float, d: Style, p: Params) -> float:
    """For the ramp's end, which unlike a leader cannot surprise: so without the time gap."""
    wanted = p.road.drivers.run_up + v**2 / (2 * p.road.drivers.late_braking)
    return d.acceleration * (1 - (wanted / max(distance, 0.01)) ** 2)


@kernel
def falling_in(distance: float, v: float, v_ahead: float, d: Style, p: Params) -> float:
    """On the ramp, gently drop behind the next vehicle ahead in the main lane."""
    if v_ahead - v > p.road.drivers.matched_speed:
        return math.inf
    return max(interaction(distance, v, v_ahead, -v * d.time_gap / 2, d), -d.braking / 2)


@kernel
def yielding(gap: float, v: float, v_ahead: float, for_human: bool, d: Style, p: Params) -> float:
    """How a courteous driver opens a gap for a vehicle ahead; infinite if it is too late to."""
    room = gap - p.min_gap - 1.0 - max(v - v_ahead, 0.0)
    if room <= 0 or max(v - v_ahead, 0.0) ** 2 > 2 * d.braking * room:
        return math.inf
    extra = p.min_gap - p.road.vehicle_length + p.road.drivers.yielded_distance
    extra += 0.0 if for_human else p.road.drivers.yielded_time * v
    wish = interaction(gap - p.road.vehicle_length, v, v_ahead, extra, d)
    needed = max(v - v_ahead, 0.0) ** 2 / (2 * room)
    if p.road.drivers.picks_gaps and needed > _FIRM * d.braking:
        wish = min(wish, -needed)  # the IDM alone would put its braking off until it is too late
    return max(wish, -min(needed + d.braking / 2, d.braking))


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
