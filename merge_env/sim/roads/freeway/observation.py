"""All that a policy sees on the freeway, and how a controller reads it back."""

import math
from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim import steering
from merge_env.sim.compiler import chosen_by, implements, kernel, routine
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.columns import (
    GAP_SCALE,
    ITSELF,
    MARGIN_SCALE,
    MESSAGE_WIDTH,
    RELATIVE_SPEED_SCALE,
    Elapsed,
    Gap,
    Position,
    RelativeSpeed,
    Share,
    Signed,
    Speed,
    clip_columns,
    indices_of,
    read_neighbour,
    squash,
    write,
    write_message,
)
from merge_env.sim.roads.freeway.gate import margin_ahead, margin_behind, sure_ahead, sure_behind
from merge_env.sim.roads.freeway.neighbours import (
    ahead_in,
    behind_in,
    dead_end_of,
    is_in,
    is_main,
    overhang,
)
from merge_env.sim.roads.freeway.places import Sighted, no_one
from merge_env.sim.roads.freeway.records import ONRAMP
from merge_env.sim.steering import AUTOMATIC, CHOSEN, LEFT, RIGHT, Openings, chooses, openings_of
from merge_env.sim.vehicle.dynamics import action_of
from merge_env.sim.vehicle.plan import PlanPoint, best_plan, plan_at
from merge_env.sim.vehicle.sensing import (
    Neighbour,
    Own,
    copy_actuator,
    felt,
    is_exact,
    moved,
    nobody,
    own_state,
    seen,
)


class Itself(NamedTuple):
    """The first columns; docs/reference/freeway.md defines them all."""

    position: Position
    speed: Speed
    last_control: Signed
    lane: Annotated[float, "lane"]
    entry_position: Position
    entry_speed: Speed
    elapsed_time: Elapsed
    road_left: Signed
    changing: Share


class Grace(NamedTuple):
    """What excuses a short headway where the road changes lanes by its own rule."""

    grace: Share


class Debt(NamedTuple):
    """What stands in its place with a chosen lane change."""

    debt: Annotated[float, "debt"]


class Sighting(NamedTuple):
    """The columns that describe another vehicle."""

    present: Share
    gap: Gap
    relative_speed: RelativeSpeed
    control: Signed
    margin: Signed
    human: Share


class Steering(NamedTuple):
    """The columns that a chosen lane change adds for the vehicle itself."""

    may_left: Signed
    may_right: Signed
    from_side: Signed
    signal: Signed
    credit_wait: Share


class Body(NamedTuple):
    """The columns that it adds for each other vehicle."""

    length: Annotated[float, "length"]
    signal: Signed


AHEAD, BEHIND = 3, 4  # how many are seen in the other lane, or in that to the left
SIGHTED = (
    *("leader", "old_leader", "follower"),
    *(f"ahead_{k + 1}" for k in range(AHEAD)),
    *(f"behind_{k + 1}" for k in range(BEHIND)),
)
ALL_AROUND = (
    *SIGHTED[:3],
    *(f"left_{name}" for name in SIGHTED[3:]),
    *("right_ahead_1", "right_ahead_2", "right_behind_1"),
)
LENGTH_SCALE = 10.0  # m

AUTOMATIC_GROUPS = ((Itself, ITSELF), (Grace, ITSELF), (Sighting, SIGHTED))
CHOSEN_GROUPS = (
    *((Itself, ITSELF), (Debt, ITSELF), (Sighting, ALL_AROUND)),
    *((Steering, ITSELF), (Body, ALL_AROUND)),
)

# Indices by name: of the first columns, of a sighting's, of the rest, and of the sightings.
OWN: Any = indices_of("OWN", AUTOMATIC_GROUPS[:2])
PART: Any = indices_of("PART", [(Sighting, ITSELF)])
_ALL = indices_of("ALL", CHOSEN_GROUPS)
DEBT: Any = Debt(_ALL.debt)
STEERING: Any = Steering(*(getattr(_ALL, name) for name in Steering._fields))
LEADER, OLD_LEADER, FOLLOWER, FIRST_AHEAD = range(4)
FIRST_BEHIND = FIRST_AHEAD + AHEAD
RIGHT_AHEAD, RIGHT_BEHIND = len(SIGHTED), len(ALL_AROUND) - 1
_BODIES, _BODY_WIDTH = _ALL.leader_length, len(Body._fields)
_WIDTHS = len(OWN) + len(SIGHTED) * len(PART), len(_ALL)


@kernel
def sightings(p: Params) -> int:
    return RIGHT_BEHIND + 1 if chooses(p) else RIGHT_AHEAD


@kernel
def message_of(sighting: int, p: Params) -> int:
    """Imperfect information adds the columns of each sighting's message, then the actuator's."""
    return (_WIDTHS[1] if chooses(p) else _WIDTHS[0]) + sighting * MESSAGE_WIDTH


