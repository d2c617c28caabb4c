"""The best rule for the on-ramp and the freeway. It remembers nothing from step to step.

On the ramp it steers for the cheapest gap in sight, and on the freeway it drives past a jam first.
On the main road it follows with foresight, and on the freeway it changes to a cheaper lane.
"""

import math

import numpy as np
from numpy.typing import NDArray

from agents.solvers.gap_search import (
    Constants,
    foreseen,
    free_control,
    rest_of_trip,
    seek,
    top_speed,
)
from merge_env.checks import action_shape
from merge_env.errors import check_names, check_number
from merge_env.policy import Policy
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.roads import require_road
from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.filter.guard import braking_margin, most_travel
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import Params, Records
from merge_env.sim.roads.freeway.observation import (
    AHEAD,
    FIRST_AHEAD,
    OWN,
    RIGHT_AHEAD,
    read_sighting,
)
from merge_env.sim.roads.freeway.places import finish_in_time
from merge_env.sim.roads.road import read_situation
from merge_env.sim.steering import FREE, INDICATOR, read_openings
from merge_env.sim.vehicle.dynamics import action_of, clip, resistance
from merge_env.sim.vehicle.sensing import Neighbour, present
from merge_env.sim.world import compile_world

TUNED = {
    "automatic": Constants(),
    "chosen": Constants(
        spare_ahead=4.8,
        spare_behind=12.0,
        doubt=0.18,
        spare_start=3.5,
        spare_end=3.7,
        short_ahead=1.3,
        short_behind=3.8,
        short_lateness=1.6,
        unseen=80.0,
        unseen_scale=300.0,
        lateness=7.6,
        unseen_lateness=14.0,
        haste=1.3,
        progress=0.69,
        rolling=48.0,
        rolling_lateness=14.0,
        rolling_effort=0.2,
        rolling_time=33.0,
        rolling_response=15.0,
        hold_ahead=3.4,
        hold_behind=8.6,
        spare_headway=0.81,
        reaction=1.0,
        approach=0.23,
        end_approach=2.1,
    ),
}


@kernel
def _approach(room: float, closing: float, v: float, rate: float, p: Params) -> float:
    """The control at which the room to stop shrinks by `rate` of itself in a second."""
    return (rate * room - closing) * p.own_braking / (v + p.position_noise + 1)


@kernel
def _follow(s: Situation, leader: Neighbour, c: Constants, p: Params) -> float:
    """The most control that, fading away, leaves the headway at each horizon in the trip."""
    if not present(leader):
        return math.inf
    room = braking_margin(leader.x - s.x, s.v, leader.v, 0.0, 0.0, p)
    u = _approach(room, s.v - leader.v, s.v, c.approach, p)
    t = max(c.reaction, s.grace)
    last = max((p.trip_length - s.x) / max(s.v, leader.v, 1.0), t)
    while True:
        slack = foreseen(leader, t, c.hold_ahead, p)[0] - s.x - s.v * (t + p.reaction_time)
        slack += max(s.debt - p.road.opening_speed * t, 0.0)
        u = min(u, (slack - p.min_gap - c.spare_headway) / (t**2 / 3 + p.reaction_time * t / 2))
        if t >= last:
            return u
        t = min(1.5 * t, last)


@kernel
def _wish(row: NDArray, s: Situation, c: Constants, p: Params) -> float:
    """The control if there were no leader."""
    if row[OWN.lane] < 0.5:
        return free_control(s.v, top_speed(s.x, s.v, p), p)
    room = s.dead_end - s.x - most_travel(s.v, math.inf, p)
    return min(seek(row, s, c, p), _approach(room, s.v, s.v, c.end_approach, p))


@kernel
def _action(u: float, s: Situation, c: Constants, p: Params) -> float:
    u = max(min(u, _follow(s, s.leader, c, p)), -s.v / p.dt)
    return action_of(clip(u + resistance(s.v, p), p.u_min, p.u_max), p)


@entry_point
def _act(params: Records, c: Constants, observations: NDArray, actions: NDArray) -> None:
    p = params[0]
    for k in range(len(actions)):
        s = read_situation(observations[k], p)
        actions[k] = _action(_wish(observations[k], s, c, p), s, c, p)


