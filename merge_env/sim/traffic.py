"""One step of all the vehicles on a road."""

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.barriers import barrier_rows
from merge_env.sim.filter.guard import following_bound, speed_bound
from merge_env.sim.filter.qp import decide, hardest_braking, safe_interval
from merge_env.sim.filter.situation import situation_of
from merge_env.sim.queue import admit, retire, skip_empty_road
from merge_env.sim.records import UNFILTERED, Decision, Filter, Params, Records, Road
from merge_env.sim.vehicle.dynamics import clip, control_of, next_state, noise, resistance
from merge_env.sim.vehicle.tracking import planned, ratio_speed, tracking_control


@kernel
def ocbf_proposal(vehicles: Records, i: int, p: Params) -> float:
    vehicle = vehicles[i]
    return tracking_control(vehicle.x, vehicle.v, planned(vehicle, p), p, p.traffic_tracker)


@kernel
def ocbf_control(vehicles: Records, i: int, p: Params) -> float:
    """The baseline: the OCBF tracker behind the traffic's filter."""
    s, f = situation_of(vehicles, i), p.traffic_filter
    allowed = safe_interval(s, barrier_rows(s, p, f), p, f)
    return clip(ocbf_proposal(vehicles, i, p), allowed.low, allowed.high)


@kernel
def leaving_control(vehicles: Records, i: int, p: Params) -> float:
    """After its trip a vehicle holds its speed, but neither crawls nor hits the one ahead."""
    v = vehicles[i].v
    u = min(resistance(v, p) + max(p.crawl_speed - v, 0.0), speed_bound(v, p))
    if i > 0 and vehicles[i - 1].x >= vehicles[i].x:
        gap = vehicles[i - 1].x - vehicles[i].x
        u = min(u, following_bound(gap, v, vehicles[i - 1].v, 0.0, 0.0, p))
    return clip(u, hardest_braking(v, p), p.u_max)


@kernel
def command(
    decision: Decision, action: float, vehicles: Records, i: int, p: Params, f: Filter
) -> None:
    """Set the control of a vehicle that the policy drives, through the filter if there is one."""
    vehicle = vehicles[i]
    if f.mode != UNFILTERED:
        v_ref = ratio_speed(vehicle.x, planned(vehicle, p)) if f.clf_weight > 0 else 0.0
        decide(decision, action, situation_of(vehicles, i), v_ref, p, f)
        action = decision.applied_action
        vehicle.trip.interventions += decision.intervened
        vehicle.trip.infeasible_steps += decision.infeasible
    vehicle.command = control_of(action, p)
    vehicle.trip.control_change += abs(vehicle.command - vehicle.u)


@kernel
def move_all(road: Road, vehicles: Records, p: Params) -> None:
    """Every vehicle decides on the state at the step's start, and then they all move."""
    for i in range(road.count):
        vehicle = vehicles[i]
        if vehicle.driven:
            continue
        if vehicle.x < p.trip_length:
            vehicle.command = ocbf_control(vehicles, i, p)
        else:
            vehicle.command = leaving_control(vehicles, i, p)
    for i in range(road.count):
        vehicle, u = vehicles[i], vehicles[i].command
        w1, w2 = noise(vehicle, road, p)
        vehicle.last_x, vehicle.last_v, vehicle.u = vehicle.x, vehicle.v, u
        vehicle.x, vehicle.v = next_state(vehicle.x, vehicle.v, u, w1, w2, p)
        vehicle.age += 1
    road.step += 1


@kernel
def turn_over(road: Road, vehicles: Records, replay: Records, p: Params) -> None:
    """End a step: vehicles leave the road and enter it."""
    retire(road, vehicles, p)
    admit(road, vehicles, replay, p)


@routine
def run_baseline(road: Road, vehicles: Records, latest: float, replay: Records, p: Params) -> None:
    """A whole step of a road where the policy drives nobody; an empty one skips up to `latest`."""
    skip_empty_road(road, latest, p)
    move_all(road, vehicles, p)
    turn_over(road, vehicles, replay, p)
