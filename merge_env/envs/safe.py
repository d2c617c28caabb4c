"""`SafeMerge-v0`, and the step that it shares with the `OCBFSafetyFilter` wrapper."""

from collections.abc import Callable
from typing import Any

import numpy as np

from merge_env.checks import check_action
from merge_env.envs.single import MergeEnv, Step
from merge_env.safety.action_filter import ActionFilter, decision_info
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import split_options
from merge_env.sim.params import pack_filter


def attach_filter(env: MergeEnv, action_filter: ActionFilter) -> None:
    """Let an env's frames and snapshots name the filter in front of it."""
    env._shown = (action_filter.settings.mode, None)


def filtered_step(
    env: MergeEnv, action_filter: ActionFilter, action: Any, step: Callable[[Any], Any]
) -> Step:
    """Filter an action on the env's true state, and hand the result to `step`."""
    if not env._running:
        env._refuse_step()
    env._read_state()
    filtered = action_filter(env._states, np.array((check_action(action),)))
    env._shown = (action_filter.settings.mode, filtered.decisions)
    # In float64, so that the env applies the very control that the filter chose.
    result = step(filtered.decisions["applied_action"].copy())
    result[4].update(decision_info(filtered.decisions))
    result[4]["barriers"].update(filtered.user_barriers)
    return result


def current_interval(env: MergeEnv, action_filter: ActionFilter) -> tuple[float, float]:
    env._read_state()
    filtered = action_filter(env._states, np.zeros(1))
    return filtered.low.item(), filtered.high.item()


class SafeMergeEnv(MergeEnv):
    """`Merge-v0` behind `OCBFSafetyFilter`, in one env. It takes the arguments of both.

    `mode=None` turns the filter off.
    """

    def __init__(
        self, scenario: ScenarioLike = None, render_mode: str | None = None, **options: Any
    ) -> None:
        built, settings = split_options(scenario, options)
        super().__init__(built, render_mode)
        self.mode = settings.mode
        self._filter = ActionFilter(built, settings)
        self._in_kernel = settings.compiled
        if self._in_kernel:
            self._episodes.filters = pack_filter(settings)
        attach_filter(self, self._filter)

    def step(self, action: Any) -> Step:
        if self.mode is None:
            return super().step(action)
        if not self._in_kernel:
            return filtered_step(self, self._filter, action, super().step)
        self._shown = (self.mode, self._decisions)
        result = super().step(action)
        result[4].update(decision_info(self._decisions))
        return result

    def safe_interval(self) -> tuple[float, float]:
        """The lowest and the highest acceleration (m/s²) that the filter lets through now."""
        if self.mode is None:
            return self.scenario.u_min, self.scenario.u_max
        return current_interval(self, self._filter)
