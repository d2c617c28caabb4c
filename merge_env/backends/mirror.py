"""The core's kernels, run on a road whose vehicles another simulator moves.

The core still decides who enters, and what the automated vehicles see, may do and earn. The mover
decides what the humans do, where everyone is after a step, and who has crashed.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.calls.ego import next_episode_key, open_replay
from merge_env.sim.compiler import entry_point, hot_entry_point, kernel
from merge_env.sim.filter.guard import braking_margin
from merge_env.sim.processor import copy
from merge_env.sim.randomness import subkey
from merge_env.sim.records import (
    COLLISION,
    DRIVING,
    MAIN,
    Params,
    Record,
    Records,
    Score,
    Vehicle,
)
from merge_env.sim.roads.arrivals import draw_vehicle, due_step, load_arrival
from merge_env.sim.roads.entry import (
    ENDLESS,
    admit,
    gridlocked,
    next_arrival_step,
    open_road,
    skip_empty_road,
)
from merge_env.sim.roads.freeway.changing import begin_change
from merge_env.sim.roads.freeway.neighbours import is_in, leaders_of, overhang
from merge_env.sim.roads.freeway.traffic import automated_control, change_lanes, keep_order
from merge_env.sim.roads.road import disturbance_by, inspect_gaps, is_at_fault, observe
from merge_env.sim.scoring import ROUNDING, add_step
from merge_env.sim.steering import begin_changes
from merge_env.sim.step import Steps, command
from merge_env.sim.vehicle.dynamics import control_between, next_state, noise

IDLE, BUSY, OVER, GRIDLOCKED = range(4)  # a road is busy while the policy has a vehicle to drive


class Motion(Record):
    """One vehicle's step, as the core asks the mover for it and as the mover then reports it."""

    id: int
    lane: int  # that it is in or is moving into; reported of a human, like the next
    signal: int  # its indicator
    changing: bool
    human: bool
    truck: bool
    entry_speed: float  # this and the next matter only in a vehicle's first step
    desired_speed: float
    distance: float  # asked of an automated vehicle: in this step; reported: since its entry
    v: float  # at the step's end
    crashed: bool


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
    deadline: NDArray  # the step by which the ego must have begun its trip


@kernel
def state_of(m: Mirror) -> int:
    """What the road does next, once its vehicles have entered."""
    p, road = m.params[0], m.roads[0]
    agents = watched = False
    for i in range(road.count):
        agents |= m.vehicles[i].driven
        watched |= m.vehicles[i].watched
    if road.fleet:
        if not watched and next_arrival_step(road, p) == math.inf:
            return OVER
        return BUSY if agents else GRIDLOCKED if gridlocked(road, p) else IDLE
    if m.trips[0].outcome != DRIVING:
        return OVER
    # The ego may be held up for good while the other lane flows on.
    starved = road.ego_index < 0 and road.step > m.deadline[0]
    return BUSY if agents else GRIDLOCKED if starved else IDLE


@entry_point
def open_stream(m: Mirror, arrivals: int) -> int:
    """Give a fleet's road, whose key is set, the arrivals that the key has in the core."""
    p, road = m.params[0], m.roads[0]
    road.fleet = True
    open_road(road, road.key, 0, arrivals, m.replay, p)
    admit(road, m.vehicles, m.replay, p)
    return state_of(m)


@entry_point
def open_episode(m: Mirror, streams: Records) -> int:
    """Start an env's next episode on an empty road. The first has the core's arrivals and ego."""
    p, road, stream = m.params[0], m.roads[0], streams[0]
    key, m.trips[0].outcome = next_episode_key(stream), DRIVING
    if len(m.replay) > 0:
        open_replay(road, m.vehicles, key, m.replay, p)
    else:
        arrivals = subkey(stream.key, -1)
        if stream.episode > 1:
            arrivals = subkey(arrivals, -stream.episode)
        open_road(road, arrivals, 0, ENDLESS, m.replay, p)
        road.episode = 0
        draw_vehicle(road.ego, next_episode_key(road), p.ego_ramp_share, p)
        road.ego.time = (p.warmup_steps + 0.5) * p.dt
        for head in (road.main, road.ramp):  # in free flow, earlier arrivals would have left by now
            while head.time < road.ego.time - p.time_scale:
                load_arrival(head, head.number + 1, road, m.replay, p)
    due = due_step(road.ego, p) if road.ego.time < math.inf else float(road.step)
    m.deadline[0] = due + p.patience
    return state_of(m)


@hot_entry_point
def observe_ego(m: Mirror, observation: NDArray) -> None:
    road = m.roads[0]
    if road.ego_index >= 0:
        observe(observation, m.bounds, road, m.vehicles, road.ego_index, m.params[0])


@kernel
def describe(motion: Motion, own: Vehicle) -> None:
    motion.id, motion.human, motion.truck = own.id, own.trip.human, own.place.traits.truck
    motion.lane, motion.signal, motion.changing = own.lane, own.place.signal, own.place.changing > 0
    motion.entry_speed, motion.desired_speed = own.v, own.place.traits.desired_speed
    motion.crashed = False


