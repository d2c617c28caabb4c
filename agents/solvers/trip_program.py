"""One convex step towards a vehicle's optimal trip.

On the env's own steps, with the control held over each, the problem is

    minimise β·T + ∫u²/2   subject to   u_min ≤ u ≤ u_max,   v_min ≤ v ≤ v_max,   T ≤ max_time,
        x + φ·v + δ ≤ the leader's position at every step,
        x + φ·v + δ ≤ the predecessor's position from the merge point on.

Only the two free times, at the merge point and at the trip's end, keep it from being a quadratic
program. Each is linearised about an estimate: a vehicle that is at x at the estimated time t
passes a nearby point P at t + (P − x)/v.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from agents.solvers.convex import solve
from agents.solvers.tracks import FAR, SPEED, Ahead, Track, sample
from merge_env.scenario import Scenario
from merge_env.sim.world import compile_world

CLEARANCE = 0.01  # m added to every required gap, against the error of linearising
_SPEED_CLEARANCE = 1e-5  # m/s, against the solver's tolerance
_SLOWEST = 1.0  # m/s; a slower passage would give a useless estimate of time
_BLOCK = 16  # horizons are padded to a multiple of this, so that few programs are compiled
# What giving way on a constraint costs, per unit and relative to a second. Safety outranks v_min.
_GAP_PENALTY, _SLOW_PENALTY, _LATE_PENALTY = 300.0, 10.0, 30.0


class Passage(NamedTuple):
    """When a vehicle passes a point, and with what speed and control."""

    time: float
    speed: float
    control: float


class TripPrograms:
    """Solves the linearised problem, and keeps each size of it compiled."""

    def __init__(self, scenario: Scenario, beta: float) -> None:
        self._scenario, self._beta = scenario, beta
        top_speed = compile_world(scenario).params["speed_scale"][0]
        self._out_of_reach = 2 * (scenario.trip_length + scenario.reaction_time * top_speed)
        self._programs: dict[int, _Program] = {}

    def solve(
        self,
        speed: float,
        ahead: Ahead,
        deadline: float,
        merge: Passage,
        end: Passage,
        damping: float,
    ) -> NDArray[np.float64] | None:
        """The controls, or None if the solver fails. Moving the end by τ costs damping·τ²/2."""
        s = self._scenario
        count = max(math.ceil(end.time / s.dt), 2)
        size = _BLOCK * math.ceil(count / _BLOCK)
        if size not in self._programs:
            self._programs[size] = _Program(s, self._beta, size)
        program, steps = self._programs[size], np.arange(count - size, count + 1)
        last_part = max(end.time / s.dt - (count - 1), 0.0)
        merge_row, merge_limit = self._merge_row(steps, ahead.predecessor, merge)
        before_merge = math.ceil(merge.time / s.dt) - 1
        solved = solve(
            program.problem,
            entry_speed=speed,
            step=np.where(steps[1:] > 0, s.dt, 0.0),
            limit=self._limits(steps[1:], ahead, merge, end),
            merge_row=merge_row,
            merge_limit=merge_limit,
            before_merge=np.where(steps == before_merge, 1.0, 0.0),
            order=self._room(sample(ahead.predecessor, before_merge) + s.min_gap),
            end_row=np.array([1 - last_part, last_part, max(end.speed, _SLOWEST)]),
            last_weight=math.sqrt(last_part),
            delay_cost=self._beta + end.control**2 / 2,
            time_left=min(deadline - end.time, end.time),
            damping_weight=math.sqrt(damping),
        )
        controls = program.controls.value if solved else None
        return None if controls is None else np.clip(controls, s.u_min, s.u_max)[-count:]

    def _room(self, positions: Any) -> Any:
        """The bound on x + φ·v behind other vehicles, kept small enough to solve accurately."""
        s = self._scenario
        return np.minimum(positions - s.min_gap - CLEARANCE, self._out_of_reach)

    def _limits(
        self, steps: NDArray[np.intp], ahead: Ahead, merge: Passage, end: Passage
    ) -> NDArray[np.float64]:
        s = self._scenario
        leader = np.where(steps > 0, sample(ahead.leader, steps), FAR)
        predecessor = np.where(steps * s.dt > merge.time, sample(ahead.predecessor, steps), FAR)
        if s.exit_length == 0:  # once the trip is over, the two only must not touch
            predecessor += s.reaction_time * end.speed
        return self._room(np.minimum(leader, predecessor))

    def _merge_row(
        self, steps: NDArray[np.intp], predecessor: Track, merge: Passage
    ) -> tuple[NDArray[np.float64], float]:
        """The coefficients of x and of v, and the bound, of the gap at the merge point.

        Each metre by which the vehicle is short of that point at the estimated time lets the
        predecessor gain `opening` metres on the required gap.
        """
        s, step = self._scenario, merge.time / self._scenario.dt
        gain = sample(predecessor, step, SPEED) - s.reaction_time * merge.control
        opening = max(gain, _SLOWEST) / max(merge.speed, _SLOWEST)
        between_steps = np.maximum(1 - abs(steps - step), 0)
        row = np.outer([opening, s.reaction_time], between_steps)
        return row, self._room(sample(predecessor, step)) + (opening - 1) * s.length


class _Program:
    """The program for trips of up to `size` steps. A shorter one begins with steps of no length."""

    def __init__(self, scenario: Scenario, beta: float, size: int) -> None:
        s = scenario
        x, v, u = cp.Variable(size + 1), cp.Variable(size + 1), cp.Variable(size)
        delay, intrusion, slowness = cp.Variable(), cp.Variable(nonneg=True), cp.Variable()
        step = cp.Parameter(size, "step")
        merge_row = cp.Parameter((2, size + 1), "merge_row")
        end_row = cp.Parameter(3, "end_row")
        constraints = [
            x[0] == 0,
            v[0] == cp.Parameter(name="entry_speed"),
            cp.diff(x) == cp.multiply(step, v[:-1] + v[1:]) / 2,
            cp.diff(v) == cp.multiply(step, u),
            u[-1] == u[-2],  # or it would brake for next to nothing in the step that is cut short
            u >= s.u_min,
            u <= s.u_max,
            v[1:] >= s.v_min * (1 - slowness),
            slowness >= 0,
            slowness <= 1,
            v[1:] <= s.v_max - _SPEED_CLEARANCE * step / s.dt,  # it may enter at the limit
            x[1:] + s.reaction_time * v[1:] <= cp.Parameter(size, "limit") + intrusion,
            merge_row[0] @ x + merge_row[1] @ v <= cp.Parameter(name="merge_limit") + intrusion,
            # To change places in the step of the merge would be a collision.
            cp.Parameter(size + 1, "before_merge") @ x <= cp.Parameter(name="order") + intrusion,
            end_row @ cp.hstack([x[-2], x[-1], delay]) == s.trip_length,
        ]
        last_control = cp.Parameter(name="last_weight") * u[-1]
        energy = s.dt * (cp.sum_squares(u[:-1]) + cp.square(last_control)) / 2
        damped = cp.square(cp.Parameter(name="damping_weight") * delay) / 2
        time = cp.Parameter(name="delay_cost") * delay
        penalty = _GAP_PENALTY * intrusion + _SLOW_PENALTY * s.v_min * slowness
        penalty += _LATE_PENALTY * cp.pos(delay - cp.Parameter(name="time_left"))
        cost = (time + damped + energy) / (1 + beta) + penalty
        self.problem, self.controls = cp.Problem(cp.Minimize(cost), constraints), u
