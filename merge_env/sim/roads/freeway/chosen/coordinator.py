"""OCBF on the freeway.

The coordinator orders the ramp's vehicles among the main lane's by where each will be when the
merging one reaches the acceleration lane. It decides anew in every step, so it follows what the
humans really do. A merging vehicle tracks the analytic plan to its place, under the paper's merge
barrier. The automated vehicle behind that place opens the gap, or moves left.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import MAIN, RAMP, Params, Records, Tracker
from merge_env.sim.roads import baseline
from merge_env.sim.roads.baseline import filtered_control
from merge_env.sim.roads.freeway import observation as seen
from merge_env.sim.roads.freeway.chosen.requests import opening
from merge_env.sim.roads.freeway.drivers import free_road, style_of
from merge_env.sim.roads.freeway.gate import margin_behind
from merge_env.sim.roads.freeway.humans import STOPPED
from merge_env.sim.roads.freeway.neighbours import ahead_in, behind_in, is_main, situation_of
from merge_env.sim.roads.freeway.places import (
    Beside,
    Needs,
    Sighted,
    Way,
    finish_in_time,
    horizon,
    look_beside,
    no_one,
    sighted,
    way_into,
)
from merge_env.sim.roads.road import read_situation
from merge_env.sim.steering import CHOSEN, FREE, INDICATOR, LEFT, RIGHT, read_openings, steer
from merge_env.sim.vehicle.dynamics import action_of, clip, resistance
from merge_env.sim.vehicle.plan import PlanPoint, final_speed
from merge_env.sim.vehicle.sensing import Neighbour, present
from merge_env.sim.vehicle.tracking import tracking_control

_BETAS = 0.1, 50.0  # so that it neither dawdles into a timeout nor divides by infinity
_SPARE_ROAD = 2.0  # m of ramp that are left when a change is over

# The rest were tuned by an evolution strategy, on the presets' egos and on fleets in a jam.
# What a merger expects and wants; see `Needs`.
_NEAREST, _TIME_STEP = 1.9, 0.79  # s, its first horizon, and the step to the second
_EFFORT = 0.63  # the share of the plan's first control that it would keep up
_SPARE, _SPARE_TIME = 3.1, 0.19  # m on each side, and s behind, more than a change needs
_CLOSING_TIME, _CATCHING_UP, _UNYIELDING = 1.4, 15.0, 0.17
_FINISHING = 0.55  # the share of a change's time for which it must have road left
_CALM = 1.6  # m/s², the most braking that its new leader may ask for
_MOST_BRAKING = 4.0  # m/s², on the way to its place
# The prices of its ways, in the units of ∫u²/2.
_PRICE_OF_LACK, _PRICE_OF_PLACE, _PRICE_OF_SPEED = 3.8, 0.067, 0.65
_LATE_LACK = 1.6  # more for each metre that a gap lacks, at the ramp's end
_PRICE_OF_TIME, _PRICE_OF_OVERRUN = 1.2, 1.1  # of a second, and of a metre that it cannot have
_PRICE_OF_ROLLING, _ROLLING_EFFORT = 6.7, 0.23  # the second is times v³ over the road left
_ROLL, _ROLL_RESPONSE = 19.0, 32.0  # s that the ramp would last at a roll, and s to slow to that
_END_ROOM = 34.0  # m of ramp that it keeps as a run-up
# How the main lane yields.
_RAMP_ACCELERATION = 0.47  # m/s² that it expects of a merger
_YIELD_NEAREST, _YIELD_SPARE = 3.0, 2.0  # s and m, as for the merger
_MOST_YIELDING, _LATE_YIELDING = 4.0, 0.96  # m/s², the second for one whose place is behind
# Following, and changes between main lanes.
_GENTLE_BRAKING, _APPROACH_RATE = 0.23, 0.08  # m/s² and 1/s, towards a slower leader
_FORESIGHT = 4.6  # s over which a lane's speed is judged
_WORTH_A_CHANGE, _WORTH_YIELDING = 2.5, 1.6  # m/s
_POLITE_TIME, _POLITENESS = 3.2, 7.5  # s for which a new follower can hold its speed; a weight


class Around(NamedTuple):
    """What the coordinator knows of a vehicle, beyond its `Situation`."""

    lane: int
    changing: bool
    left: Beside
    right_ahead: Sighted
    right_beyond: Sighted  # the one ahead of that
    right_behind: Sighted


@kernel
def replanned(x: float, v: float, p: Params) -> tuple[float, float]:
    """The final speed and the first control of the optimal plan from here, on a free road."""
    beta = clip(p.beta, _BETAS[0], _BETAS[1])
    limit = max(p.v_max - 2 * p.accel_noise, p.v_max / 2)
    top = min(final_speed(v, max(p.trip_length - x, 1.0), beta), limit)
    return top, math.sqrt(2 * beta * max(top - v, 0.0) / top)


@kernel
def approach(s: Situation, leader: Neighbour, p: Params) -> float:
    """The barrier row of h = room − Δv²/2b for gentle braking b, so that the guard need not act."""
    closing = s.v - leader.v
    if not present(leader) or closing <= 0:
        return math.inf
    room = max(leader.x - s.x + s.debt - p.min_gap - p.reaction_time * leader.v, 0.5)
    h = room - closing**2 / (2 * _GENTLE_BRAKING)
    u = max(_GENTLE_BRAKING * (_APPROACH_RATE * h / closing - 1), -0.6 * closing**2 / room)
    return u + (min(leader.u, 0.0) / 2 if leader.v > 0 else 0.0)


@kernel
def merge_barrier(s: Situation, predecessor: Sighted, needs: Needs, p: Params) -> float:
    """The paper's row of b = gap − Φ(x)·(time·v + spacing), where Φ grows to 1 along the ramp."""
    gap, growth = predecessor.x - predecessor.overhang - s.x, 1 / max(p.road.lane_start, 1.0)
    if not 0 < gap < math.inf or predecessor.v < s.v / 2:  # beside a jam it drives on
        return math.inf
    share, required = clip(s.x * growth, 0.01, 1.0), needs.time_ahead * s.v + p.min_gap
    rate = predecessor.v - s.v - (growth * s.v * required if share < 1 else 0.0)
    return max((rate + gap - share * required) / (share * needs.time_ahead), -_GENTLE_BRAKING)


