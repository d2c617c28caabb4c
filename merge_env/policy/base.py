"""What counts as a policy, and the controllers that follow the optimal plan."""

import abc
import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.batch.base import idle_actions
from merge_env.checks import check_observations
from merge_env.errors import InputError
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.settings import TrackerSettings
from merge_env.sim.calls.states import track
from merge_env.sim.world import compile_world, pack_tracker


class Policy(abc.ABC):
    """Base of the built-in agents: callable, and with Stable-Baselines3's `predict`.

    Built without a scenario, an agent assumes the default one until `for_scenario` says otherwise.
    """

    def __init__(self, scenario: ScenarioLike = None) -> None:
        self.scenario = make_scenario(scenario)
        self.check_scenario(self.scenario)

    @abc.abstractmethod
    def act(self, observations: NDArray[np.float32]) -> NDArray[Any]:
        """One action for each row: a number, or with a chosen lane change a pair."""

    def check_scenario(self, scenario: Scenario) -> None:  # noqa: B027
        """Raise an `InputError` if the agent cannot drive there."""

    def for_scenario(self, scenario: Scenario) -> Self:
        """This agent, ready for a scenario. `evaluate` calls it before the first episode."""
        self.check_scenario(scenario)
        adapted = copy.copy(self)
        adapted.scenario = scenario
        return adapted

    def without_filter(self) -> Self:
        """This agent, for an env that has no filter. `evaluate` calls it for `mode=None`."""
        return self

    def choose_hooks(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The `observation` and `action` to drive it through, when a caller has given these.

        An agent reads the built-in observation and gives the core's actions, whatever others do.
        """
        return {}

    def __call__(self, observations: ArrayLike) -> NDArray[np.float32]:
        """The env's action for one observation, or a row for each of a batch."""
        rows = check_observations(observations, self.scenario)
        return self._shaped(self.act(rows), np.shape(observations)[:-1])

    def _shaped(self, actions: NDArray[Any], batch: tuple[int, ...]) -> NDArray[np.float32]:
        if (size := self.scenario.action_size) == 2 and actions.size != 2 * math.prod(batch):
            raise InputError(
                f'{type(self).__name__} gives no lane request, which lane_change="chosen" needs '
                "as the second number of each action."
            )
        return actions.astype(np.float32).reshape(*batch, size)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        return self(observation), state


class PlanTracker(Policy):
    """Follows the optimal plan; `TrackerSettings` lists the options. The defaults are OCBF's.

    It proposes the minimiser of the paper's QP under the CLF row. The env's filter adds the
    barrier rows, and the two together solve the paper's QP exactly.
    """

    def __init__(self, scenario: ScenarioLike = None, **options: Any) -> None:
        self.settings = TrackerSettings(**options)
        self._trackers = pack_tracker(self.settings)
        super().__init__(scenario)

    def check_scenario(self, scenario: Scenario) -> None:
        own = self.settings
        follows_plan = own.control_reference is not None and own.speed_reference != "limit"
        if scenario.lane_change == "chosen" and follows_plan and own != TrackerSettings():
            raise InputError(
                'With lane_change="chosen", OCBF plans anew in every step and is never off its '
                "plan, so the tracker's options would change nothing. Leave them out."
            )

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        actions = idle_actions(self.scenario, len(observations))
        track(compile_world(self.scenario).params, self._trackers, observations, actions)
        return actions
