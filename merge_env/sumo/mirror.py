"""The core's kernels, run on a road whose vehicles SUMO moves.

The core still decides who enters, and what the automated vehicles see, may do and earn. SUMO
decides what the humans do, where everyone is after a step, and who has crashed.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, hot_entry_point, kernel
from merge_env.sim.entry.ego import next_episode_key, next_start, open_replay
from merge_env.sim.filter.guard import braking_margin
from merge_env.sim.processor import copy
from merge_env.sim.records import (
    COLLISION,
    DRIVING,
    MAIN,
    Params,
    Record,
    Records,
    Road,
    Score,
    Vehicle,
)
from merge_env.sim.roads.arrivals import draw_vehicle, load_arrival
from merge_env.sim.roads.entry import admit, next_arrival_step, open_road, skip_empty_road
from merge_env.sim.roads.onramp.changing import begin_change, may_change
from merge_env.sim.roads.onramp.neighbours import leaders_of
from merge_env.sim.roads.onramp.traffic import STOPPED, automated_control, keep_order
from merge_env.sim.roads.road import inspect_gaps, observe
from merge_env.sim.scoring import ROUNDING, add_step
from merge_env.sim.step import Steps, command
from merge_env.sim.vehicle.dynamics import control_between, next_state, noise

_REPORTED = -1  # in `changing`, marks a human's change while the vehicles are sorted


class Motion(Record):
    """One vehicle's step, as the core asks SUMO for it and as SUMO then reports it."""

    distance: float  # asked: in this step; reported: since its entry
    v: float
    crashed: bool
    changing: bool  # reported of a human who has begun to leave the ramp


class Mirror(NamedTuple):
    """One road. The first three are the `World`'s."""

    params: Records
    replay: Records
    bounds: NDArray
    filters: Records
    roads: Records
    vehicles: Records
    motions: Records  # one for each vehicle
    trips: Records  # of the last arrivals, or of the ego
    breaches: NDArray  # the steps of each that left the promise's assumptions
    agents: Records  # this and the next have a row for each vehicle that the policy drives
    observations: NDArray


@kernel
def is_agent(vehicle: Vehicle) -> bool:
    """An ego may be left to one of SUMO's drivers."""
    return vehicle.driven and not vehicle.trip.human


@entry_point
def open_mirror(m: Mirror) -> None:
    """Give the road, whose key is set, the arrivals and the ego that the key has in the core."""
    p, road = m.params[0], m.roads[0]
    if road.fleet:
        open_road(road, road.key, 0, road.arrival_limit, m.replay, p)
        admit(road, m.vehicles, m.replay, p)
    elif len(m.replay) > 0:
        open_replay(road, m.vehicles, next_episode_key(road), m.replay, p)
    else:
        start = next_start(road, m.replay, p)
        draw_vehicle(road.ego, next_episode_key(road), p.ego_ramp_share, p)
        road.ego.time = (start + 0.5) * p.dt
        for head in (road.main, road.ramp):  # in free flow, earlier arrivals would have left by now
            while head.time < road.ego.time - p.time_scale:
                load_arrival(head, head.number + 1, road, m.replay, p)


@hot_entry_point
def observe_agents(m: Mirror) -> int:
    """Fill in the batch. Returns its number of rows."""
    p, road, row = m.params[0], m.roads[0], 0
    for i in range(road.count):
        if is_agent(m.vehicles[i]):
            m.agents[row].id = m.vehicles[i].id
            observe(m.observations[row], m.bounds, road, m.vehicles, i, p)
            row += 1
    return row


@hot_entry_point
def ask(m: Mirror, steps: Steps) -> None:
    """Filter the actions, and write the step that each automated vehicle is to make."""
    p, road, row = m.params[0], m.roads[0], 0
    for i in range(road.count):
        own = m.vehicles[i]
        if own.trip.human:
            continue
        own.wary = p.road.human_share > 0  # SUMO's need not have room to stop behind each other
        if own.driven:
            command(steps.decisions[row], steps.actions[row], m.vehicles, i, p, m.filters[0])
            row += 1
        else:
            own.command = automated_control(m.vehicles, i, p)
        push = noise(own, i, road, p)[1]
        m.motions[i].distance, m.motions[i].v = next_state(0.0, own.v, own.command, 0.0, push, p)


