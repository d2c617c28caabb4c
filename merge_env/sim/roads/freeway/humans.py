"""A human's acceleration in traffic: what it decides, and the reflex of a careful one."""

import math

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.guard import dead_end_bound
from merge_env.sim.randomness import uniform_pair
from merge_env.sim.records import MAIN, RAMP, Params, Records, Vehicle
from merge_env.sim.roads.freeway.drivers import (
    Style,
    before_the_end,
    cap,
    falling_in,
    following,
    free_road,
    style_of,
    yielding,
)
from merge_env.sim.roads.freeway.gate import sure_behind
from merge_env.sim.roads.freeway.lane_choice import (
    WARNING,
    has_room,
    is_careless,
    merge_point_of,
    tolerable,
)
from merge_env.sim.roads.freeway.neighbours import (
    ahead_in,
    as_follower,
    dead_end_of,
    gap_between,
    overhang,
)
from merge_env.sim.roads.freeway.places import (
    Needs,
    best_way,
    finish_in_time,
    horizon,
    keep_rolling,
    look_beside,
    stop_within,
)
from merge_env.sim.roads.freeway.records import LEFTMOST
from merge_env.sim.steering import LEFT, RIGHT, chooses
from merge_env.sim.vehicle.dynamics import clip, resistance
from merge_env.sim.vehicle.sensing import felt

STOPPED = 1.0  # m/s
_USUAL_EFFORT, _MOST_EFFORT = 0.75, 1.25  # of its acceleration, on the way into a gap
_SPARE_TIME = 0.2  # s that a driver aims to have beyond the gap that it would accept
_NEAREST, _CLOSING_TIME, _CATCHING_UP, _ROLLING_TIME = 3.0, 3.5, 8.0, 30.0  # s; see places.py
_PRICES = 0.8, 0.08, 0.6
_IN_VIEW = 4.0  # s within which a driver keeps up with its leader
_SPARE_ROAD = 2.0  # m of ramp that a driver means to have left when its change is over


@kernel
def is_overruled(own: Vehicle) -> bool:
    """Whether a user's driver model has replaced its control for the coming step."""
    return own.place.told != 0 and not math.isnan(own.command)


@kernel
def behind(own: Vehicle, ahead: Vehicle, style: Style, p: Params) -> float:
    """The control that a leader allows."""
    distance, u_ahead = gap_between(own, ahead, p) - p.road.vehicle_length, ahead.u
    return following(distance, own.v, ahead.v, u_ahead if ahead.v > 0 else 0.0, style, p)


@routine
def behind_for_a_while(own: Vehicle, ahead: Vehicle, style: Style, p: Params) -> float:
    """One who picks gaps looks ahead: it gives its time gap up as the two come to part."""
    steps = p.road.change_steps
    if p.road.drivers.picks_gaps and ahead.lane != own.lane:
        steps = own.place.changing if ahead.place.from_lane != own.lane else ahead.place.changing
    time_gap = style.time_gap * (steps / p.road.change_steps)
    parting = Style(style[0], time_gap, style.acceleration, style.braking, style.standstill_gap)
    return behind(own, ahead, parting, p)


@routine
def while_parting(own: Vehicle, vehicles: Records, style: Style, p: Params) -> float:
    """The control that the leaders allow while a driver, or its leader, changes lanes."""
    u, leader, beyond = math.inf, own.place.leader + 0, -1
    if leader >= 0 and vehicles[leader].lane != own.lane and p.road.drivers.picks_gaps:
        beyond = ahead_in(vehicles[leader], own.lane)
    for j in (leader, own.place.old_leader + 0, beyond):
        if j >= 0:
            u = min(u, behind_for_a_while(own, vehicles[j], style, p))
    return u


