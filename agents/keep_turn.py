"""Reach the merge point at one's turn with the least energy: the column `schedule_control`."""

import numpy as np
from numpy.typing import NDArray

from merge_env.policy import Policy
from merge_env.scenario import Scenario
from merge_env.scenario.roads import require_road
from merge_env.sim.records import Plan, allocate
from merge_env.sim.roads.queue.observation import COLUMN
from merge_env.sim.vehicle.plan import solve_plans
from merge_env.sim.world import compile_world

_LEAST_PLAN = 1e-6  # m
_SHORTEST_HORIZON = 2.0  # s; nearer to its turn, the control would chase the noise


class KeepTurn(Policy):
    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "queue", "keep_turn", "only a queue gives a vehicle a turn")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        u = self.scenario.u_max * _unsquash(observations[:, COLUMN.schedule_control])
        if self.scenario.exit_length:
            u = self._with_exit_lane(u, observations)
        return np.clip(self.scenario.action(u), -1, 1)

    def _with_exit_lane(self, u: NDArray, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """The trip goes on past the turn, and one who crawls there holds up all who follow."""
        s, p = self.scenario, compile_world(self.scenario).params[0]
        x = observations[:, COLUMN.position].astype(float) * s.length
        v = observations[:, COLUMN.speed].astype(float) * p["speed_scale"]
        wait = p["time_scale"] * _unsquash(observations[:, COLUMN.time_to_turn])
        onward = self._first_control(v + u * wait / 2, np.full(len(x), s.exit_length))
        # With a control that is linear in time and ends at `onward`, it starts half as much lower.
        early = (x < s.length) & (wait >= _SHORTEST_HORIZON)
        return np.where(early, u - onward / 2, self._first_control(v, s.trip_length - x))

    def _first_control(self, v: NDArray, distance: NDArray) -> NDArray[np.float64]:
        """That of the optimal plan on a free road."""
        p, plans = compile_world(self.scenario).params[0], allocate(Plan, len(v))
        solve_plans(plans, v.clip(0), distance.clip(_LEAST_PLAN), p["beta"], p["u_max"])
        return plans["first_control"]


def _unsquash(column: NDArray[np.float32]) -> NDArray[np.float64]:
    squashed = column.astype(float)
    return squashed / np.maximum(1 - abs(squashed), 1e-9)
