"""What a policy sees on the on-ramp, and how a controller reads it back."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import MAIN, RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.columns import (
    GAP_SCALE,
    MARGIN_SCALE,
    MESSAGE_WIDTH,
    RELATIVE_SPEED_SCALE,
    read_neighbour,
    squash,
    write_message,
)
from merge_env.sim.roads.onramp.changing import margin_ahead, margin_behind, sure_ahead, sure_behind
from merge_env.sim.roads.onramp.neighbours import dead_end_of, leaders_of, on_ramp
from merge_env.sim.roads.onramp.records import ONRAMP
from merge_env.sim.roads.road import neighbour
from merge_env.sim.vehicle.dynamics import action_of, clip
from merge_env.sim.vehicle.plan import PlanPoint, best_plan, plan_at
from merge_env.sim.vehicle.sensing import (
    Neighbour,
    Own,
    copy_actuator,
    felt,
    is_exact,
    nobody,
    own_state,
    seen,
)


class Itself(NamedTuple):
    """The first columns; docs/onramp.md defines them all."""

    position: float
    speed: float
    last_control: float
    lane: float
    entry_position: float
    entry_speed: float
    elapsed_time: float
    road_left: float
    changing: float
    grace: float


class Sighting(NamedTuple):
    """The columns that describe another vehicle."""

    present: float
    gap: float
    relative_speed: float
    control: float
    margin: float
    human: float


AHEAD, BEHIND = 3, 4  # how many are seen in the other lane
SIGHTED = (
    *("leader", "old_leader", "follower"),
    *(f"ahead_{k + 1}" for k in range(AHEAD)),
    *(f"behind_{k + 1}" for k in range(BEHIND)),
)
COLUMNS = (*Itself._fields, *(f"{other}_{name}" for other in SIGHTED for name in Sighting._fields))

# Indices by name: of the first columns, of a sighting's, and of the sightings.
OWN: Any = Itself(*range(len(Itself._fields)))
PART: Any = Sighting(*range(len(Sighting._fields)))
LEADER, OLD_LEADER, FOLLOWER, FIRST_AHEAD = range(4)
FIRST_BEHIND = FIRST_AHEAD + AHEAD
# Imperfect information adds the columns of each sighting's message, and then the actuator's.
_MESSAGES, _ACTUATOR = len(COLUMNS), len(COLUMNS) + MESSAGE_WIDTH * len(SIGHTED)


@kernel
def start_of(sighting: int) -> int:
    return len(OWN) + sighting * len(PART)


@kernel
def margin_of(own: Own, other: Neighbour, lane: int, same_lane: bool, p: Params) -> float:
    """In one lane, the margin of the headway. Across lanes, that of the change from the ramp."""
    gap = other.x - own.x
    if same_lane:
        return abs(gap) - p.reaction_time * (own.v if gap > 0 else other.v) - p.min_gap
    if lane == RAMP:
        return sure_ahead(own, other, p) if gap > 0 else sure_behind(own, other, p)
    return (
        margin_behind(gap, other.v, own.v, p) if gap > 0 else margin_ahead(-gap, other.v, own.v, p)
    )


@kernel
def sight(other: Vehicle, vehicle: Vehicle, own: Own, p: Params) -> Sighting:
    known = seen(other, p)
    same_lane = vehicle.lane == other.lane or (vehicle.place.changing > 0 and on_ramp(other))
    return Sighting(
        1.0,
        (known.x - own.x) / GAP_SCALE,
        (known.v - own.v) / RELATIVE_SPEED_SCALE,
        action_of(known.u, p),
        squash(margin_of(own, known, vehicle.lane, same_lane, p), MARGIN_SCALE),
        1.0 if other.trip.human else 0.0,
    )


@kernel
def next_believed(road: Road, vehicles: Records, i: int, j: int, way: int, p: Params) -> int:
    """As `next_in_lane` for vehicle i's other lane, by where the vehicles are believed to be."""
    if j < 0:
        return j
    start = felt(vehicles[i], p).x if j == i else seen(vehicles[j], p).x
    nearest, least = -1, math.inf
    for k in range(road.count):
        if k != i and (
            vehicles[k].lane == MAIN if vehicles[i].lane == RAMP else on_ramp(vehicles[k])
        ):
            distance = way * (start - seen(vehicles[k], p).x)
            if 0 < distance < least:
                nearest, least = k, distance
    return nearest


