"""Model predictive control over the rest of the trip, solved by cvxpy at every step.

    minimise ∫u²/2 − (β/w)·x(T) + the price of the gaps that it gives up
    subject to the bounds on u and v, the headway, the paper's growing gap to the predecessor,
    and not reaching the merge point before its turn.

T is the time left and w the final speed of the free-road plan from the present state, so β/w is
what a metre is worth, and on a free road that plan is the solution. The vehicles ahead are
predicted to follow their own free-road plans.
"""

from typing import Any, Self

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from agents.solvers.convex import finite_beta, solve
from merge_env.errors import check_count, check_number
from merge_env.policy import Policy
from merge_env.policy.plan import OptimalPlan, optimal_plan
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.roads import require_road
from merge_env.sim.filter.situation import Situation
from merge_env.sim.roads.columns import unsquash
from merge_env.sim.roads.queue.observation import COLUMN, read_situation
from merge_env.sim.vehicle.dynamics import action_of, resistance
from merge_env.sim.vehicle.sensing import Neighbour, present
from merge_env.sim.world import compile_world

_SHORTEST_HORIZON = 2.0  # s; nearer to the end, it would chase the noise
_SPEED_CLEARANCE = 1e-3  # m/s, against rounding to float32
_GAP_PRICE = 0.1  # per m² given up at a node, relative to 1 + β
_SPEED_PRICE = 100.0  # per m/s outside the limits, likewise


class ModelPredictive(Policy):
    def __init__(self, scenario: ScenarioLike = None, nodes: int = 20, margin: float = 2.0) -> None:
        """The horizon has `nodes` equal intervals, and each gap `margin` metres to spare."""
        super().__init__(scenario)
        self._nodes = check_count("nodes", nodes, 2, 1000)
        self._margin = check_number("margin", margin, 0, 1000)
        self._params: Any = compile_world(self.scenario).params.view(np.recarray)[0]
        self._beta = finite_beta(self.scenario)
        self._problem, self._speeds = _state_problem(self.scenario, self._beta, self._nodes)

    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "queue", "mpc", "it plans for a fixed order of vehicles")

    def for_scenario(self, scenario: Scenario) -> Self:
        return type(self)(scenario, self._nodes, self._margin)

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        rows = observations.astype(np.float64)
        return np.array([action_of(self._control(row), self._params) for row in rows])

    def _control(self, row: Any) -> float:
        """The solution's mean control over the coming step; full braking if the solver fails."""
        s, state = self.scenario, read_situation(row, self._params)
        turn = unsquash(row[COLUMN.time_to_turn], self._params.time_scale)
        values = self._values(state, turn, row[COLUMN.schedule_delay] > 0)
        if not solve(self._problem, **values):
            return s.u_min
        speed = np.interp(s.dt / values["step"], range(self._nodes + 1), self._speeds.value)
        u = (speed - state.v) / s.dt + resistance(state.v, self._params)
        return float(np.clip(u, s.u_min, s.u_max))

    def _values(self, state: Situation, turn: float, must_wait: bool) -> dict[str, Any]:
        """The problem's parameters. Positions count from the vehicle."""
        s, plan = self.scenario, self._free_plan(state.x, state.v)
        horizon = max(plan.duration, turn + s.exit_length / plan.final_speed, _SHORTEST_HORIZON)
        times, step = np.linspace(0, horizon, self._nodes + 1, retstep=True)
        # Where it will be is not known yet, so the required share of the gap follows the plan.
        stretched = plan.position(times[1:] * min(plan.duration / horizon, 1))
        share = np.clip((state.x + stretched) / s.length, 0, 1)
        out_of_reach = 2 * (horizon + s.reaction_time) * max(self._params.speed_scale, state.v)
        leader, predecessor = (
            np.minimum(self._predict(other, times[1:]) - state.x, out_of_reach)
            for other in (state.leader, state.predecessor)
        )
        must_wait = must_wait and turn > _SHORTEST_HORIZON
        return {
            "speed": state.v,
            "step": step,
            "reward": self._beta / plan.final_speed / step,
            "leader": leader - s.min_gap - self._margin,
            "share": share,
            "predecessor": predecessor - share * (s.min_gap + self._margin),
            "at_turn": np.maximum(1 - abs(times - turn) / step, 0),
            "merge_point": s.length - state.x if must_wait else out_of_reach,
        }

    def _free_plan(self, x: float, v: float) -> OptimalPlan:
        s = self.scenario
        return optimal_plan(v, max(s.trip_length - x, 1e-3), self._beta, s.u_max)

    def _predict(self, other: Neighbour, times: NDArray[np.float64]) -> NDArray[np.float64]:
        if not present(other):
            return np.full(len(times), np.inf)
        ahead = self._free_plan(other.x, other.v).position(times)
        return other.x + np.minimum(ahead, self.scenario.v_max * times)


def _state_problem(s: Scenario, beta: float, nodes: int) -> tuple[cp.Problem, Any]:
    """The problem, with its cost divided by the length of an interval, and its speeds."""
    x, v, u = cp.Variable(nodes + 1), cp.Variable(nodes + 1), cp.Variable(nodes)
    given_up, off_limits = cp.Variable(nodes), cp.Variable(nonneg=True)
    step = cp.Parameter(name="step")
    grown = s.reaction_time * cp.multiply(cp.Parameter(nodes, "share"), v[1:])
    constraints = [
        x[0] == 0,
        v[0] == cp.Parameter(name="speed"),
        cp.diff(x) == step * (v[:-1] + v[1:]) / 2,
        cp.diff(v) == step * u,
        u >= s.u_min,
        u <= s.u_max,
        v[1:] >= s.v_min - off_limits,
        v[1:] <= s.v_max - _SPEED_CLEARANCE + off_limits,
        x[1:] + s.reaction_time * v[1:] <= cp.Parameter(nodes, "leader") + given_up,
        x[1:] + grown <= cp.Parameter(nodes, "predecessor") + given_up,
        cp.Parameter(nodes + 1, "at_turn") @ x <= cp.Parameter(name="merge_point") + given_up[-1],
    ]
    trip = cp.sum_squares(u) / 2 - cp.Parameter(name="reward") * x[-1]
    cost = trip / (1 + beta) + _GAP_PRICE * cp.sum_squares(given_up) + _SPEED_PRICE * off_limits
    return cp.Problem(cp.Minimize(cost), constraints), v