@kernel
def move(own: Vehicle, motion: Motion, p: Params) -> None:
    own.last_x, own.last_v = own.x, own.v
    own.x, own.v = motion.distance + (p.road.upstream if own.trip.lane == MAIN else 0.0), motion.v
    if own.trip.human:
        own.command = control_between(own.last_v, own.v, p)
        if own.last_x >= 0:
            own.trip.control_change += abs(own.command - own.u)
    own.u = own.command
    own.age += 1


@kernel
def is_breach(own: Vehicle, ahead: Vehicle, p: Params) -> bool:
    """Whether a human ahead outbraked the guard's assumption, or cut in without room to stop."""
    if not ahead.trip.human:
        return False
    if ahead.last_v - ahead.v > p.others_braking * p.dt + ROUNDING:
        return True
    if own.lane != MAIN or ahead.place.changing != p.road.change_steps:
        return False
    return braking_margin(ahead.last_x - own.last_x, own.last_v, ahead.last_v, 0.0, 0.0, p) < 0


@kernel
def judge(score: Score, m: Mirror, i: int, p: Params) -> None:
    """Score vehicle i's step with SUMO's verdict on collisions, and file its trip once it ends."""
    road, own, crashed = m.roads[0], m.vehicles[i], m.motions[i].crashed
    too_close, _, score.excused = inspect_gaps(m.vehicles, road.count, i, p)
    if crashed:  # always a violation, though SUMO holds a vehicle at the ramp's very end
        too_close = max(too_close, p.clearance)
    elif own.trip.human:  # SUMO lets it pass the ramp's end with two wheels on it
        too_close = -math.inf
    add_step(score, own, too_close, crashed, p)
    column = own.number - (road.arrival_limit - len(m.trips)) if road.fleet else 0
    if column >= 0 and not own.trip.human:
        leader, old_leader = leaders_of(own)
        m.breaches[column] += (leader >= 0 and is_breach(own, m.vehicles[leader], p)) or (
            old_leader >= 0 and is_breach(own, m.vehicles[old_leader], p)
        )
    if score.outcome != DRIVING:
        if column >= 0:
            copy(m.trips[column], own.trip)
        if road.fleet:
            own.driven = own.watched = False


@kernel
def change_lanes(road: Road, vehicles: Records, p: Params) -> bool:
    """Begin the changes that our rule allows, and return whether there was one."""
    begun = False
    for i in range(road.count):
        own = vehicles[i]
        if own.lane != MAIN:
            own.trip.stopped |= own.v < STOPPED
            if not own.trip.human and may_change(road, vehicles, i, p):
                begin_change(i, road, vehicles, p)
                begun = True
    return begun


@hot_entry_point
def follow(m: Mirror, steps: Steps) -> tuple[bool, bool, bool]:
    """Take over the step that SUMO reports, and end it as the core would.

    Returns whether a vehicle began to change lanes, the policy has one to drive, and all is over.
    """
    p, road, vehicles, row = m.params[0], m.roads[0], m.vehicles, 0
    skip_empty_road(road, math.inf, p)
    road.step += 1
    for i in range(road.count):
        move(vehicles[i], m.motions[i], p)
    for i in range(road.count):
        own, agent, crashed = vehicles[i], is_agent(vehicles[i]), m.motions[i].crashed
        own.watched |= crashed and own.number == road.ego.number  # even before its trip
        if own.watched and (own.last_x >= 0 or crashed):
            judge(steps.scores[row] if agent else road.unclaimed, m, i, p)
        elif crashed:
            own.trip.outcome = COLLISION
        if m.motions[i].changing:
            own.place.changing = _REPORTED
        row += agent
        m.motions[i].crashed = m.motions[i].changing = False
    keep_order(road, vehicles, p)
    begun = False
    for i in range(road.count):
        if vehicles[i].place.changing == _REPORTED:
            begin_change(i, road, vehicles, p)
            begun = True
    begun |= change_lanes(road, vehicles, p)
    admit(road, vehicles, m.replay, p)
    agents = watched = False
    for i in range(road.count):
        agents |= is_agent(vehicles[i])
        watched |= vehicles[i].watched
    if road.fleet:
        return begun, agents, not watched and next_arrival_step(road, p) == math.inf
    return begun, agents, m.trips[0].outcome != DRIVING