@hot_entry_point
def ask(m: Mirror, steps: Steps) -> int:
    """Filter the actions, and write each vehicle's `Motion`. Returns how many there are."""
    p, road, row = m.params[0], m.roads[0], 0
    for i in range(road.count):
        own = m.vehicles[i]
        if own.trip.human:
            continue
        # The mover's humans need not have room to stop behind each other.
        own.wary = p.road.human_share > 0 or p.road.keeps_trucks
        if own.driven:
            command(steps.decisions[row], steps.actions[row], m.vehicles, i, p, m.filters[0])
            row += 1
        else:
            own.command = automated_control(m.vehicles, i, p)
        push = noise(own, i, road, p)[1]
        m.motions[i].distance, m.motions[i].v = next_state(0.0, own.v, own.command, 0.0, push, p)
    begin_changes(road, m.vehicles, p)
    for i in range(road.count):
        describe(m.motions[i], m.vehicles[i])
    return road.count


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
    if ahead.place.responding != p.road.response_steps or is_in(own, ahead.place.from_lane):
        return False
    gap = ahead.last_x - own.last_x - overhang(ahead, p)
    return braking_margin(gap, own.last_v, ahead.last_v, 0.0, 0.0, p) < 0


@kernel
def count_breach(own: Vehicle, vehicles: Records, p: Params) -> None:
    for j in leaders_of(own):
        if j >= 0 and not own.trip.human and is_breach(own, vehicles[j], p):
            own.trip.breaches += 1
            break


@kernel
def has_crossed(vehicle: Vehicle, lane: int, p: Params) -> bool:
    """Whether it is leaving a lane, and its centre has left."""
    leaving = vehicle.place.from_lane == lane != vehicle.lane
    return leaving and 2 * vehicle.place.changing <= p.road.change_steps


@kernel
def is_side_by_side(own: Vehicle, m: Mirror, p: Params) -> bool:
    """SUMO frees a lane once a vehicle's body has left it, and the core when its change ends."""
    for j in range(m.roads[0].count):
        other = m.vehicles[j]
        level = abs(other.x - own.x) < (other.place.length + own.place.length) / 2
        if level and (has_crossed(own, other.lane, p) or has_crossed(other, own.lane, p)):
            return True
    return False


@kernel
def judge(score: Score, m: Mirror, i: int, p: Params) -> None:
    """Score vehicle i's step with the mover's verdict on collisions, and file an ended trip."""
    road, own, crashed = m.roads[0], m.vehicles[i], m.motions[i].crashed
    too_close, overlaps, score.excused = inspect_gaps(m.vehicles, road.count, i, p)
    if crashed:  # always a violation, though SUMO holds a vehicle at the ramp's very end
        too_close = max(too_close, p.clearance)
    elif own.trip.human or (overlaps and is_side_by_side(own, m, p)):
        too_close = -math.inf  # SUMO also lets a human pass the ramp's end with two wheels on it
    own.trip.at_fault = crashed and is_at_fault(m.vehicles, road.count, i, p)
    score.disturbance = disturbance_by(m.vehicles, i, p)
    add_step(score, own, too_close, crashed, p)
    count_breach(own, m.vehicles, p)
    if score.outcome != DRIVING:
        column = own.number - (road.arrival_limit - len(m.trips)) if road.fleet else 0
        if column >= 0:
            copy(m.trips[column], own.trip)
        if road.fleet:
            own.driven = own.watched = False


@hot_entry_point
def follow(m: Mirror, steps: Steps, last_observations: NDArray) -> int:
    """Take over the step that the mover reports, and end it as the core would."""
    p, road, vehicles, row = m.params[0], m.roads[0], m.vehicles, 0
    skip_empty_road(road, math.inf, p)
    road.step += 1
    for i in range(road.count):
        move(vehicles[i], m.motions[i], p)
    for i in range(road.count):
        own, agent, crashed = vehicles[i], vehicles[i].driven, m.motions[i].crashed
        own.watched |= crashed and own.number == road.ego.number  # even before its trip
        if own.watched and (own.last_x >= 0 or crashed):
            judge(steps.scores[row] if agent else road.unclaimed, m, i, p)
            if agent and not own.driven:
                observe(last_observations[row], m.bounds, road, vehicles, i, p)
        elif crashed:
            own.trip.outcome = COLLISION
        if own.trip.human:
            own.place.going, own.place.signal = m.motions[i].lane != own.lane, m.motions[i].signal
            own.place.traits.merge_start = 0.0  # so that it indicates all along the ramp's lane
        row += agent
    keep_order(road, vehicles, p)
    for i in range(road.count):
        if vehicles[i].place.going:
            vehicles[i].place.going = False
            begin_change(i, vehicles[i].place.signal, road, vehicles, p)
            vehicles[i].place.changing -= 1  # the mover has made its first step already
    change_lanes(road, vehicles, False, p)
    admit(road, vehicles, m.replay, p)
    return state_of(m)
