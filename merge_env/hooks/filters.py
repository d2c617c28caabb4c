"""The built-in filters "rss" and "predictive", which read a `View` as hazards to stay behind.

Like a user's filter, they know only the public `View`. Both take the worst case that fits the
scenario's bounds on noise, errors and delays.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import check_number
from merge_env.hooks.view import Others, View
from merge_env.scenario import Scenario
from merge_env.sim.steering import ASKS, INDICATOR

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]

_MARGIN = 0.05  # m
_INSTANTS = np.linspace(0, 1, 16)  # at which a backup is checked, as shares of its duration
_TIGHTENING = 0.3  # m, for what happens between them
_CANDIDATES = np.linspace(0, 1, 6)[:, None]
_REFINEMENTS = 3  # each narrows the search to one interval between the candidates


class Hazard(NamedTuple):
    """Something ahead that a vehicle must stay behind. Each array has a row for each vehicle."""

    room: Floats  # m that the vehicle could move if the hazard stood still
    v: Floats  # the hazard's lowest possible speed
    free: Floats  # m that the vehicle may move in any case, because their roads have not yet met
    until: Floats  # s after which it no longer matters
    is_vehicle: bool = True

    def rows(self, chosen: Any) -> "Hazard":
        room, v, free, until = (field[chosen] for field in self[:-1])
        return Hazard(room, v, free, until, self.is_vehicle)


def travel(v: Any, a: Any, time: Any) -> Floats:
    """The distance covered at a constant acceleration. Braking ends at a standstill."""
    time = np.minimum(time, np.where(a < 0, v / np.maximum(-a, 1e-9), math.inf))
    return (v + a * time / 2) * time


def own_braking(s: Scenario) -> float:
    return max(-s.u_min - s.accel_noise, 1e-3)


def others_braking(s: Scenario) -> float:
    drag = 0.3 * (s.dynamics == "resistance")  # m/s², at the paper's speeds
    return (s.assumed_braking or -s.u_min) + s.accel_noise + drag


def delay(s: Scenario) -> float:
    """From a command to its effect, s."""
    return s.actuation_delay + s.actuation_lag


def fastest(v: Floats, s: Scenario) -> Floats:
    """How fast a vehicle may be moving. The noise in a position never exceeds the speed."""
    return v + s.speed_error + np.minimum(v, s.position_noise)


def room_beside(other: Others, view: View) -> Floats:
    """The gap to another vehicle that may be used up, if both measurements are at their worst."""
    s = view.scenario
    unheard = others_braking(s) * other.age**2 / 2 + s.speed_error * other.age
    return other.gap - (s.min_gap - view.length) - 2 * s.position_error - unheard - _MARGIN


def leader(other: Others, view: View, until: Any = math.inf) -> Hazard:
    s = view.scenario
    v = other.v - s.speed_error - s.position_noise - others_braking(s) * other.age
    everywhere, until = np.full(len(view), -math.inf), np.broadcast_to(until, len(view))
    return Hazard(room_beside(other, view), np.maximum(v, 0), everywhere, until)


def hazards(view: View) -> list[Hazard]:
    """The leader in each lane that a vehicle is in, and the ramp's end or the merge point."""
    s, ahead = view.scenario, view.ahead()
    found, forever = [leader(ahead, view)], np.full(len(view), math.inf)
    if s.road == "queue":  # the predecessor has the right of way
        state = view.state
        age = getattr(state, "predecessor_age", 0.0)
        predecessor = ahead._replace(
            gap=state.predecessor_x - view.x + state.predecessor_v * age,
            v=state.predecessor_v,
            age=age + np.zeros(len(view)),
        )
        to_merge_point = s.length - view.x - s.position_error - _MARGIN
        return [*found, leader(predecessor, view)._replace(free=to_merge_point)]
    changing = view.from_lane != view.lane
    remaining = np.where(changing, abs(view.lateral - view.lane) * s.lane_change_time, math.inf)
    if changing.any():
        found.append(leader(view.ahead(view.from_lane), view, remaining + s.dt))
    room = view.to_lane_end - s.position_error - _MARGIN
    return [*found, Hazard(room, np.zeros(len(view)), -forever, remaining + s.dt, False)]


