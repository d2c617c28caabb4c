"""What a policy sees, does and earns, where hooks replace the built-in ones."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from merge_env.batch.episodes import Episodes
from merge_env.checks import check_actions
from merge_env.errors import InputError
from merge_env.hooks import spaces
from merge_env.hooks.hook import Hook
from merge_env.hooks.selection import Selection
from merge_env.hooks.view import View
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records

TASK_OPTIONS = ("observation", "observation_space", "reward", "action")


class Task:
    """The keywords of `TASK_OPTIONS`. It is false if they change nothing."""

    def __init__(
        self,
        observation: Any = None,
        observation_space: Box | None = None,
        reward: Any = None,
        action: Any = None,
    ) -> None:
        given = {"observation": observation, "reward": reward, "action": action}
        self.hooks = [None if hook is None else Hook(kind, hook) for kind, hook in given.items()]
        self.observation, self.reward, self.action = self.hooks
        if observation_space is not None and observation is None:
            raise InputError("observation_space is the space of your own observation=. Give both.")
        # Whether a user's code runs after the vehicles have moved.
        self.may_fail_late = any(hook and not hook.built_in for hook in self.hooks)
        self._given_space = observation_space
        self._space: Any = None
        # What the reward hook is given to shape.
        self.unshaped: Callable[[Records], NDArray[np.float64]] = _own_reward

    def __bool__(self) -> bool:
        return any(self.hooks)

    def action_space(self, scenario: Scenario) -> Space:
        meta: Any = self.action and self.action.function
        return meta.space() if meta else spaces.action_space(scenario)

    def observation_space(self, scenarios: Iterable[Scenario]) -> Box:
        """One that holds these scenarios' observations, and those of all earlier calls."""
        for scenario in scenarios:
            space = self._space_in(scenario)
            if self._space is not None and space.shape != self._space.shape:
                raise InputError(
                    f"The scenarios of one env must have observations of one shape, but they have "
                    f"{self._space.shape} and {space.shape}. Build an env for each."
                )
            self._space = spaces.widened(self._space or space, space)
        return self._space

    def _space_in(self, scenario: Scenario) -> Box:
        if (hook := self.observation) is None:
            return spaces.observation_space(scenario)
        space = self._given_space
        if space is None and callable(method := getattr(hook.function, "space", None)):
            space = method(scenario)
        if space is None:
            return self._space or _found_space(hook, scenario)
        if not isinstance(space, Box) or not space.shape:
            raise hook.error(f"needs a Box of arrays as its space, got {space!r:.60}.")
        return space

    def observe(self, selection: Selection) -> NDArray[Any]:
        """The observation hook's result. Ask for the space first."""
        assert self.observation is not None
        if not len(selection.road):
            return self.blank(0)
        dtype = self._space.dtype
        return self.observation(selection, self._space.shape, dtype=dtype).astype(dtype)

    def blank(self, rows: int) -> NDArray[Any]:
        return np.zeros((rows, *self._space.shape), self._space.dtype)

    def check(self, actions: Any, count: int, scenario: Scenario) -> NDArray[Any]:
        """The policy's actions as a new array."""
        meta: Any = self.action and self.action.function
        return (
            meta.check(actions, count)
            if meta
            else check_actions(actions, count, scenario.action_size)
        )

    def controls(self, selection: Selection, actions: NDArray[Any]) -> NDArray[np.float64]:
        """The core's actions for the policy's, which have been checked."""
        if self.action is None:
            return actions
        size = selection.scenario.action_size
        return self.action(selection, (size,) if size > 1 else (), actions)

    def masks(self, selection: Selection, filter_name: str | None) -> NDArray[np.bool_]:
        meta: Any = self.action and self.action.function
        if not meta:
            raise InputError('Only discrete actions have masks. Give action="meta".')
        return meta.masks(View(selection), filter_name)

    def shape(self, selection: Selection, info: dict[str, Any], scores: Records, rows: Any) -> None:
        """Put the reward hook's result into those rows of the scores."""
        assert self.reward is not None
        if len(selection.road):
            own = {name: column[rows] for name, column in info.items()}
            scores["reward"][rows] = self.reward(selection, (), own, self.unshaped(scores)[rows])


def _own_reward(scores: Records) -> NDArray[np.float64]:
    return scores["reward"].copy()


def _found_space(hook: Hook, scenario: Scenario) -> Box:
    """From one call, on traffic of its own. Bytes are taken for a picture."""
    episodes = Episodes(make_scenario(scenario, trajectories=None), FilterSettings(mode=None), 2)
    episodes.seed([0, 1])
    episodes.reset()
    sample = hook(episodes.select(np.arange(2)), None)
    hook.memory = {}
    if sample.dtype == np.uint8:
        return Box(0, 255, sample.shape[1:], np.uint8)
    return Box(-np.inf, np.inf, sample.shape[1:], np.float32)
