"""What a policy sees on the on-ramp, and how a controller reads it back."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.filter.situation import Neighbour, Situation
from merge_env.sim.records import MAIN, RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.columns import (
    GAP_SCALE,
    MARGIN_SCALE,
    RELATIVE_SPEED_SCALE,
    read_neighbour,
    squash,
)
from merge_env.sim.roads.onramp.changing import margin_ahead, margin_behind
from merge_env.sim.roads.onramp.neighbours import dead_end_of, leaders_of, on_ramp
from merge_env.sim.roads.onramp.records import ONRAMP
from merge_env.sim.vehicle.dynamics import action_of, clip
from merge_env.sim.vehicle.plan import PlanPoint, best_plan, plan_at


class Own(NamedTuple):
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
COLUMNS = (*Own._fields, *(f"{other}_{name}" for other in SIGHTED for name in Sighting._fields))

# Indices by name: of the first columns, of a sighting's, and of the sightings.
OWN: Any = Own(*range(len(Own._fields)))
PART: Any = Sighting(*range(len(Sighting._fields)))
LEADER, OLD_LEADER, FOLLOWER, FIRST_AHEAD = range(4)
FIRST_BEHIND = FIRST_AHEAD + AHEAD


@kernel
def start_of(sighting: int) -> int:
    return len(OWN) + sighting * len(PART)


@kernel
def margin_of(gap: float, own: Vehicle, other: Vehicle, p: Params) -> float:
    """In one lane, the margin of the headway. Across lanes, that of the change from the ramp."""
    rear, front = (own, other) if gap > 0 else (other, own)
    if own.lane == other.lane or (on_ramp(own) and on_ramp(other) and own.lane == MAIN):
        return abs(gap) - p.reaction_time * rear.v - p.min_gap
    if rear.lane == RAMP:
        return margin_ahead(abs(gap), rear.v, front.v, p)
    return margin_behind(abs(gap), front.v, rear.v, p)


@kernel
def sight(vehicles: Records, j: int, own: Vehicle, side: float, p: Params) -> Sighting:
    """Vehicle j as `own` sees it; for nobody in sight, an open road on that side."""
    if j < 0 or abs(vehicles[j].x - own.x) > p.road.sight:
        return Sighting(0.0, side * p.road.sight / GAP_SCALE, 0.0, 0.0, 1.0, 0.0)
    other, gap = vehicles[j], vehicles[j].x - own.x
    return Sighting(
        1.0,
        gap / GAP_SCALE,
        (other.v - own.v) / RELATIVE_SPEED_SCALE,
        action_of(other.u, p),
        squash(margin_of(gap, own, other, p), MARGIN_SCALE),
        1.0 if other.trip.human else 0.0,
    )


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
def write(out: NDArray, bounds: NDArray, start: int, values: Own | Sighting) -> None:
    for k, value in enumerate(values):
        out[start + k] = clip(value, bounds[0, start + k], bounds[1, start + k])


@implements(any_road.observe, ONRAMP)
def observe(
    out: NDArray, bounds: NDArray, road: Road, vehicles: Records, i: int, p: Params
) -> None:
    own = vehicles[i]
    values = Own(
        position=own.x / p.length,
        speed=own.v / p.speed_scale,
        last_control=action_of(own.u, p),
        lane=float(own.lane),
        entry_position=own.origin / p.length,
        entry_speed=own.plan.entry_speed / p.speed_scale,
        elapsed_time=own.age * p.dt / p.time_scale,
        road_left=(p.road.dead_end - own.x) / p.length if on_ramp(own) else 1.0,
        changing=own.place.changing / p.road.change_steps,
        grace=own.place.grace / p.road.grace_steps,
    )
    write(out, bounds, 0, values)
    j = i
    for k in range(FIRST_BEHIND + BEHIND):
        way = 1 if k == FOLLOWER or k >= FIRST_BEHIND else -1
        if k < FOLLOWER:
            j = leaders_of(own)[0] if k == LEADER else leaders_of(own)[1]
        else:
            start = i if k <= FIRST_AHEAD or k == FIRST_BEHIND else j
            j = next_in_lane(
                road, vehicles, start, way, own.lane if k == FOLLOWER else 1 - own.lane
            )
        write(out, bounds, start_of(k), sight(vehicles, j, own, -float(way), p))


@kernel
def read_sighting(row: NDArray, sighting: int, x: float, v: float, p: Params) -> Neighbour:
    at = start_of(sighting)
    seen, gap = row[at + PART.present], row[at + PART.gap]
    return read_neighbour(seen, gap, row[at + PART.relative_speed], row[at + PART.control], x, v, p)


@implements(any_road.read_situation, ONRAMP)
def read_situation(row: NDArray, p: Params) -> Situation:
    x, v = row[OWN.position] * p.length, row[OWN.speed] * p.speed_scale
    changing = math.floor(row[OWN.changing] * p.road.change_steps + 0.5)
    grace = math.floor(row[OWN.grace] * p.road.grace_steps + 0.5) * p.dt
    dead_end, time = dead_end_of(RAMP if row[OWN.lane] > 0.5 else MAIN, changing, p)
    others = read_sighting(row, LEADER, x, v, p), read_sighting(row, OLD_LEADER, x, v, p)
    return Situation(x, v, others[0], others[1], grace, dead_end, time)


@implements(any_road.read_plan, ONRAMP)
def read_plan(row: NDArray, s: Situation, p: Params) -> PlanPoint:
    origin, v0 = row[OWN.entry_position] * p.length, row[OWN.entry_speed] * p.speed_scale
    plan = best_plan(v0, max(p.trip_length - origin, 1.0), p.beta, p.u_max)
    point = plan_at(plan, row[OWN.elapsed_time] * p.time_scale)
    return PlanPoint(origin + point.x, point.v, point.u)
