"""Checks of the freeway's true state. They share no code with the filter or with the env's cost."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.records import COLLISION, DRIVING, RAMP, Params, Records, Vehicle
from merge_env.sim.steering import ASKS, chooses

ROUNDING = 1e-7
LEAST_TIME_GAP, RESPONSE_TIME = 0.5, 0.8  # s, as the manual states them
TIME_GAP_BEHIND = 0.45  # s, with gate="safe"


class Counts(NamedTuple):
    steps: int  # of the vehicles that the policy drives, or of all if it drives none
    moving: int  # those at more than 1 m/s
    excused: int
    changes: int  # requests that the filter granted
    violations: int  # steps with the env's own cost
    collisions: int  # of the vehicles that the policy drives
    overlaps: int  # pairs of any kind that overlap or have passed through each other
    too_near: int  # pairs whose rear one is automated, and nearer than its debt or grace allows
    no_room: int  # pairs whose rear one could not stop; among careless drivers, and did not try
    unfair: int  # granted changes without the least time gap, or without the response time


AT: Any = Counts(*range(len(Counts._fields)))


@kernel
def is_in(vehicle: Vehicle, lane: int) -> bool:
    return lane in (vehicle.lane + 0, vehicle.place.from_lane + 0)


@kernel
def distance(rear: Vehicle, front: Vehicle) -> float:
    """From bumper to bumper."""
    return (front.x - front.place.length / 2) - (rear.x + rear.place.length / 2)


@kernel
def left_after_stopping(rear: Vehicle, front: Vehicle, delay: float, p: Params) -> float:
    """The distance once both are at rest, with the noise and the drag at their worst."""
    drift, noise = (0.0, 0.0) if rear.trip.human else (p.position_noise, p.accel_noise)
    time = rear.v / (-p.u_min - noise)
    travel = (rear.v + drift) * delay + (rear.v / 2 + drift) * time
    drift, noise = (0.0, p.accel_noise) if front.trip.human else (p.position_noise, 0.0)
    its_travel = max(front.v - drift, 0.0) ** 2 / (2 * (p.road.hardest_slowing - noise))
    return distance(rear, front) + its_travel - travel


@kernel
def is_fair(vehicles: Records, count: int, i: int, lane: int, p: Params) -> bool:
    """Whether a change leaves what the manual says to the nearest vehicles in the new lane."""
    own, spare, ahead, behind = vehicles[i], p.min_gap - p.road.vehicle_length, i - 1, i + 1
    while ahead >= 0 and not is_in(vehicles[ahead], lane):
        ahead -= 1
    while behind < count and not is_in(vehicles[behind], lane):
        behind += 1
    if ahead >= 0 and distance(own, vehicles[ahead]) < spare + LEAST_TIME_GAP * own.v - ROUNDING:
        return False
    if behind == count:
        return True
    left = left_after_stopping(vehicles[behind], own, RESPONSE_TIME, p)
    owed = TIME_GAP_BEHIND * vehicles[behind].v if p.road.time_gap_behind > 0 else 0.0
    return min(left, distance(vehicles[behind], own) - owed) >= spare - ROUNDING


@kernel
def check_pair(
    rear: Vehicle, front: Vehicle, slow_brakes: bool, counts: NDArray, p: Params
) -> None:
    """A human's change begins at the end of a step, so nobody has answered a `fresh` one yet."""
    fresh = max(rear.place.changing, front.place.changing) == p.road.change_steps
    passed = front.last_x < rear.last_x and not fresh
    counts[AT.overlaps] += passed or distance(rear, front) < -ROUNDING
    lacks_room = left_after_stopping(rear, front, 0.0, p) < -ROUNDING
    if p.road.drivers.careless_share > 0:
        parking = rear.last_v <= p.own_braking * p.road.dead_time  # before the command acts
        tried = rear.u <= p.u_min or (parking and rear.u <= 0) or rear.age == 0
        counts[AT.no_room] += lacks_room and not (rear.trip.human or tried or fresh)
        return
    counts[AT.no_room] += lacks_room and (front.trip.human or not slow_brakes)
    if not rear.trip.human:
        owed = 0.0 if rear.place.grace > 0 else max(p.reaction_time * rear.v - rear.place.debt, 0.0)
        spare = distance(rear, front) + p.road.vehicle_length - p.min_gap
        counts[AT.too_near] += spare < owed - ROUNDING


@entry_point
def check_pairs(
    params: Records, roads: Records, vehicles: Records, slow_brakes: bool, counts: NDArray
) -> int:
    """All pairs that share a lane, after a step. Returns the number of vehicles.

    Others may count on an automated vehicle's `slow_brakes`, and so need less room behind it.
    """
    p, total = params[0], 0
    for e in range(len(roads)):
        road = roads[e]
        if road.ego_index >= 0 and vehicles[e, road.ego_index].trip.outcome != DRIVING:
            continue
        total += road.count
        for i in range(road.count):
            own = vehicles[e, i]
            off_road = is_in(own, RAMP) and own.x + own.place.length / 2 > p.length + ROUNDING
            counts[AT.overlaps] += off_road
            counts[AT.moving] += own.v > 1 and (own.driven or p.road.human_share == 1)
            reach = (own.v / 2 + p.position_noise) * own.v / p.own_braking
            reach = max(reach, p.reaction_time * own.v, (p.v_max + 2 * p.position_noise) * p.dt)
            reach += own.x + p.min_gap + p.road.drivers.truck_length
            for j in range(i - 1, -1, -1):
                other = vehicles[e, j]
                if other.x > reach:  # the vehicles stand in order
                    break
                if is_in(other, own.lane) or is_in(other, own.place.from_lane):
                    check_pair(own, other, slow_brakes, counts, p)
    return total


@entry_point
def check_requests(
    params: Records, roads: Records, vehicles: Records, actions: NDArray, fair: NDArray
) -> None:
    """Before a fleet's step, note for each row whether its request would be fair to grant."""
    p, row = params[0], 0
    for e in range(len(roads)):
        for i in range(roads[e].count):
            own = vehicles[e, i]
            if own.driven and own.place.changing == 0 and abs(actions[row, 1]) > ASKS:
                lane = own.lane + (1 if actions[row, 1] > 0 else -1)
                fair[row] = is_fair(vehicles[e], roads[e].count, i, lane, p)
            row += own.driven


@entry_point
def count_rows(
    params: Records, decisions: Records, scores: Records, fair: NDArray, counts: NDArray, rows: int
) -> None:
    counts[AT.steps] += rows
    for row in range(rows):
        decision, score = decisions[row], scores[row]
        granted = chooses(params[0]) and abs(decision.applied_lane) > ASKS and not decision.refused
        counts[AT.changes] += granted
        counts[AT.unfair] += granted and not fair[row]
        counts[AT.excused] += score.excused
        counts[AT.collisions] += score.outcome == COLLISION
        counts[AT.violations] += score.cost > 0 and score.outcome != COLLISION