@kernel
def start_of(sighting: int) -> int:
    return len(OWN) + sighting * len(PART)


@kernel
def is_behind(sighting: int) -> bool:
    return sighting in (FOLLOWER, RIGHT_BEHIND) or FIRST_BEHIND <= sighting < RIGHT_AHEAD


@kernel
def margin_of(
    own: Own, other: Neighbour, ahead: bool, vehicle: Vehicle, same_lane: bool, p: Params
) -> float:
    """In one lane, the margin of the headway. Across lanes, that of the change."""
    gap = other.x - own.x
    if same_lane:
        return abs(gap) - p.reaction_time * (own.v if ahead else other.v) - p.min_gap
    if vehicle.lane == RAMP or chooses(p):
        may_borrow = vehicle.place.credit_wait == 0
        return sure_ahead(own, other, may_borrow, p) if ahead else sure_behind(own, other, p)
    return margin_behind(gap, other.v, own.v, p) if ahead else margin_ahead(-gap, other.v, own.v, p)


@kernel
def sight(other: Vehicle, k: int, vehicle: Vehicle, own: Own, p: Params) -> Sighting:
    """The gap to a long vehicle is that to a car at its nearer end."""
    known = seen(other, p)
    if chooses(p):
        ahead, same_lane = not is_behind(k), k <= FOLLOWER
    else:
        ahead, same_lane = known.x > own.x, vehicle.lane == other.lane
        same_lane |= vehicle.lane != RAMP and is_in(other, vehicle.place.from_lane)
    known = moved(known, -overhang(other, p) if ahead else overhang(other, p))
    return Sighting(
        1.0,
        (known.x - own.x) / GAP_SCALE,
        (known.v - own.v) / RELATIVE_SPEED_SCALE,
        action_of(known.u, p),
        squash(margin_of(own, known, ahead, vehicle, same_lane, p), MARGIN_SCALE),
        1.0 if other.trip.human else 0.0,
    )


@kernel
def is_in_sight(other: Vehicle, k: int, own: Own, p: Params) -> bool:
    """After a long silence, a leader that is believed to be out of sight may be near."""
    return abs(seen(other, p).x - own.x) <= p.road.sight or (k < FOLLOWER and not is_exact(p))


@kernel
def next_believed(
    road: Road, vehicles: Records, i: int, j: int, way: int, lane: int, p: Params
) -> int:
    """From vehicle j on, the next in another lane by where vehicle i believes them to be."""
    start = felt(vehicles[i], p).x if j == i else seen(vehicles[j], p).x
    nearest, least = -1, math.inf
    for k in range(road.count):
        if k != i and is_in(vehicles[k], lane):
            distance = way * (start - seen(vehicles[k], p).x)
            if 0 < distance < least:
                nearest, least = k, distance
    return nearest


@kernel
def next_sighted(road: Road, vehicles: Records, i: int, k: int, last: int, p: Params) -> int:
    """The vehicle of sighting k, where `last` was that of the sighting before."""
    own = vehicles[i]
    if k < FOLLOWER:
        return own.place.leader if k == LEADER else own.place.old_leader
    if k == FOLLOWER:
        return behind_in(own, own.lane)
    to_the_left = k < RIGHT_AHEAD if chooses(p) else own.lane == RAMP
    lane = own.lane + (LEFT if to_the_left else RIGHT)
    j = i if k in (FIRST_AHEAD, FIRST_BEHIND, RIGHT_AHEAD, RIGHT_BEHIND) else last
    if j < 0 or not (lane == RAMP or is_main(lane, p)):
        return -1
    if not is_exact(p):
        return next_believed(road, vehicles, i, j, 1 if is_behind(k) else -1, lane, p)
    return behind_in(vehicles[j], lane) if is_behind(k) else ahead_in(vehicles[j], lane)


@kernel
def write_itself(out: NDArray, vehicle: Vehicle, own: Own, p: Params) -> None:
    place = vehicle.place
    values = Itself(
        position=own.x / p.length,
        speed=own.v / p.speed_scale,
        last_control=action_of(vehicle.u, p),
        lane=float(vehicle.lane),
        entry_position=vehicle.origin / p.length,
        entry_speed=vehicle.plan.entry_speed / p.speed_scale,
        elapsed_time=vehicle.age * p.dt / p.time_scale,
        road_left=(p.road.dead_end - own.x) / p.length if place.from_lane == RAMP else 1.0,
        changing=place.changing / p.road.change_steps,
    )
    write(out, 0, values)
    if chooses(p):
        write(out, DEBT.debt, Debt(place.debt / MARGIN_SCALE))
    else:
        write(out, OWN.grace, Grace(place.grace / p.road.grace_steps))


@chosen_by("steering")
def write_steering(out: NDArray, vehicles: Records, i: int, p: Params) -> None:
    raise NotImplementedError