@kernel
def needs_of(p: Params) -> Needs:
    doubt = p.steering.slack - 1.0  # more with imperfect information
    time_ahead, time_behind = p.steering.least_time_gap, p.road.response_time + _SPARE_TIME
    return Needs(
        p.min_gap + _SPARE + 2 * doubt,
        time_ahead,
        time_behind,
        _UNYIELDING,
        0.0,
        _CLOSING_TIME,
        _CATCHING_UP,
        _PRICE_OF_LACK,
        _PRICE_OF_PLACE,
        _PRICE_OF_SPEED,
    )


@kernel
def risk_of(way: Way, t: float, s: Situation, p: Params) -> float:
    """The price of what may spoil a way: a short gap late on the ramp, its end, and a leader."""
    last = s.dead_end - _FINISHING * way.v * p.road.change_steps * p.dt
    lateness = max(way.x - p.road.lane_start, 0.0) / (s.dead_end - p.road.lane_start)
    if present(s.leader):
        last = min(last, s.leader.x + s.leader.v * (t - p.reaction_time) - p.min_gap)
    overrun = max(way.x - max(last, s.x + way.v * t / 2), 0.0)
    return _LATE_LACK * lateness * way.lack + _PRICE_OF_OVERRUN * overrun


@kernel
def merging(s: Situation, around: Around, top: float, u: float, p: Params) -> tuple[float, float]:
    """On the ramp: the control towards its place, and its lane action.

    Where no place is worth its price, it uses the ramp up slowly, so that drivers can let it in.
    """
    needs, lane = needs_of(p), around.left
    run_up = min(_END_ROOM, (s.dead_end - p.road.lane_start) / 3)
    left = max(s.dead_end - run_up - s.x, 1.0)
    wish = min((left / _ROLL - s.v) * (1 / _ROLL_RESPONSE + s.v / left), u)
    least = _PRICE_OF_ROLLING + _ROLLING_EFFORT * s.v**3 / left
    t = horizon(p.road.lane_start - s.x, s.v, _NEAREST)
    for later in range(1, 5):
        v_free = min(s.v + _EFFORT * u * t, top)
        for k in range(len(lane) - 1):
            way = way_into(s.x, s.v, v_free, t, lane[k], lane[k + 1], needs)
            price = way.price + _PRICE_OF_TIME * t + risk_of(way, t, s, p)
            price -= _PRICE_OF_SPEED * (v_free - s.v)
            if price < least:
                least, wish = price, min(way.u, merge_barrier(s, lane[k], needs, p))
        t += later * _TIME_STEP
    ahead = lane[1]
    room = ahead.x - ahead.overhang - s.x - p.min_gap - needs.time_ahead * ahead.v
    calm = max(s.v - ahead.v, 0.0) ** 2 <= 2 * _CALM * room
    calm |= s.v < STOPPED and p.road.time_gap_behind > 0  # at rest it takes any safe gap
    return max(wish, -_MOST_BRAKING), -1.0 if calm else -INDICATOR