@kernel
def next_in_lane(road: Road, vehicles: Records, j: int, way: int, lane: int) -> int:
    """From vehicle j on, the next in a lane: ahead for `way` −1, behind for 1."""
    if j < 0:
        return j
    if way < 0:
        return vehicles[j].place.main_ahead if lane == MAIN else vehicles[j].place.ramp_ahead
    if lane == MAIN:
        return vehicles[j].place.main_behind
    for k in range(j + 1, road.count):
        if on_ramp(vehicles[k]):
            return k
    return -1


@kernel
def write(out: NDArray, bounds: NDArray, start: int, values: Itself | Sighting) -> None:
    for k, value in enumerate(values):
        out[start + k] = clip(value, bounds[0, start + k], bounds[1, start + k])


@kernel
def write_open_road(out: NDArray, start: int, gap: float) -> None:
    for k in range(len(PART)):
        out[start + k] = 0.0
    out[start + PART.gap], out[start + PART.margin] = gap / GAP_SCALE, 1.0


@implements(any_road.observe, ONRAMP)
def observe(
    out: NDArray, bounds: NDArray, road: Road, vehicles: Records, i: int, p: Params
) -> None:
    vehicle, own = vehicles[i], felt(vehicles[i], p)
    values = Itself(
        position=own.x / p.length,
        speed=own.v / p.speed_scale,
        last_control=action_of(vehicle.u, p),
        lane=float(vehicle.lane),
        entry_position=vehicle.origin / p.length,
        entry_speed=vehicle.plan.entry_speed / p.speed_scale,
        elapsed_time=vehicle.age * p.dt / p.time_scale,
        road_left=(p.road.dead_end - own.x) / p.length if on_ramp(vehicle) else 1.0,
        changing=vehicle.place.changing / p.road.change_steps,
        grace=vehicle.place.grace / p.road.grace_steps,
    )
    write(out, bounds, 0, values)
    j = i
    for k in range(FIRST_BEHIND + BEHIND):
        way = 1 if k == FOLLOWER or k >= FIRST_BEHIND else -1
        start = i if k <= FIRST_AHEAD or k == FIRST_BEHIND else j
        if k < FOLLOWER:
            j = leaders_of(vehicle)[0] if k == LEADER else leaders_of(vehicle)[1]
        elif k == FOLLOWER or is_exact(p):
            lane = vehicle.lane if k == FOLLOWER else 1 - vehicle.lane
            j = next_in_lane(road, vehicles, start, way, lane)
        else:
            j = next_believed(road, vehicles, i, start, way, p)
        other = neighbour(vehicles, j, p)
        # After a long silence, a leader that is believed to be out of sight may be near.
        if j >= 0 and (abs(other.x - own.x) <= p.road.sight or (k < FOLLOWER and not is_exact(p))):
            write(out, bounds, start_of(k), sight(vehicles[j], vehicle, own, p))
        else:
            other = nobody()
            write_open_road(out, start_of(k), -way * p.road.sight)
        write_message(out, _MESSAGES + k * MESSAGE_WIDTH, other, p)
    copy_actuator(out[_ACTUATOR:], vehicle, p)


@kernel
def read_sighting(row: NDArray, sighting: int, x: float, v: float, p: Params) -> Neighbour:
    if row[start_of(sighting) + PART.present] < 0.5:
        return nobody()
    message = _MESSAGES + sighting * MESSAGE_WIDTH
    return read_neighbour(row, start_of(sighting) + PART.gap, message, x, v, p)


@implements(any_road.read_situation, ONRAMP)
def read_situation(row: NDArray, p: Params) -> Situation:
    x, v = row[OWN.position] * p.length, row[OWN.speed] * p.speed_scale
    changing = math.floor(row[OWN.changing] * p.road.change_steps + 0.5)
    grace = math.floor(row[OWN.grace] * p.road.grace_steps + 0.5) * p.dt
    dead_end, time = dead_end_of(RAMP if row[OWN.lane] > 0.5 else MAIN, changing, p)
    others = read_sighting(row, LEADER, x, v, p), read_sighting(row, OLD_LEADER, x, v, p)
    outlook = own_state(x, v, row[_ACTUATOR:], p).outlook
    return Situation(x, v, outlook, others[0], others[1], grace, dead_end, time)


@implements(any_road.read_plan, ONRAMP)
def read_plan(row: NDArray, s: Situation, p: Params) -> PlanPoint:
    origin, v0 = row[OWN.entry_position] * p.length, row[OWN.entry_speed] * p.speed_scale
    plan = best_plan(v0, max(p.trip_length - origin, 1.0), p.beta, p.u_max)
    point = plan_at(plan, row[OWN.elapsed_time] * p.time_scale)
    return PlanPoint(origin + point.x, point.v, point.u)
