"""Reach the merge point at one's turn with the least energy: the column `schedule_control`."""

import numpy as np
from numpy.typing import NDArray

from merge_env.envs.spaces import OBSERVATION_COLUMNS
from merge_env.policy import Policy
from merge_env.scenario import Scenario
from merge_env.scenario.roads import require_road


class KeepTurn(Policy):
    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "queue", "keep_turn", "only a queue gives a vehicle a turn")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        squashed = observations[:, OBSERVATION_COLUMNS.index("schedule_control")].astype(float)
        u = self.scenario.u_max * squashed / np.maximum(1 - abs(squashed), 1e-9)
        return np.clip(self.scenario.action(u), -1, 1)


make = KeepTurn