class Filter(ABC):
    """Limits the acceleration, and grants a lane change only if the gaps on both sides are safe."""

    @abstractmethod
    def limit(self, u: Floats, v: Floats, ahead: list[Hazard], s: Scenario) -> Floats:
        """The acceleration to apply in place of u, at the measured speed v."""

    @abstractmethod
    def may_follow(self, v: Floats, ahead: Hazard, s: Scenario) -> Flags:
        """Whether a vehicle may move in behind a new leader."""

    @abstractmethod
    def may_lead(self, v_behind: Floats, itself: Hazard, s: Scenario) -> Flags:
        """Whether it may move in front of another, for which it is then the hazard."""

    def __call__(self, view: View, actions: Floats) -> Floats:
        s, v, actions = view.scenario, view.v, actions.copy()
        ahead = hazards(view)
        if actions.shape[1] > 1 and (asks := abs(actions[:, 1]) > ASKS).any():
            side = np.sign(actions[:, 1]).astype(np.int64)
            new = leader(view.ahead(view.lane + side), view)
            asks &= view.may_enter(view.lane + side)  # the road ignores any other request
            granted = asks & self.grants(view, side)
            actions[:, 1] = np.where(asks & ~granted, side * INDICATOR, actions[:, 1])
            ahead.append(new._replace(room=np.where(granted, new.room, math.inf)))
        asked = actions[:, 0] * np.where(actions[:, 0] < 0, -s.u_min, s.u_max)
        speeding = (s.v_max - s.speed_error - v - s.u_max * delay(s)) / (s.dt + delay(s))
        u = self.limit(np.clip(speeding - s.accel_noise, s.u_min, asked), v, ahead, s)
        actions[:, 0] = np.where(u < asked, s.action(u), actions[:, 0])
        return actions

    def grants(self, view: View, side: NDArray[np.int64] | int) -> Flags:
        """Whether the lane on that side is clear, also of a car about to enter from beyond it."""
        s, target = view.scenario, view.lane + side
        new = leader(view.ahead(target), view)
        behind, rival = view.behind(target), view.ahead(target + side)
        slowest = np.maximum(view.v - s.speed_error - s.position_noise, 0)
        itself = leader(behind, view)._replace(v=slowest)
        clear = (itself.room >= 0) & self.may_lead(behind.v + s.u_max * behind.age, itself, s)
        clear &= (new.room >= 0) & self.may_follow(view.v, new, s)
        return clear & ((rival.signal != -side) | self.may_follow(view.v, leader(rival, view), s))


class RSS(Filter):
    """Responsibility-Sensitive Safety.

    Shalev-Shwartz, Shammah and Shashua (2017), "On a Formal Model of Safe and Scalable Self-driving
    Cars". A follower at the speed v, which may accelerate at a for the response time ρ and then
    brakes at b or harder, is safe behind a leader at the speed w, which brakes at B or less, if

        gap ≥ max(0, v·ρ + a·ρ²/2 + (v + a·ρ)²/2b − w²/2B).

    Here a is the scenario's `u_max`, and B its `assumed_braking`. With a shorter gap the *proper
    response* is to brake at b or harder. A lane change gives up the safe lateral distance, so it
    needs a safe gap both ahead and behind.

    response_time: the vehicle's own ρ in s, to which its actuator's delay and lag are added.
        It is at least one step.
    others_response_time: the ρ of a driver whom it cuts in front of.
    braking: b, as a share of full braking. Less gives a gentler response, at a longer gap.
    """

    def __init__(
        self, response_time: float = 0.1, others_response_time: float = 0.5, braking: float = 1.0
    ) -> None:
        self._response_time = check_number("response_time", response_time, 0, 60)
        self._others_time = check_number("others_response_time", others_response_time, 0, 60)
        self._braking = check_number("braking", braking, 0.01, 1)

    def limit(self, u: Floats, v: Floats, ahead: list[Hazard], s: Scenario) -> Floats:
        safe = np.logical_and.reduce([self.may_follow(v, hazard, s) for hazard in ahead])
        response = np.where(v > 0, -self._braking * own_braking(s) - s.accel_noise, 0.0)
        return np.where(safe, u, np.clip(response, s.u_min, u))

    def may_follow(self, v: Floats, ahead: Hazard, s: Scenario) -> Flags:
        return self._is_safe(v, ahead, max(self._response_time, s.dt) + delay(s), s)

    def may_lead(self, v_behind: Floats, itself: Hazard, s: Scenario) -> Flags:
        return self._is_safe(v_behind, itself, self._others_time + delay(s), s)

    def _is_safe(self, v: Floats, ahead: Hazard, rho: float, s: Scenario) -> Flags:
        v, a, most = fastest(v, s), s.u_max + s.accel_noise, others_braking(s)
        b = min(self._braking * own_braking(s), most)  # the formula holds only for b ≤ B
        # A hazard that a lane change leaves behind counts only until the change ends.
        own = travel(v, a, np.minimum(rho, ahead.until))
        own += travel(v + a * rho, -b, np.maximum(ahead.until - rho, 0))
        needed = np.maximum(own - travel(ahead.v, -most, ahead.until), 0)
        return (ahead.room >= needed) | (ahead.free >= own)