@kernel
def towards_a_gap(vehicles: Records, i: int, left: float, style: Style, p: Params) -> float:
    own = vehicles[i]
    t = horizon(merge_point_of(own, p) - own.x, own.v, _NEAREST)
    v_free = min(own.v + _USUAL_EFFORT * style.acceleration * t, style.desired_speed)
    spacing = p.road.vehicle_length + overhang(own, p) + style.standstill_gap
    time_gap = own.place.traits.usual_time_gap * p.road.drivers.accepted_gap + _SPARE_TIME
    needs = Needs(spacing, time_gap, time_gap, 1.0, 0.5, _CLOSING_TIME, _CATCHING_UP, *_PRICES)
    u = best_way(own.x, own.v, v_free, t, look_beside(own, vehicles, MAIN, p), needs).u
    u = max(u, min(keep_rolling(left, own.v, _ROLLING_TIME), free_road(own.v, style)))
    return clip(u, -style.braking, _MOST_EFFORT * style.acceleration)


@routine
def on_the_ramp(vehicles: Records, i: int, p: Params) -> float:
    """The control that a driver wants for the ramp's end and for the main lane beside it."""
    own, style, picks_gaps = vehicles[i], style_of(vehicles[i], p), p.road.drivers.picks_gaps
    u, left = free_road(own.v, style), p.road.dead_end - overhang(own, p) - own.x
    if picks_gaps and own.lane == RAMP and own.x >= p.road.lane_start - WARNING:
        u = towards_a_gap(vehicles, i, left, style, p)
    u += resistance(own.v, p)
    if own.lane != RAMP:
        time = own.place.changing * p.dt
        return min(u, finish_in_time(left - _SPARE_ROAD, own.v, time)) if picks_gaps else u
    if picks_gaps:
        d = p.road.drivers
        return min(u, stop_within(left - d.run_up, own.v, d.late_braking))
    if ahead_in(own, MAIN) >= 0 and own.x >= p.road.lane_start:
        other = vehicles[ahead_in(own, MAIN)]
        distance = gap_between(own, other, p) - p.road.vehicle_length
        u = min(u, falling_in(distance, own.v, other.v, style, p))
    return min(u, before_the_end(left, own.v, style, p))


@kernel
def cruising(vehicles: Records, i: int, style: Style, p: Params) -> float:
    """The control on the main road, unless a leader is in the way. One in view draws a car on."""
    own, j, keeping_up = vehicles[i], vehicles[i].place.leader, p.road.drivers.keeping_up
    is_drawn = keeping_up > 0 and j >= 0 and not own.place.traits.truck
    if is_drawn and vehicles[j].x - own.x < _IN_VIEW * own.v:
        return free_road(max(own.v - keeping_up, 0.0), style)
    return free_road(own.v, style)


@kernel
def decide(vehicles: Records, i: int, p: Params) -> None:
    """Set the acceleration that a driver holds until its next decision, but for courtesy."""
    own, place, d = vehicles[i], vehicles[i].place, p.road.drivers
    style, drag = style_of(own, p), resistance(own.v, p)
    if place.from_lane == RAMP:
        u = on_the_ramp(vehicles, i, p)
    else:
        u = cruising(vehicles, i, style, p) + drag
    if place.changing > 0 or (place.leader >= 0 and vehicles[place.leader].lane != own.lane):
        u = min(u, while_parting(own, vehicles, style, p) + drag)
    elif place.leader >= 0:
        u = min(u, behind(own, vehicles[place.leader], style, p) + drag)
    place.intent, place.wait = min(u, p.u_max), d.decision_steps
    if is_careless(own, p):
        place.wait = d.careless_steps
        if uniform_pair(own.key, own.age)[0] < d.careless_braking_chance:
            place.intent = min(place.intent, -d.careless_braking)


@routine
def waits_in_vain(own: Vehicle, other: Vehicle, p: Params) -> bool:
    """Whether a driver has stopped too near for the other ever to change in front of it."""
    if not other.trip.human:
        return sure_behind(felt(other, p), as_follower(own, p), p) < 0
    return not (
        tolerable(own, other, p.road.drivers.accepted_braking, p) and has_room(own, other, p)
    )