@kernel
def _skipping(row: NDArray, s: Situation, c: Constants, p: Params) -> float:
    """The control with which it drives past a slow main lane; infinite if that is not worth it."""
    lane_speed, seen = 0.0, 0
    for k in range(FIRST_AHEAD, FIRST_AHEAD + AHEAD):
        other = read_sighting(row, k, s.x, s.v, p)
        lane_speed, seen = lane_speed + other.v, seen + present(other)
    left = s.dead_end - s.x - c.skip_end
    speed = math.sqrt(2 * c.skip_braking * max(left, 0.0))
    if seen == 0 or lane_speed / seen + c.skip_gain > speed:
        return math.inf
    u = (speed - s.v) / c.skip_response - c.skip_braking * min(s.v / speed, 1.0)
    return min(u, free_control(s.v, top_speed(s.x, s.v, p), p))


@kernel
def _merge_request(row: NDArray, s: Situation, c: Constants, p: Params) -> float:
    """It asks as soon as it may, unless it would have to brake hard for its new leader."""
    ahead = read_sighting(row, FIRST_AHEAD, s.x, s.v, p)
    calm = max(s.v - ahead.v, 0.0) ** 2 <= 2 * c.calm * (ahead.x - s.x - p.min_gap)
    return -1.0 if calm and read_openings(row, p).left == FREE else -INDICATOR


@kernel
def _lane_price(s: Situation, leader: Neighbour, c: Constants, p: Params) -> float:
    top = top_speed(s.x, s.v, p)
    spare = leader.x - s.x - p.min_gap - p.reaction_time * leader.v
    speed = min(top, leader.v + spare / c.lane_time)
    return rest_of_trip(s.x, s.v, top, leader.x, leader.v, p) - c.lane_price * speed


@kernel
def _change_request(row: NDArray, s: Situation, c: Constants, p: Params) -> float:
    openings, request = read_openings(row, p), 0.0
    best = _lane_price(s, s.leader, c, p) - c.overtaking
    for side, opening, k in (
        (-1.0, openings.left, FIRST_AHEAD),
        (1.0, openings.right, RIGHT_AHEAD),
    ):
        if opening == FREE:
            price = _lane_price(s, read_sighting(row, k, s.x, s.v, p), c, p)
            if price < best:
                best, request = price, side
    return request


@entry_point
def _act_and_steer(params: Records, c: Constants, observations: NDArray, actions: NDArray) -> None:
    p = params[0]
    for k in range(len(actions)):
        row = observations[k]
        s, on_ramp = read_situation(row, p), row[OWN.lane] > 0.5
        u, request = _skipping(row, s, c, p) if on_ramp else math.inf, 0.0
        if u == math.inf:
            u = _wish(row, s, c, p)
            request = _merge_request(row, s, c, p) if on_ramp else _change_request(row, s, c, p)
        if s.dead_end_time < math.inf:
            u = min(u, finish_in_time(s.dead_end - s.x - 1.0, s.v, s.dead_end_time))
        if present(s.predecessor):  # its old leader, until the change is over
            t = max(row[OWN.changing] * p.road.change_steps * p.dt, 1.0)
            slack = s.predecessor.x + s.debt - s.x + (s.predecessor.v - s.v) * t
            slack -= p.reaction_time * s.v + p.min_gap + c.spare_headway
            u = min(u, slack / (t * (t / 2 + p.reaction_time)))
        actions[k, 0], actions[k, 1] = _action(u, s, c, p), request


class GapSeeker(Policy):
    def __init__(
        self, scenario: ScenarioLike = None, constants: dict[str, float] | None = None
    ) -> None:
        """`constants` replaces some of the tuned `Constants`, by name."""
        super().__init__("onramp" if scenario is None else scenario)
        check_names("constant", constants or {}, Constants._fields)
        self._changed = {
            name: check_number(name, x, 1e-3, 1e4) for name, x in (constants or {}).items()
        }

    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "onramp", "gap_seeker", "the queue has no gaps to choose from")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        s = self.scenario
        actions = np.empty(action_shape(len(observations), s.action_size))
        constants = TUNED[s.lane_change]._replace(**self._changed)
        drive = _act if s.action_size == 1 else _act_and_steer
        drive(compile_world(s).params, constants, observations, actions)
        return actions
