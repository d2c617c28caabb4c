"""The core's step, on a road whose vehicles follow their records until they must react.

A recorded vehicle is blind, so it keeps to its record only while the vehicles that matter to it
keep to theirs. Once one of them has strayed and hinders it, the scenario's driver model takes over
for good. A vehicle's `number` is that of its track, and negative once it has been let go.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.backends.mirror import count_breach
from merge_env.backends.replay.site import Seat
from merge_env.sim.calls.ego import EPISODE, STREAM, next_episode_key
from merge_env.sim.compiler import hot_entry_point, kernel, routine
from merge_env.sim.processor import copy
from merge_env.sim.randomness import subkey, uniform_pair
from merge_env.sim.records import DRIVING, MAIN, MERGED, RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads.entry import count_in
from merge_env.sim.roads.freeway.changing import begin_change
from merge_env.sim.roads.freeway.drivers import cap, draw_traits, following, put_up_with, style_of
from merge_env.sim.roads.freeway.entry import join
from merge_env.sim.roads.freeway.humans import STOPPED, answer_indicator, behind
from merge_env.sim.roads.freeway.lane_choice import accepts, has_room
from merge_env.sim.roads.freeway.neighbours import ahead_in, behind_in, gap_between, is_in
from merge_env.sim.roads.freeway.traffic import change_lanes, keep_order
from merge_env.sim.roads.road import observe
from merge_env.sim.scoring import score_step
from merge_env.sim.steering import LEFT, RIGHT
from merge_env.sim.step import Steps, command, move_all
from merge_env.sim.vehicle.dynamics import clip, control_between
from merge_env.sim.vehicle.sensing import switch_on

NEAR = 0.5  # m, and m/s, within which a vehicle is on its record
_NOTICEABLE = 0.3  # m/s²
_PULL = 1.5  # 1/s, the rate at which a vehicle is drawn back to its record
_NEVER = 2  # steps until a decision that is put off in every step


class Replay(NamedTuple):
    """A batch of envs. The first six are those of `Envs`, and the next three the `Site`'s."""

    params: Records
    bounds: NDArray
    filters: Records
    roads: Records
    vehicles: Records
    ended: NDArray
    samples: Records
    tracks: Records
    seats: Records  # from which each episode draws one
    taken: Records  # each env's seat
    human: bool  # the ego follows its record too


@kernel
def track_of(vehicle: Vehicle) -> int:
    return vehicle.number if vehicle.number >= 0 else -2 - vehicle.number


@kernel
def sample_of(vehicle: Vehicle, step: int, r: Replay) -> int:
    """The index of its sample in a step, or −1."""
    track = r.tracks[track_of(vehicle)]
    return track.offset + step if step < track.end else -1


@routine
def has_strayed(vehicle: Vehicle, step: int, seat: Seat, r: Replay) -> bool:
    if vehicle.number >= 0 and vehicle.number != seat.track:
        return False
    k = sample_of(vehicle, step, r)
    if k < 0:
        return True
    sample, lane = r.samples[k], r.samples[k].lane
    if vehicle.number == seat.track:
        lane = RAMP if step <= seat.begin else min(lane, MAIN)
    return vehicle.lane != lane or max(abs(vehicle.x - sample.x), abs(vehicle.v - sample.v)) > NEAR


@kernel
def recorded_control(own: Vehicle, step: int, r: Replay, p: Params) -> float:
    """The recorded change of speed, with feedback so that no error adds up."""
    k, pull = sample_of(own, step, r), min(_PULL, 0.5 / p.dt)
    now, then = r.samples[k], r.samples[max(sample_of(own, step + 1, r), k)]
    u = control_between(now.v, then.v, p) + pull**2 * (now.x - own.x) + 2 * pull * (now.v - own.v)
    return clip(u, p.u_min if own.v > 0 else 0.0, p.u_max)


@routine
def is_hindered(u: float, own: Vehicle, ahead: Vehicle, step: int, r: Replay, p: Params) -> bool:
    """Whether a leader that has strayed asks for more braking than it did in the record."""
    style, k, usual = style_of(own, p), sample_of(ahead, step, r), u
    gap = gap_between(own, ahead, p)
    if k >= 0 and is_in(own, r.samples[k].lane) and r.samples[k].x > own.x:
        distance = gap + r.samples[k].x - ahead.x - p.road.vehicle_length
        usual = min(u, following(distance, own.v, r.samples[k].v, 0.0, style, p))
    return behind(own, ahead, style, p) < usual - _NOTICEABLE or cap(u, gap, own.v, ahead, p) < u


