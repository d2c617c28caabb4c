"""How the on-ramp's traffic drives, changes lanes and leaves."""

import math

from merge_env.sim.compiler import chosen_by, implements, kernel, routine
from merge_env.sim.processor import copy
from merge_env.sim.records import COLLISION, MAIN, RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.baseline import filtered_control, ocbf_proposal
from merge_env.sim.roads.freeway.blame import between_bumpers, keep_watch
from merge_env.sim.roads.freeway.changing import begin_change, count_down, end_change
from merge_env.sim.roads.freeway.chosen.coordinator import coordinated_control
from merge_env.sim.roads.freeway.chosen.debt import review_debts
from merge_env.sim.roads.freeway.drivers import free_road, style_of
from merge_env.sim.roads.freeway.entry import begin_trip, indicate
from merge_env.sim.roads.freeway.gate import is_clear
from merge_env.sim.roads.freeway.humans import STOPPED, human_control
from merge_env.sim.roads.freeway.lane_choice import better_side, merges, told_side
from merge_env.sim.roads.freeway.neighbours import link, move_up, situation_of
from merge_env.sim.roads.freeway.records import ONRAMP
from merge_env.sim.scoring import ROUNDING
from merge_env.sim.steering import AUTOMATIC, CHOSEN, LEFT, chooses
from merge_env.sim.vehicle.dynamics import clip, resistance
from merge_env.sim.vehicle.sensing import felt, seen


@routine
def tracking_control(vehicles: Records, i: int, p: Params) -> float:
    """OCBF on its trip. Before and after, it cruises at a speed like the humans'."""
    own, s = vehicles[i], situation_of(vehicles, i, p)
    u = clip(free_road(s.v, style_of(own, p)) + resistance(s.v, p), p.u_min, p.u_max)
    if 0 <= own.x < p.trip_length:
        u = ocbf_proposal(own, s, p)
    return filtered_control(u, vehicles, i, s, p)


@chosen_by("steering")
def automated_control(vehicles: Records, i: int, p: Params) -> float:
    """The filtered control of an automated vehicle that the policy does not drive."""
    raise NotImplementedError


implements(automated_control, AUTOMATIC)(lambda vehicles, i, p: tracking_control(vehicles, i, p))
implements(automated_control, CHOSEN)(lambda vehicles, i, p: coordinated_control(vehicles, i, p))


@implements(any_road.traffic_control, ONRAMP)
def traffic_control(vehicles: Records, i: int, p: Params) -> float:
    own = vehicles[i]
    u = human_control(vehicles, i, p) if own.trip.human else automated_control(vehicles, i, p)
    if own.watched and own.x >= 0:
        own.trip.control_change += abs(u - own.u)
    return u


@kernel
def is_gone(vehicle: Vehicle, p: Params) -> bool:
    """Out of everyone's view, or wrecked."""
    over = seen(vehicle, p).x > p.road_end or vehicle.trip.outcome == COLLISION
    return over and not vehicle.watched


@kernel
def note_wrecks(vehicles: Records, i: int) -> None:
    """Mark the vehicles that have collided, unless the scoring of their trips will."""
    for j in (vehicles[i].place.leader, vehicles[i].place.old_leader):
        if j >= 0 and between_bumpers(vehicles[i], vehicles[j]) < -ROUNDING:
            for wreck in (vehicles[i], vehicles[j]):
                if not wreck.watched:
                    wreck.trip.outcome = COLLISION


@kernel
def judge_step(road: Road, vehicles: Records, p: Params) -> None:
    """Find the wrecks, and keep what a later collision will be judged by."""
    careless = p.road.drivers.careless_share > 0
    for i in range(road.count):
        own = vehicles[i]
        if careless:
            note_wrecks(vehicles, i)
        if (own.watched or not own.trip.human) and (own.wary or chooses(p)):
            keep_watch(vehicles, road.count, i, p)


@routine
def sort(road: Road, vehicles: Records, p: Params) -> None:
    """Drop the vehicles that are gone, and put the others in order."""
    kept = 0
    for i in range(road.count):
        if is_gone(vehicles[i], p):
            continue
        end_change(vehicles[i])
        if kept < i:
            copy(vehicles[kept], vehicles[i])
            road.ego_index = kept if road.ego_index == i else road.ego_index
        if kept > 0 and vehicles[kept].x > vehicles[kept - 1].x:
            move_up(kept, road, vehicles)
        kept += 1
    road.count = kept
    link(road, vehicles)


@kernel
def keep_order(road: Road, vehicles: Records, p: Params) -> None:
    """After all have moved: run the clocks, begin trips, and sort those who are still there."""
    if chooses(p) or (road.count > 0 and vehicles[max(road.ego_index, 0)].wary):
        judge_step(road, vehicles, p)
    changed, ahead = False, math.inf
    for i in range(road.count):
        own = vehicles[i]
        changed |= count_down(vehicles, i, p) or own.x > ahead or is_gone(own, p)
        ahead = own.x
        if own.last_x < 0 <= own.x:
            begin_trip(i, road, vehicles, p)
    if changed:
        sort(road, vehicles, p)


@kernel
def leaves_the_ramp(vehicles: Records, i: int, humans: bool, p: Params) -> bool:
    own = vehicles[i]
    own.trip.stopped |= own.v < STOPPED
    indicate(own, p)
    if own.trip.human:
        return humans and own.place.signal != 0 and own.place.wait == 0 and merges(vehicles, i, p)
    if chooses(p):
        return False
    return felt(own, p).x >= p.road.lane_start and is_clear(vehicles, i, MAIN, p)


@kernel
def change_lanes(road: Road, vehicles: Records, humans: bool, p: Params) -> bool:
    """End a step: begin the changes that no policy chooses, and settle the debts.

    Without `humans`, another simulator decides for them. Returns whether a change began.
    """
    begun, overtaking = False, humans and p.road.main_lanes > 1
    for i in range(road.count):
        own, side = vehicles[i], 0
        if own.lane == RAMP:
            side = LEFT if leaves_the_ramp(vehicles, i, humans, p) else 0
        elif overtaking and own.trip.human:
            own.place.look -= 1
            if own.place.look <= 0:
                own.place.look, side = p.road.look_steps, better_side(vehicles, i, p)
        taken = side if own.place.told == 0 else told_side(side, vehicles, i, p)
        if taken != 0:
            begin_change(i, taken, road, vehicles, p)
            begun = True
    review_debts(road, vehicles, p)
    return begun


@implements(any_road.rearrange, ONRAMP)
@routine
def rearrange(road: Road, vehicles: Records, p: Params) -> None:
    keep_order(road, vehicles, p)
    change_lanes(road, vehicles, True, p)