@kernel
def yielding(s: Situation, merger: Sighted, p: Params) -> float:
    """In the lane beside the ramp: the control that opens the gap, if its place is behind."""
    gap = merger.x - merger.overhang - s.x
    asks = merger.signal != 0 or (merger.x < p.road.lane_start and merger.v > STOPPED)
    if not asks or not 0 < gap < p.road.sight or abs(gap + s.x - s.leader.x) < 0.01:
        return math.inf
    needs, until = needs_of(p), max(p.road.lane_start - merger.x, 0.0)
    if (
        max(s.v, merger.v) < STOPPED
        and margin_behind(gap - needs.spacing + p.min_gap + 2, 0.0, 0.0, p) < 0
    ):
        return math.inf  # it has stopped too near for the other ever to change
    t = horizon(until, merger.v, _YIELD_NEAREST)
    gain = _RAMP_ACCELERATION * min(until / (merger.v + 3.0), t)
    speed = clip(s.v, merger.v - gain, merger.v + gain)
    later = gap + ((merger.v + speed) / 2 - s.v) * t
    closing_time = _CLOSING_TIME if s.v > speed else 0.0
    spare = (
        later
        - needs.spacing
        + _SPARE
        - _YIELD_SPARE
        - needs.time_behind * s.v
        - closing_time * (s.v - speed)
    )
    u = spare / (t * (t / 2 + needs.time_behind + closing_time))
    if later > 0:
        return max(u, -_MOST_YIELDING)
    return u if merger.signal != 0 and u >= -_LATE_YIELDING else math.inf


@kernel
def lane_speed(s: Situation, x: float, v: float, top: float, p: Params) -> float:
    """The speed that a lane allows for some time, whose leader's rear is at x."""
    return min(top, v + (x - s.x - p.min_gap - p.reaction_time * v) / _FORESIGHT)


@kernel
def gain_in(s: Situation, ahead: Sighted, behind: Sighted, top: float, p: Params) -> float:
    """The speed that a change would gain, less what its new follower would soon have to give up."""
    here = lane_speed(s, s.leader.x + s.debt, s.leader.v, top, p)
    room = s.x - behind.x - behind.overhang - p.min_gap - p.reaction_time * behind.v
    loss = max(behind.v - s.v - room / _POLITE_TIME, 0.0)
    return lane_speed(s, ahead.x - ahead.overhang, ahead.v, top, p) - here - _POLITENESS * loss


@routine
def coordinate(
    s: Situation, around: Around, top: float, u: float, p: Params
) -> tuple[float, float]:
    """The control and the lane action, for a vehicle that on a free road would apply u to `top`."""
    lane_action = 0.0
    if around.lane == RAMP:
        u, lane_action = merging(s, around, top, u, p)
    elif s.dead_end < math.inf:
        u = min(u, finish_in_time(s.dead_end - s.x - _SPARE_ROAD, s.v, s.dead_end_time))
    elif not around.changing:
        making_room = math.inf
        if around.lane == MAIN:
            for merger in (around.right_ahead, around.right_beyond):
                making_room = min(making_room, yielding(s, merger, p))
        left = right = -math.inf
        if is_main(around.lane + LEFT, p):
            left = gain_in(s, around.left[1], around.left[2], top, p)
            left += _WORTH_YIELDING if making_room < min(u, 0.0) else 0.0
        if around.lane + RIGHT < MAIN or (
            around.lane < MAIN and s.x > p.road.lane_start + p.length / 4
        ):
            right = gain_in(s, around.right_ahead, around.right_behind, top, p)
        if max(left, right) > _WORTH_A_CHANGE:
            lane_action = -1.0 if left >= right else 1.0
        u = min(u, making_room)
    u = min(u, approach(s, s.leader, p), approach(s, s.predecessor, p))
    return clip(max(u, -s.v / p.dt) + resistance(s.v, p), p.u_min, p.u_max), lane_action