implements(write_steering, AUTOMATIC)(lambda out, vehicles, i, p: None)


@implements(write_steering, CHOSEN)
def _write_steering(out: NDArray, vehicles: Records, i: int, p: Params) -> None:
    place, openings = vehicles[i].place, openings_of(vehicles, i, p)
    side, wait = (
        float(place.from_lane - vehicles[i].lane),
        place.credit_wait / p.steering.credit_steps,
    )
    values = Steering(openings.left, openings.right, side, float(place.signal), wait)
    write(out, STEERING.may_left, values)


@routine
def observe_in_full(
    out: NDArray, bounds: NDArray, road: Road, vehicles: Records, i: int, p: Params
) -> None:
    vehicle, own, j = vehicles[i], felt(vehicles[i], p), i
    write_itself(out, vehicle, own, p)
    write_steering(out, vehicles, i, p)
    for k in range(sightings(p)):
        j = next_sighted(road, vehicles, i, k, j, p)
        other, length, signal = nobody(), 0.0, 0.0
        if j >= 0 and is_in_sight(vehicles[j], k, own, p):
            other = seen(vehicles[j], p)
            write(out, start_of(k), sight(vehicles[j], k, vehicle, own, p))
            length, signal = vehicles[j].place.length, float(vehicles[j].place.signal)
        else:
            gap = -p.road.sight if is_behind(k) else p.road.sight
            write(out, start_of(k), Sighting(0.0, gap / GAP_SCALE, 0.0, 0.0, 1.0, 0.0))
        if chooses(p):
            write(out, _BODIES + k * _BODY_WIDTH, Body(length / LENGTH_SCALE, signal))
        write_message(out, message_of(k, p), other, p)
    clip_columns(out, message_of(0, p), bounds)
    copy_actuator(out[message_of(sightings(p), p) :], vehicle, p)


@kernel
def read_sighting(row: NDArray, sighting: int, x: float, v: float, p: Params) -> Neighbour:
    if row[start_of(sighting) + PART.present] < 0.5:
        return nobody()
    return read_neighbour(row, start_of(sighting) + PART.gap, message_of(sighting, p), x, v, p)


@kernel
def extra_length(row: NDArray, k: int, p: Params) -> float:
    """By how much a sighted vehicle is longer than a car, where the observation says so."""
    if not chooses(p):
        return 0.0
    return max(row[_BODIES + k * _BODY_WIDTH] * LENGTH_SCALE - p.road.vehicle_length, 0.0)


@routine
def read_sighted(row: NDArray, k: int, s: Situation, p: Params) -> Sighted:
    """A vehicle in another lane, with a chosen lane change."""
    other, way = read_sighting(row, k, s.x, s.v, p), -1.0 if is_behind(k) else 1.0
    if other.x == math.inf:
        return no_one(way * math.inf)
    extra, signal = extra_length(row, k, p) / 2, row[_BODIES + k * _BODY_WIDTH + 1] + 0.0
    human = row[start_of(k) + PART.human] > 0.5
    return Sighted(other.x + way * extra, other.v, extra, human, signal)


@implements(steering.read_openings, CHOSEN)
def read_openings(row: NDArray, p: Params) -> Openings:
    return Openings(row[STEERING.may_left] + 0.0, row[STEERING.may_right] + 0.0)


@implements(any_road.read_situation, ONRAMP)
def read_situation(row: NDArray, p: Params) -> Situation:
    x, v = row[OWN.position] * p.length, row[OWN.speed] * p.speed_scale
    changing = math.floor(row[OWN.changing] * p.road.change_steps + 0.5)
    grace, debt = math.floor(row[OWN.grace] * p.road.grace_steps + 0.5) * p.dt, 0.0
    from_side = 1.0 if changing > 0 else 0.0
    if chooses(p):
        grace, debt, from_side = 0.0, row[DEBT.debt] * MARGIN_SCALE, row[STEERING.from_side]
    dead_end, time = dead_end_of(round(row[OWN.lane] + from_side), changing, p)
    others = read_sighting(row, LEADER, x, v, p), read_sighting(row, OLD_LEADER, x, v, p)
    outlook = own_state(x, v, row[message_of(sightings(p), p) :], p).outlook
    return Situation(x, v, outlook, others[0], others[1], grace, dead_end, time, debt)


@implements(any_road.read_plan, ONRAMP)
def read_plan(row: NDArray, s: Situation, p: Params) -> PlanPoint:
    origin, v0 = row[OWN.entry_position] * p.length, row[OWN.entry_speed] * p.speed_scale
    plan = best_plan(v0, max(p.trip_length - origin, 1.0), p.beta, p.u_max)
    point = plan_at(plan, row[OWN.elapsed_time] * p.time_scale)
    return PlanPoint(origin + point.x, point.v, point.u)
