"""What a step costs and whether it broke a constraint.

This judges the true state alone and shares no code with the filter, so it can catch the filter's
mistakes.
"""

from merge_env.sim.compiler import kernel
from merge_env.sim.records import (
    CLOSE_TIME,
    COLLISION,
    DRIVING,
    HARD_BRAKING,
    MERGED,
    TIMEOUT,
    Params,
    Records,
    Score,
    Vehicle,
)
from merge_env.sim.roads.road import disturbance_by, inspect_gaps, is_at_fault
from merge_env.sim.steering import unpaid_time

ROUNDING = 1e-9


@kernel
def fuel_rate(v: float, u: float) -> float:
    """mL/s, by the model of Kamal et al. (2013). Braking uses none."""
    if u < 0:
        return 0.0
    cruise = 0.1569 + (2.450e-2 + (-7.415e-4 + 5.975e-5 * v) * v) * v
    return cruise + (0.07224 + (9.681e-2 + 1.075e-3 * v) * v) * u


@kernel
def part_before(point: float, vehicle: Vehicle) -> float:
    """The part of the last step that a vehicle spent before a point which it had not passed."""
    if vehicle.x < point:
        return 1.0
    return (point - vehicle.last_x) / (vehicle.x - vehicle.last_x)


@kernel
def shortfall(vehicle: Vehicle, ahead: Vehicle, part: float, p: Params) -> float:
    """By how much the gap falls short of φ·v + δ, `part` of the way through the last step."""
    gap = (1 - part) * (ahead.last_x - vehicle.last_x) + part * (ahead.x - vehicle.x)
    speed = (1 - part) * vehicle.last_v + part * vehicle.v
    return p.reaction_time * speed + p.min_gap - gap


@kernel
def closing_rate(vehicle: Vehicle, ahead: Vehicle, distance: float) -> float:
    """The inverse of the time in which they would close a distance; 0 if they do not."""
    return (vehicle.v - ahead.v) / max(distance, 0.01) if vehicle.v > ahead.v else 0.0


@kernel
def note_closing(vehicle: Vehicle, rate: float) -> None:
    vehicle.trip.closing = max(vehicle.trip.closing, rate)
    vehicle.trip.close_steps += rate * CLOSE_TIME > 1


@kernel
def outcome_of(vehicle: Vehicle, collided: bool, p: Params) -> int:
    if collided:
        return COLLISION
    if vehicle.x >= p.trip_length:
        return MERGED
    return TIMEOUT if vehicle.age >= p.max_steps else DRIVING


@kernel
def settle(score: Score, vehicle: Vehicle, travel_time: float, p: Params) -> None:
    """Charge what the end of a trip costs, and complete its times."""
    if score.outcome == MERGED:
        score.reward_time -= p.time_cost * unpaid_time(vehicle, p)
    else:
        unused = max(p.max_steps * p.dt - travel_time, 0.0) if score.outcome == COLLISION else 0.0
        score.reward_failure = -p.failure_cost - p.unused_time_cost * unused
    vehicle.trip.finish_time += travel_time
    vehicle.trip.delay = max(vehicle.trip.delay + travel_time, 0.0)


@kernel
def score_step(score: Score, vehicles: Records, count: int, i: int, p: Params) -> None:
    """Score the step that vehicle i of `count` has just driven, and add it to its trip."""
    too_close, collided, score.excused = inspect_gaps(vehicles, count, i, p)
    if collided:
        vehicles[i].trip.at_fault = is_at_fault(vehicles, count, i, p)
    score.disturbance = disturbance_by(vehicles, i, p)
    add_step(score, vehicles[i], too_close, collided, p)


@kernel
def add_step(score: Score, vehicle: Vehicle, too_close: float, collided: bool, p: Params) -> None:
    """The same once its gaps are judged, and the score's `excused` and `disturbance` are set."""
    trip = vehicle.trip
    duration = part_before(p.trip_length, vehicle) * p.dt
    energy = vehicle.u**2 / 2 * duration
    fuel = fuel_rate((vehicle.last_v + vehicle.v) / 2, vehicle.u) * duration
    too_fast = vehicle.v - p.v_max

    score.outcome = outcome_of(vehicle, collided, p)
    score.reward_time = -p.time_cost * duration
    score.reward_effort = -p.effort_weight * (fuel if p.fuel_objective else energy)
    score.reward_failure = 0.0
    if score.outcome != DRIVING:
        settle(score, vehicle, trip.travel_time + duration, p)
    score.reward = score.reward_time + score.reward_effort + score.reward_failure
    score.cost = 1.0 if max(too_close, too_fast) > ROUNDING else 0.0

    trip.outcome = score.outcome
    trip.objective -= score.reward
    trip.travel_time += duration
    trip.energy += energy
    trip.fuel += fuel
    trip.disturbance += score.disturbance
    trip.steps += 1
    trip.excused_steps += score.excused
    trip.hard_steps += vehicle.u < -HARD_BRAKING and vehicle.last_v > 0
    if score.cost > 0:
        trip.violations += 1
        trip.gap_violation = max(trip.gap_violation, too_close)
        trip.speed_violation = max(trip.speed_violation, too_fast)