@routine
def must_react(u: float, vehicles: Records, i: int, step: int, seat: Seat, r: Replay) -> bool:
    """To a leader that has strayed, or out of courtesy to one that wants to come in."""
    own, p = vehicles[i], r.params[0]
    for j in (own.place.leader, own.place.old_leader):
        strayed = j >= 0 and has_strayed(vehicles[j], step, seat, r)
        if strayed and is_hindered(u, own, vehicles[j], step, r, p):
            return True
    j = ahead_in(own, RAMP) if own.lane == MAIN and own.place.traits.courteous else -1
    nearest = j
    while j >= 0:
        if (j == nearest or vehicles[j].v < STOPPED) and has_strayed(vehicles[j], step, seat, r):
            return answer_indicator(u - _NOTICEABLE, vehicles, i, RAMP, LEFT, p) < u - _NOTICEABLE
        j = ahead_in(vehicles[j], RAMP)
    return False


@kernel
def let_go(vehicles: Records, i: int, p: Params) -> None:
    own = vehicles[i]
    own.number, own.place.wait, own.place.look = -2 - own.number, 0, p.road.look_steps
    if own.place.leader >= 0:
        put_up_with(gap_between(own, vehicles[own.place.leader], p), own.v, own.place.traits, p)


@routine
def follow_lanes(road: Road, vehicles: Records, i: int, seat: Seat, r: Replay) -> None:
    """Begin a recorded change, unless a vehicle that has strayed is in the way."""
    own, p, sample = vehicles[i], r.params[0], r.samples[sample_of(vehicles[i], road.step, r)]
    if own.place.changing > 0 or own.lane == sample.lane:
        return
    side = LEFT if sample.lane < own.lane else RIGHT
    for j in (ahead_in(own, own.lane + side), behind_in(own, own.lane + side)):
        strayed = j >= 0 and has_strayed(vehicles[j], road.step, seat, r)
        if strayed and not accepts(
            vehicles, i, own.lane + side, p.road.drivers.accepted_braking, p
        ):
            let_go(vehicles, i, p)
            return
    begin_change(i, side, road, vehicles, p)
    own.place.changing, own.place.wait = max(sample.changing, 1), _NEVER


@routine
def enter(track: int, road: Road, vehicles: Records, seat: Seat, r: Replay) -> None:
    """Put a recorded vehicle on the road, unless its place has been taken by one that strayed."""
    p, recorded, is_ego = r.params[0], r.tracks[track], track == seat.track
    if recorded.end <= road.step or road.count >= len(vehicles) - 2 + is_ego:
        return
    own, sample, key = vehicles[road.count], r.samples[recorded.offset + road.step], road.key
    own.lane, own.x, own.v = RAMP if is_ego else sample.lane, sample.x, sample.v
    own.trip.human, key = r.human or not is_ego, subkey(key, track)
    draw_traits(own, key, False, p)
    own.place.traits.desired_speed = recorded.desired_speed
    own.place.length = own.place.length if is_ego else recorded.length
    for j in range(road.count):
        other = vehicles[j]
        clear = has_room(own, other, p) if other.x > own.x else has_room(other, own, p)
        if not clear and is_in(other, own.lane) and has_strayed(other, road.step, seat, r):
            return
        other.place.wronged |= other.wary and other.x < own.x  # it could not foresee this
    switch_on(own, key, p)
    count_in(own, key, 0.0, road, p)
    own.wary = is_ego
    join(track, road, vehicles, p)


