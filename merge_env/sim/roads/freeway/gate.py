"""The room that an automated vehicle needs to change lanes."""

import math

from merge_env.sim.compiler import chosen_by, implements, kernel, routine
from merge_env.sim.filter.guard import braking_margin, least_travel, stopping_margin
from merge_env.sim.filter.safe_set import leader_margin
from merge_env.sim.filter.worst_case import command_delay, committed_speed, fastest, slowest
from merge_env.sim.records import COMFORTABLE_BRAKING, MAIN, Params, Records
from merge_env.sim.roads.freeway.neighbours import ahead_in, as_follower, as_leader, behind_in
from merge_env.sim.steering import AUTOMATIC, CHOSEN, chooses
from merge_env.sim.vehicle.sensing import Neighbour, Own, felt, is_exact, just_now


@kernel
def margin_ahead(gap: float, v: float, v_ahead: float, p: Params) -> float:
    """By how much an automated vehicle would be in the safe set behind a new leader, in m."""
    return braking_margin(gap, v, v_ahead, 0.0, p.reaction_time, p) - p.clearance


@kernel
def room_to_stop(gap: float, v: float, v_behind: float, p: Params) -> float:
    """What an automated follower would have to spare, whatever it has already commanded."""
    return stopping_margin(gap, committed_speed(v_behind, p), v, command_delay(p), p) - p.clearance


@kernel
def margin_behind(gap: float, v: float, v_behind: float, p: Params) -> float:
    """By how much an automated vehicle would leave its new follower enough room, in m.

    After the response time the follower can still stop, whatever the vehicle does. The safe gate
    adds a least time gap. The other adds that comfortable braking is enough if all goes well.
    """
    response, needed = p.road.response_time, p.road.time_gap_behind * v_behind
    if p.road.time_gap_behind == 0:
        closing = max(v_behind - max(v - p.road.opening_speed, 0.0), 0.0)
        needed = closing * response + closing**2 / (2 * COMFORTABLE_BRAKING)
    margin = min(stopping_margin(gap, v_behind, v, response, p), gap - p.min_gap - needed)
    margin -= p.clearance
    if chooses(p):  # the follower has decided on this step already, perhaps on full throttle
        speed = committed_speed(v_behind + (p.u_max + p.accel_noise) * p.dt, p)
        return min(margin, stopping_margin(gap, speed, v, command_delay(p) + p.dt, p) - p.clearance)
    return margin if is_exact(p) else min(margin, room_to_stop(gap, v, v_behind, p))


@routine
def sure_headway(own: Own, other: Neighbour, p: Params) -> float:
    """`margin_ahead` in the worst case that fits what is known."""
    return leader_margin(own.outlook, other, 0.0, p.reaction_time, p) - p.clearance


@chosen_by("steering")
def sure_ahead(own: Own, other: Neighbour, may_borrow: bool, p: Params) -> float:
    """By how much a new leader is surely far enough ahead for a change, in m."""
    raise NotImplementedError


implements(sure_ahead, AUTOMATIC)(lambda own, other, may_borrow, p: sure_headway(own, other, p))


@routine
def sure_gap(own: Own, other: Neighbour, may_borrow: bool, p: Params) -> float:
    """The least time gap now, and room to stop even after a step at full throttle.

    The acceleration of the step in which a change begins can thus be filtered by itself. A vehicle
    that may not borrow needs its whole headway in both.
    """
    phi, o, push = 0.0 if may_borrow else p.reaction_time, own.outlook, p.u_max + p.accel_noise
    now = (
        slowest(other, 0.0, p).x - o.x - p.min_gap - max(phi, p.steering.least_time_gap) * o.fastest
    )
    ahead = slowest(other, command_delay(p), p)
    gap = ahead.x - o.x + least_travel(ahead.v, p.dt, p)
    gap -= (o.v + push * p.dt / 2 + p.position_noise) * p.dt
    v_ahead = max(ahead.v - p.others_braking * p.dt, 0.0)
    return min(now, braking_margin(gap, o.v + push * p.dt, v_ahead, 0.0, phi, p) - p.clearance)


implements(sure_ahead, CHOSEN)(sure_gap)


@routine
def sure_behind(own: Own, other: Neighbour, p: Params) -> float:
    """`margin_behind` in the worst case that fits what is known."""
    front, rear = slowest(just_now(own.x, own.v), 0.0, p), fastest(other, p)
    return margin_behind(front.x - rear.x, front.v, rear.v, p)


@kernel
def margins(vehicles: Records, i: int, p: Params, lane: int = MAIN) -> tuple[float, float]:
    """To the nearest vehicles ahead of and behind the automated vehicle i in another lane."""
    own, j, k = felt(vehicles[i], p), ahead_in(vehicles[i], lane), behind_in(vehicles[i], lane)
    borrowing = vehicles[i].place.credit_wait == 0
    ahead = sure_ahead(own, as_leader(vehicles[j], p), borrowing, p) if j >= 0 else math.inf
    return ahead, sure_behind(own, as_follower(vehicles[k], p), p) if k >= 0 else math.inf


@routine
def is_clear(vehicles: Records, i: int, lane: int, p: Params) -> bool:
    """Whether everyone in a lane is surely far enough ahead of or behind vehicle i."""
    own, borrowing = felt(vehicles[i], p), vehicles[i].place.credit_wait == 0
    shielded = is_exact(p) and not vehicles[i].wary  # by the nearest two, from the rest
    j = ahead_in(vehicles[i], lane)
    while j >= 0:
        if sure_ahead(own, as_leader(vehicles[j], p), borrowing, p) < 0:
            return False
        j = -1 if shielded else ahead_in(vehicles[j], lane)
    j = behind_in(vehicles[i], lane)
    while j >= 0:
        if sure_behind(own, as_follower(vehicles[j], p), p) < 0:
            return False
        j = -1 if shielded else behind_in(vehicles[j], lane)
    return True