@routine
def with_courtesy(u: float, own: Vehicle, other: Vehicle, p: Params) -> float:
    """A courteous human's control, lowered for a vehicle ahead that indicates towards its lane."""
    gap = gap_between(own, other, p)
    if other.x < p.road.lane_start and other.lane == RAMP:
        return u
    if gap > p.road.sight or (max(own.v, other.v) < STOPPED and waits_in_vain(own, other, p)):
        return u
    wish = yielding(gap, own.v, other.v, other.trip.human, style_of(own, p), p)
    if wish < u:
        own.place.intent = wish
        if own.v > 0:
            yielded = max(wish, own.command) if is_overruled(own) else wish
            other.trip.imposed_braking = max(other.trip.imposed_braking, -yielded)
    return min(u, wish)


@kernel
def answer_indicator(u: float, vehicles: Records, i: int, lane: int, side: int, p: Params) -> float:
    """For the nearest vehicle ahead in a lane that wants to move to `side`.

    One who picks gaps also sees those further on who have come to a halt. Otherwise the ramp's
    later vehicles would hide its first, and pass it for ever.
    """
    j, beside = ahead_in(vehicles[i], lane), vehicles[i].lane != lane
    while j >= 0:
        other = vehicles[j]
        if (
            other.place.signal == side
            and other.place.changing == 0
            and (beside or other.v < STOPPED)
        ):
            u = with_courtesy(u, vehicles[i], other, p)
        j, beside = (
            ahead_in(other, lane) if p.road.drivers.picks_gaps and lane == RAMP else -1,
            False,
        )
    return u


@routine
def before_a_crash(u: float, vehicles: Records, i: int, p: Params) -> float:
    """The reflex for the old leader and for the ramp's end."""
    own, j = vehicles[i], vehicles[i].place.old_leader
    if j >= 0 and not is_careless(own, p):
        u = cap(u, gap_between(own, vehicles[j], p), own.v, vehicles[j], p)
    if own.place.from_lane != RAMP:
        return u
    dead_end, time = dead_end_of(RAMP, own.place.changing, p)
    return min(u, dead_end_bound(dead_end - overhang(own, p) - own.x, own.v, time, p))


@kernel
def with_reflex(u: float, counted: bool, vehicles: Records, i: int, p: Params) -> float:
    """What the speed limit, the ramp's end and a careful driver's leaders leave of a control."""
    own, place = vehicles[i], vehicles[i].place
    wanted = u = min(u, (p.v_max - own.v) / p.dt)
    if place.leader >= 0 and not is_careless(own, p):
        u = cap(u, gap_between(own, vehicles[place.leader], p), own.v, vehicles[place.leader], p)
    if own.lane == RAMP or place.changing > 0:
        u = before_a_crash(u, vehicles, i, p)
    if u < wanted and own.v > 0 and own.watched and own.x >= 0:
        own.trip.reflexes += counted
    return u


@routine
def told_control(vehicles: Records, i: int, p: Params) -> float:
    """It gains no speed beyond the scenario's top speed, from which the bound on drag follows."""
    own = vehicles[i]
    u = min(own.command, max(p.speed_scale - own.v, 0.0) / p.dt)
    return with_reflex(u, True, vehicles, i, p)


@kernel
def human_control(vehicles: Records, i: int, p: Params) -> float:
    """An overruled driver still makes up its mind, so that it can take over in any step."""
    own, place = vehicles[i], vehicles[i].place
    decides, overruled = place.wait == 0, is_overruled(own)
    if decides:
        decide(vehicles, i, p)
    place.wait -= 1
    u = with_reflex(place.intent, not overruled, vehicles, i, p)
    between_lanes = own.lane == RAMP or place.changing > 0
    if decides and place.traits.courteous and (p.road.drivers.picks_gaps or not between_lanes):
        u = answer_indicator(u, vehicles, i, min(own.lane + RIGHT, RAMP), LEFT, p)
        if chooses(p) and LEFTMOST < own.lane < RAMP:  # only automated vehicles wait to move right
            u = answer_indicator(u, vehicles, i, own.lane + LEFT, RIGHT, p)
    if overruled:
        u = told_control(vehicles, i, p)
    return max(u, p.u_min if own.v > 0 else 0.0)