class Predictive(Filter):
    """A predictive safety filter for the scenario's constraints: no contact, and the headway.

    After Wabersich and Zeilinger (2021), "A predictive safety filter for learning-based control of
    constrained nonlinear dynamical systems". It applies the action nearest to the proposed one from
    which a backup manoeuvre keeps the constraints, and ends at rest. They optimise the backup. This
    one rolls out a fixed one, which is to brake while the others brake as hard as they can.

    braking: of the backup, as a share of full braking. Less acts earlier and more gently.
    recovery: the deceleration in m/s² with which it regains a headway that a lane change has cut.
    entry_gap: the time gap in s that it keeps to a new leader, in place of the full headway.
    others_response_time: s for which a driver whom it cuts in front of keeps its speed.
    """

    def __init__(
        self,
        braking: float = 1.0,
        recovery: float = 1.0,
        entry_gap: float = 0.5,
        others_response_time: float = 0.8,
    ) -> None:
        self._braking = check_number("braking", braking, 0.01, 1)
        self._recovery = check_number("recovery", recovery, 0, 100)
        self._entry_gap = check_number("entry_gap", entry_gap, 0, 60)
        self._others_time = check_number("others_response_time", others_response_time, 0, 60)

    def limit(self, u: Floats, v: Floats, ahead: list[Hazard], s: Scenario) -> Floats:
        for hazard in ahead:
            near = np.flatnonzero(np.isfinite(hazard.room))
            headway = s.reaction_time * hazard.is_vehicle
            if len(near):
                u[near] = self._nearest(u[near], v[near], hazard.rows(near), headway, s)
        return u

    def may_follow(self, v: Floats, ahead: Hazard, s: Scenario) -> Flags:
        return self._spare(np.zeros(len(v)), v, ahead, self._entry_gap, s) >= 0

    def may_lead(self, v_behind: Floats, itself: Hazard, s: Scenario) -> Flags:
        return self._spare(np.zeros(len(v_behind)), v_behind, itself, 0, s, self._others_time) >= 0

    def _nearest(self, u: Floats, v: Floats, ahead: Hazard, headway: float, s: Scenario) -> Floats:
        """Where no backup keeps the headway, one must still avoid contact."""
        if not len(rows := np.flatnonzero(self._spare(u, v, ahead, headway, s) < 0)):
            return u
        v, ahead, low = v[rows], ahead.rows(rows), np.full(len(rows), float(s.u_min))
        kept = self._spare(low, v, ahead, headway, s) >= -_TIGHTENING
        high = np.where(kept, u[rows], np.clip(-self._recovery, low, u[rows]))
        headways, each = np.where(kept, headway, 0.0)[:, None], np.arange(len(rows))
        for _ in range(_REFINEMENTS):
            tried = low + (high - low) * _CANDIDATES
            last = np.count_nonzero(self._spare(tried, v, ahead, headways, s)[1:] >= 0, axis=0)
            low, high = tried[last, each], tried[np.minimum(last + 1, len(tried) - 1), each]
        u[rows] = np.where(v > 0, low, np.maximum(low, np.minimum(u[rows], 0)))
        return u

    def _spare(
        self,
        u: Floats,
        v: Floats,
        ahead: Hazard,
        headway: Floats | float,
        s: Scenario,
        hold: float = 0.0,
    ) -> Floats:
        """The least distance to spare, in m, if it holds u for a step or longer and then brakes."""
        hold, b = max(hold, s.dt), self._braking * own_braking(s)
        a, pending = u[..., None] + s.accel_noise, s.u_max + s.accel_noise
        v, wait = fastest(v, s)[:, None], delay(s)
        start = v + pending * wait
        top = np.maximum(start + a * hold, 0)
        room, v_ahead, free, until = (field[:, None] for field in ahead[:-1])
        braked = _INSTANTS * np.clip(until - wait - hold, 0, top / b)
        own = travel(v, pending, wait) + travel(start, a, hold) + (top - b * braked / 2) * braked
        gap = room + travel(v_ahead, -others_braking(s), wait + hold + braked) - own
        spare = np.maximum(gap - headway * (top - b * braked), free - own)
        return spare.min(axis=-1) - _TIGHTENING
