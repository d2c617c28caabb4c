"""The freeway's compact observation: few columns of order 1, the same in every scenario."""

from typing import Annotated, NamedTuple, TypeAlias

from numpy.typing import NDArray

from merge_env.sim.compiler import chosen_by, implements, kernel, routine
from merge_env.sim.records import RAMP, Params, Records, Road
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.columns import (
    GAP_SCALE,
    ITSELF,
    MARGIN_SCALE,
    RELATIVE_SPEED_SCALE,
    Share,
    Signed,
    columns_of,
    indices_of,
    write,
)
from merge_env.sim.roads.freeway import observation as full
from merge_env.sim.roads.freeway.records import ONRAMP
from merge_env.sim.steering import AUTOMATIC, CHOSEN, openings_of
from merge_env.sim.vehicle.dynamics import clip
from merge_env.sim.vehicle.sensing import felt, seen

_WIDEST = 4.0
_USUAL_SPEED, _SPEED_SCALE, _CONTROL_SCALE = 25.0, 5.0, 2.0  # m/s, m/s and m/s²
_NEAR = 30.0  # m, the gap at which the nearness is 1

Scaled: TypeAlias = Annotated[float, (-_WIDEST, _WIDEST)]


class Itself(NamedTuple):
    """docs/reference/freeway.md defines the columns."""

    position: Scaled
    speed: Scaled
    last_control: Scaled
    lane: Scaled
    on_ramp: Share
    road_left: Scaled
    end_braking: Scaled
    changing: Share
    may_left: Signed
    may_right: Signed
    debt: Scaled


class Other(NamedTuple):
    """All three fade to 0 with distance, so a far vehicle looks like none."""

    nearness: Scaled
    relative_speed: Scaled
    tightness: Scaled


class Conflict(NamedTuple):
    braking: Scaled  # with which the rear one of the two would just match the other's speed


class Intent(NamedTuple):
    control: Scaled  # shows a leader that brakes, and a driver who gives way


_SIGHTED = (
    *(full.LEADER, full.FOLLOWER, full.FIRST_AHEAD, full.FIRST_AHEAD + 1),
    *(full.FIRST_BEHIND, full.FIRST_BEHIND + 1, full.RIGHT_AHEAD, full.RIGHT_BEHIND),
)
_CONFLICTS = (full.LEADER, full.FIRST_AHEAD, full.FIRST_BEHIND)
_INTENTS = (full.LEADER, full.FIRST_BEHIND)
_GROUPS: list[tuple[type, tuple[str, ...]]] = [(Itself, ITSELF)]
_GROUPS += [
    (group, tuple(full.ALL_AROUND[k] for k in sightings))
    for group, sightings in ((Other, _SIGHTED), (Conflict, _CONFLICTS), (Intent, _INTENTS))
]
COLUMNS, _AT = columns_of(_GROUPS, {}), indices_of("AT", _GROUPS)
_STARTS, WIDTH = (_AT.leader_nearness, _AT.leader_braking, _AT.leader_control), len(COLUMNS)


@kernel
def braking_within(distance: float, speed: float) -> float:
    """The constant braking that takes off a speed within a distance."""
    return max(speed, 0.0) ** 2 / (2 * max(distance, 1.0))


@kernel
def describe(s: full.Sighting, behind: bool, p: Params) -> tuple[Other, Conflict]:
    gap, faster = abs(s.gap) * GAP_SCALE, s.relative_speed * RELATIVE_SPEED_SCALE
    nearness = 2 * _NEAR / (_NEAR + gap)
    other = Other(nearness, min(nearness, 1.0) * faster / _SPEED_SCALE, 1 - s.margin)
    return other, Conflict(braking_within(gap - p.min_gap, faster if behind else -faster))


@chosen_by("steering")
def observe_compactly(out: NDArray, road: Road, vehicles: Records, i: int, p: Params) -> None:
    raise NotImplementedError


implements(observe_compactly, AUTOMATIC)(lambda out, road, vehicles, i, p: None)


@implements(observe_compactly, CHOSEN)
@routine
def _observe_compactly(out: NDArray, road: Road, vehicles: Records, i: int, p: Params) -> None:
    vehicle, place, own = vehicles[i], vehicles[i].place, felt(vehicles[i], p)
    openings, road_left = openings_of(vehicles, i, p), p.road.dead_end - own.x
    on_ramp = 1.0 if vehicle.lane == RAMP else 0.0
    itself = Itself(
        position=2 * own.x / p.trip_length - 1,
        speed=(own.v - _USUAL_SPEED) / _SPEED_SCALE,
        last_control=vehicle.u / _CONTROL_SCALE,
        lane=float(vehicle.lane),
        on_ramp=on_ramp,
        road_left=2 * road_left / p.length if place.from_lane == RAMP else 0.0,
        end_braking=on_ramp * braking_within(road_left, own.v) / _CONTROL_SCALE,
        changing=place.changing / p.road.change_steps,
        may_left=openings.left,
        may_right=openings.right,
        debt=place.debt / MARGIN_SCALE,
    )
    write(out, 0, itself)
    j, (others, conflicts, intents) = i, _STARTS
    for k in _SIGHTED:
        j = full.next_sighted(road, vehicles, i, k, j, p)
        other, conflict, u = Other(0.0, 0.0, 0.0), Conflict(0.0), 0.0
        if j >= 0 and full.is_in_sight(vehicles[j], k, own, p):
            sighting, u = full.sight(vehicles[j], k, vehicle, own, p), seen(vehicles[j], p).u
            other, conflict = describe(sighting, full.is_behind(k), p)
        write(out, others, other)
        others += len(other)
        if k in _CONFLICTS:
            out[conflicts], conflicts = conflict.braking, conflicts + 1
        if k in _INTENTS:
            out[intents], intents = u / _CONTROL_SCALE, intents + 1
    for k in range(WIDTH):
        out[k] = clip(out[k], -_WIDEST, _WIDEST)


@implements(any_road.observe, ONRAMP)
def observe(
    out: NDArray, bounds: NDArray, road: Road, vehicles: Records, i: int, p: Params
) -> None:
    """The row's width says which of the two observations is wanted."""
    if len(out) == WIDTH:
        observe_compactly(out, road, vehicles, i, p)
    else:
        full.observe_in_full(out, bounds, road, vehicles, i, p)