@kernel
def if_free(lane_action: float, lane: int, opening: float) -> float:
    """It asks only for what will be granted, and indicates only to leave the ramp."""
    if opening == FREE:
        return lane_action
    return -INDICATOR if lane == RAMP else 0.0


@routine
def proposal(vehicles: Records, i: int, s: Situation, p: Params) -> tuple[float, float]:
    """Before its trip a vehicle cruises at a speed like the humans', and after it holds on."""
    own, lane = vehicles[i], vehicles[i].lane
    if 0 <= own.x < p.trip_length:
        top, u = replanned(s.x, s.v, p)
    else:
        top, u = own.place.traits.desired_speed, free_road(s.v, style_of(own, p))
        u = u if own.x < 0 else max(u, 0.0)
    ahead, beyond, behind = no_one(math.inf), no_one(math.inf), no_one(-math.inf)
    if lane != RAMP:
        j = ahead_in(own, lane + RIGHT)
        ahead = sighted(vehicles, j, math.inf, False, p)
        if j >= 0:
            beyond = sighted(vehicles, ahead_in(vehicles[j], lane + RIGHT), math.inf, False, p)
        behind = sighted(vehicles, behind_in(own, lane + RIGHT), -math.inf, False, p)
    left = look_beside(own, vehicles, lane + LEFT, p)
    u, lane_action = coordinate(
        s, Around(lane, own.place.changing > 0, left, ahead, beyond, behind), top, u, p
    )
    if lane_action != 0:
        side = LEFT if lane_action < 0 else RIGHT
        lane_action = if_free(lane_action, lane, opening(vehicles, i, side, p))
    return u, lane_action


@routine
def coordinated_control(vehicles: Records, i: int, p: Params) -> float:
    s = situation_of(vehicles, i, p)
    u, lane_action = proposal(vehicles, i, s, p)
    steer(vehicles[i], lane_action, p)
    return filtered_control(u, vehicles, i, s, p)


@implements(baseline.propose, CHOSEN)
def propose(actions: NDArray, row: int, vehicles: Records, i: int, p: Params) -> None:
    u, actions[row, 1] = proposal(vehicles, i, situation_of(vehicles, i, p), p)
    actions[row, 0] = action_of(u, p)


@routine
def read_around(row: NDArray, s: Situation, p: Params) -> Around:
    left = (
        seen.read_sighted(row, seen.FIRST_AHEAD + 1, s, p),
        seen.read_sighted(row, seen.FIRST_AHEAD, s, p),
        seen.read_sighted(row, seen.FIRST_BEHIND, s, p),
        seen.read_sighted(row, seen.FIRST_BEHIND + 1, s, p),
        seen.read_sighted(row, seen.FIRST_BEHIND + 2, s, p),
    )
    ahead = seen.read_sighted(row, seen.RIGHT_AHEAD, s, p)
    beyond = seen.read_sighted(row, seen.RIGHT_AHEAD + 1, s, p)
    behind = seen.read_sighted(row, seen.RIGHT_BEHIND, s, p)
    return Around(
        round(row[seen.OWN.lane]), row[seen.OWN.changing] > 0, left, ahead, beyond, behind
    )


@implements(baseline.propose_from, CHOSEN)
def propose_from(actions: NDArray, k: int, row: NDArray, tracker: Tracker, p: Params) -> None:
    s = read_situation(row, p)
    around, openings = read_around(row, s, p), read_openings(row, p)
    top, u = replanned(s.x, s.v, p)
    u = tracking_control(s.x, s.v, PlanPoint(s.x, s.v, u), p, tracker) - resistance(s.v, p)
    u, lane_action = coordinate(s, around, top, u, p)
    wanted = openings.left if lane_action < 0 else openings.right
    actions[k, 0], actions[k, 1] = action_of(u, p), if_free(lane_action, around.lane, wanted)