@routine
def turn_over(road: Road, vehicles: Records, seat: Seat, r: Replay) -> None:
    """End a step as the core does, with the recorded exits, lane changes and entries."""
    p = r.params[0]
    for i in range(road.count):
        own = vehicles[i]
        if own.number >= 0 and i != road.ego_index and sample_of(own, road.step, r) < 0:
            if r.tracks[own.number].is_cut:
                let_go(vehicles, i, p)
            else:
                own.x = math.inf
    keep_order(road, vehicles, p)
    for i in range(road.count):
        if vehicles[i].number >= 0 and i != road.ego_index:
            follow_lanes(road, vehicles, i, seat, r)
    while seat.next_track < len(r.tracks) and r.tracks[seat.next_track].first <= road.step:
        if seat.next_track != seat.track:
            enter(seat.next_track, road, vehicles, seat, r)
        seat.next_track += 1
    if road.ego_index < 0:
        enter(seat.track, road, vehicles, seat, r)
    for i in range(road.count):
        if vehicles[i].number >= 0 and vehicles[i].trip.human:  # no model changes its lane
            vehicles[i].place.wait = vehicles[i].place.look = _NEVER
    change_lanes(road, vehicles, True, p)


@kernel
def steer_as_recorded(road: Road, vehicles: Records, seat: Seat, r: Replay) -> None:
    """The ego's changes last as long as a policy's, and begin when a policy's would."""
    own, k = vehicles[road.ego_index], sample_of(vehicles[road.ego_index], road.step, r)
    lane = own.lane if road.step < seat.begin else min(r.samples[k].lane, MAIN)
    if own.place.changing == 0 and lane != own.lane:
        side = LEFT if lane < own.lane else RIGHT
        begin_change(road.ego_index, side, road, vehicles, r.params[0])


@routine
def step(e: int, steps: Steps, r: Replay) -> None:
    p, road, vehicles, seat = r.params[0], r.roads[e, EPISODE], r.vehicles[e, EPISODE], r.taken[e]
    ego = vehicles[road.ego_index]
    unrecorded = r.human and sample_of(ego, road.step, r) < 0
    if unrecorded:  # the driver model ends the trip
        ego.place.wait = 0
    elif r.human:
        steer_as_recorded(road, vehicles, seat, r)
        ego.command = recorded_control(ego, road.step, r, p)
        ego.trip.control_change += abs(ego.command - ego.u)
    else:
        command(steps.decisions[e], steps.actions[e], vehicles, road.ego_index, p, r.filters[0])
    for i in range(road.count):
        own = vehicles[i]
        if own.number >= 0 and i != road.ego_index:
            own.command = recorded_control(own, road.step, r, p)
            if must_react(own.command, vehicles, i, road.step, seat, r):
                let_go(vehicles, i, p)
        own.driven = own.number >= 0  # so that `move_all` keeps its command
    ego.driven = not unrecorded
    move_all(road, vehicles, p)
    for i in range(road.count):
        vehicles[i].driven = i == road.ego_index
    score_step(steps.scores[e], vehicles, road.count, road.ego_index, p)
    count_breach(ego, vehicles, p)
    r.ended[e], k = steps.scores[e].outcome != DRIVING, sample_of(ego, road.step, r)
    seat.deviation = max(seat.deviation, abs(ego.x - r.samples[k].x) if k >= 0 else 0.0)
    if r.ended[e] and steps.scores[e].outcome != MERGED:
        seat.deviation = math.inf
    turn_over(road, vehicles, seat, r)


@kernel
def start(e: int, r: Replay) -> None:
    road, seat = r.roads[e, EPISODE], r.taken[e]
    road.key = next_episode_key(r.roads[e, STREAM])
    if len(r.seats) > 0:  # otherwise the caller has chosen
        copy(seat, r.seats[int(uniform_pair(road.key, -1)[0] * len(r.seats))])
    road.step, road.count, road.next_id = seat.start, 0, 0
    road.ego_index, road.ego.number, r.ended[e] = -1, seat.track, False
    turn_over(road, r.vehicles[e, EPISODE], seat, r)


@hot_entry_point
def advance(r: Replay, steps: Steps, starting: NDArray, moving: NDArray, rows: NDArray) -> None:
    """Start an episode in some envs, step some others, and observe them all into the rows."""
    for e in range(len(r.ended)):
        if starting[e]:
            start(e, r)
        elif moving[e]:
            step(e, steps, r)
        road = r.roads[e, EPISODE]
        if road.ego_index >= 0 and road.count > 0:
            observe(rows[e], r.bounds, road, r.vehicles[e, EPISODE], road.ego_index, r.params[0])
