"""What a policy sees of one vehicle, and how a controller reads it back."""

from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.filter.situation import Situation, open_lane
from merge_env.sim.records import Params, Records, Road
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
    unsquash,
    write,
    write_message,
)
from merge_env.sim.roads.queue.records import QUEUE
from merge_env.sim.roads.queue.traffic import leader_of
from merge_env.sim.roads.road import neighbour
from merge_env.sim.vehicle.dynamics import action_of
from merge_env.sim.vehicle.plan import PlanPoint
from merge_env.sim.vehicle.sensing import (
    Own,
    copy_actuator,
    felt,
    is_exact,
    nobody,
    own_state,
    seen,
)
from merge_env.sim.vehicle.tracking import planned

DELAY_SCALE = 3.0  # s
_SHORTEST_HORIZON = 2.0  # s; nearer to its turn, schedule_control would chase the noise
_SHORTEST_MEASURED_HORIZON = 0.55  # of `time_scale`, where it would chase measurement errors too


class Itself(NamedTuple):
    """The first columns; docs/reference/merge.md defines them all."""

    position: Position
    speed: Speed
    last_control: Signed
    lane: Share
    entry_speed: Speed
    elapsed_time: Elapsed
    plan_position_error: Signed
    plan_speed_error: RelativeSpeed
    plan_control: Signed


class Sighting(NamedTuple):
    """The columns that describe another vehicle."""

    present: Share
    gap: Gap
    relative_speed: RelativeSpeed
    control: Signed
    margin: Signed
    entry_speed: Speed
    elapsed_time: Annotated[float, "others_time"]


class Turn(NamedTuple):
    """The columns about its place in the queue."""

    predecessor_other_lane: Share
    time_to_turn: Signed
    schedule_delay: Signed
    schedule_control: Signed


SIGHTED = ("leader", "predecessor")
GROUPS = ((Itself, ITSELF), (Sighting, SIGHTED), (Turn, ITSELF))
COLUMN: Any = indices_of("COLUMN", GROUPS)
# Imperfect information adds the columns of the two messages, and then the actuator's.
_LEADER_MESSAGE, _PREDECESSOR_MESSAGE, _ACTUATOR = (
    len(COLUMN) + k * MESSAGE_WIDTH for k in range(3)
)


@kernel
def sight(vehicles: Records, j: int, own: Own, p: Params) -> Sighting:
    """Vehicle j as `own` sees it; an open road for a negative j."""
    if j < 0:
        return Sighting(0.0, (p.road_end - own.x) / GAP_SCALE, 0.0, 0.0, 1.0, 0.0, 0.0)
    other = seen(vehicles[j], p)
    gap = other.x - own.x
    return Sighting(
        1.0,
        gap / GAP_SCALE,
        (other.v - own.v) / RELATIVE_SPEED_SCALE,
        action_of(other.u, p),
        squash(gap - p.reaction_time * own.v - p.min_gap, MARGIN_SCALE),
        vehicles[j].plan.entry_speed / p.speed_scale,
        vehicles[j].age * p.dt / p.time_scale,
    )


@kernel
def describe_turn(road: Road, vehicles: Records, i: int, own: Own, p: Params) -> Turn:
    """The time to its turn, how much too early its plan is, and the control that keeps the turn."""
    vehicle, now = vehicles[i], road.step * p.dt
    delay = -1.0
    if i > 0:
        planned_crossing = now - vehicle.age * p.dt + vehicle.plan.duration
        earliest = vehicles[i - 1].place.crossing_time + p.road.service_time
        delay = squash(earliest - planned_crossing, DELAY_SCALE)
    wait = vehicle.place.crossing_time - now
    shortest = _SHORTEST_HORIZON if is_exact(p) else _SHORTEST_MEASURED_HORIZON * p.time_scale
    horizon = max(wait, shortest)
    # The first control of the least-energy way to cover the rest of the zone in `wait` seconds.
    u = 3 * (max(p.length - own.x, 0.0) - own.v * max(wait, 0.0)) / horizon**2
    other_lane = 1.0 if i > 0 and vehicle.place.leader_offset != 1 else 0.0
    return Turn(other_lane, squash(wait, p.time_scale), delay, squash(u, p.u_max))


@implements(any_road.observe, QUEUE)
def observe(
    out: NDArray, bounds: NDArray, road: Road, vehicles: Records, i: int, p: Params
) -> None:
    vehicle, own, plan = vehicles[i], felt(vehicles[i], p), planned(vehicles[i], p)
    itself = Itself(
        position=own.x / p.length,
        speed=own.v / p.speed_scale,
        last_control=action_of(vehicle.u, p),
        lane=float(vehicle.lane),
        entry_speed=vehicle.plan.entry_speed / p.speed_scale,
        elapsed_time=vehicle.age * p.dt / p.time_scale,
        plan_position_error=squash(plan.x - own.x, MARGIN_SCALE),
        plan_speed_error=(plan.v - own.v) / RELATIVE_SPEED_SCALE,
        plan_control=action_of(plan.u, p),
    )
    write(out, 0, itself)
    write(out, COLUMN.leader_present, sight(vehicles, leader_of(vehicles, i), own, p))
    write(out, COLUMN.predecessor_present, sight(vehicles, i - 1, own, p))
    write(out, COLUMN.predecessor_other_lane, describe_turn(road, vehicles, i, own, p))
    clip_columns(out, len(COLUMN), bounds)
    write_message(out, _LEADER_MESSAGE, neighbour(vehicles, leader_of(vehicles, i), p), p)
    write_message(out, _PREDECESSOR_MESSAGE, neighbour(vehicles, i - 1, p), p)
    copy_actuator(out[_ACTUATOR:], vehicle, p)


@implements(any_road.read_situation, QUEUE)
def read_situation(row: NDArray, p: Params) -> Situation:
    x, v = row[COLUMN.position] * p.length, row[COLUMN.speed] * p.speed_scale
    leader = predecessor = nobody()
    if row[COLUMN.leader_present] >= 0.5:
        leader = read_neighbour(row, COLUMN.leader_gap, _LEADER_MESSAGE, x, v, p)
    if row[COLUMN.predecessor_other_lane] >= 0.5:
        predecessor = read_neighbour(row, COLUMN.predecessor_gap, _PREDECESSOR_MESSAGE, x, v, p)
    return open_lane(own_state(x, v, row[_ACTUATOR:], p), leader, predecessor)


@implements(any_road.read_plan, QUEUE)
def read_plan(row: NDArray, s: Situation, p: Params) -> PlanPoint:
    return PlanPoint(
        s.x + unsquash(row[COLUMN.plan_position_error], MARGIN_SCALE),
        s.v + row[COLUMN.plan_speed_error] * RELATIVE_SPEED_SCALE,
        row[COLUMN.plan_control] * p.u_max,
    )
