"""The on-ramp's constraints, judged on the true state and without the filter's neighbours."""

import math

from merge_env.sim.compiler import chosen_by, implements, kernel
from merge_env.sim.records import COMFORTABLE_BRAKING, RAMP, Params, Records, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.freeway.blame import between_bumpers, occupies, past_the_end
from merge_env.sim.roads.freeway.records import LEFTMOST, ONRAMP
from merge_env.sim.scoring import ROUNDING, closing_rate, note_closing, shortfall
from merge_env.sim.steering import AUTOMATIC, CHOSEN, chooses

_REACH_TIME, _REACH_BRAKING = 2.0, 1.0  # s and m/s², within which a leader can make one brake


@kernel
def next_in_lane(vehicles: Records, i: int, lane: int, end: int) -> int:
    """The nearest vehicle in a lane from i towards `end`, in the order of the step's start."""
    for j in range(i - 1, end, -1) if end < i else range(i + 1, end, 1):
        if occupies(vehicles[j], lane):
            return j
    return -1


@kernel
def excuse(own: Vehicle, ahead: Vehicle, in_grace: bool, p: Params) -> float:
    """The shortfall that is allowed. Only another's breach, well answered, excuses `min_gap`."""
    place, headway = own.place, p.reaction_time * own.v
    blameless = place.wronged and not (place.negligent or place.lax)
    if blameless and own.wary and (chooses(p) or p.road.drivers.careless_share > 0):
        return math.inf
    if not chooses(p):
        return headway if in_grace else 0.0
    is_new = ahead.id != place.creditor and ahead.id != place.old_creditor
    return headway if is_new else min(place.debt, headway)


@chosen_by("steering")
def overdrawn(own: Vehicle, leader: Vehicle, p: Params) -> float:
    """By how much a change that began in this step fell short of the least time gap."""
    raise NotImplementedError


implements(overdrawn, AUTOMATIC)(lambda own, leader, p: -math.inf)


@implements(overdrawn, CHOSEN)
def _overdrawn(own: Vehicle, leader: Vehicle, p: Params) -> float:
    if not own.place.changing == p.road.change_steps > leader.place.changing:
        return -math.inf
    gap = leader.last_x - own.last_x - (leader.place.length - own.place.length) / 2
    return p.min_gap + p.steering.least_time_gap * own.last_v - gap


@implements(any_road.inspect_gaps, ONRAMP)
def inspect_gaps(vehicles: Records, count: int, i: int, p: Params) -> tuple[float, bool, bool]:
    """Humans owe no headway. Anyone can be in a collision, also by being hit from behind."""
    own = vehicles[i]
    worst, overlap, closing, excused = -math.inf, -math.inf, 0.0, False
    for k in range(1 + (own.place.from_lane != own.lane)):
        lane = own.place.from_lane if k else own.lane
        if lane == RAMP:
            overlap = max(overlap, past_the_end(own, p))
        j = next_in_lane(vehicles, i, lane, count)
        if j >= 0:
            overlap = max(overlap, -between_bumpers(vehicles[j], own))
        j = next_in_lane(vehicles, i, lane, -1)
        if j < 0:
            continue
        ahead = vehicles[j]
        overlap = max(overlap, -between_bumpers(own, ahead))
        closing = max(closing, closing_rate(own, ahead, between_bumpers(own, ahead)))
        if not own.trip.human:
            short = shortfall(own, ahead, 1.0, p) + (ahead.place.length - own.place.length) / 2
            in_grace = own.place.grace > 0 and j == next_in_lane(vehicles, i, own.lane, -1)
            allowed = excuse(own, ahead, in_grace, p)
            excused |= short > ROUNDING and (allowed > 0 or in_grace)
            worst = max(worst, short - allowed, -math.inf if k else overdrawn(own, ahead, p))
    note_closing(own, closing)
    return max(worst, overlap), overlap > ROUNDING, excused


@kernel
def forced_on(follower: Vehicle, own: Vehicle, p: Params) -> float:
    """A follower does not count if it is far away, or if it alone is changing lanes."""
    excess, v = follower.last_v - follower.v - COMFORTABLE_BRAKING * p.dt, follower.last_v
    if excess <= 0 or (follower.place.changing > 0 and own.place.changing == 0):
        return 0.0
    reach = p.min_gap + v * (_REACH_TIME + max(v - own.last_v, 0.0) / (2 * _REACH_BRAKING))
    return excess if between_bumpers(follower, own) < reach else 0.0


@implements(any_road.disturbance_by, ONRAMP)
def disturbance_by(vehicles: Records, i: int, p: Params) -> float:
    own = vehicles[i]
    j, k = own.place.behind[own.lane - LEFTMOST], own.place.behind[own.place.from_lane - LEFTMOST]
    forced = forced_on(vehicles[j], own, p) if j >= 0 else 0.0
    return forced + (forced_on(vehicles[k], own, p) if k >= 0 and k != j else 0.0)
