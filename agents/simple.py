"""Agents that do not look at the traffic, and leave safety to the filter or to a person."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from merge_env.checks import action_shape
from merge_env.errors import InputError, check_count
from merge_env.policy import Policy
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.sim.world import compile_world


class FullThrottle(Policy):
    """Always u_max, which leaves all the driving to the filter. It asks only to leave the ramp."""

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        if self.scenario.action_size == 1:
            return np.ones(len(observations))
        lanes = observations[:, compile_world(self.scenario).columns.index("lane")]
        return np.column_stack([np.ones(len(lanes)), self._requests(lanes)])

    def _requests(self, lanes: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.where(lanes > 0, -1.0, 0.0)


class Hostile(FullThrottle):
    """A test of filters: it also weaves between the two right lanes, whoever is there."""

    def _requests(self, lanes: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.where(lanes >= 0, -1.0, 1.0)


class RandomPolicy(Policy):
    """Uniformly random actions."""

    def __init__(self, scenario: ScenarioLike = None, seed: int = 0) -> None:
        super().__init__(scenario)
        self._seed = check_count("seed", seed, low=0)
        self._rng = np.random.default_rng(self._seed)

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._rng.uniform(-1, 1, action_shape(len(observations), self.scenario.action_size))

    def for_scenario(self, scenario: Scenario) -> Self:
        """It starts its numbers afresh, so that an evaluation can be repeated."""
        return type(self)(scenario, self._seed)


class Keyboard(Policy):
    """The arrow keys: right accelerates and left brakes, both fully. Up and down ask for a lane."""

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        from merge_env.rendering.window import arrow_keys

        if (arrows := arrow_keys()) is None or len(observations) != 1:
            raise InputError(
                "The agent keyboard drives one vehicle in a window. Use `merge-env render "
                'keyboard`, or an env with render_mode="human".'
            )
        return np.array(arrows[: self.scenario.action_size], float)
