"""The filter in front of a single env, whichever scenario that is in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from merge_env.checks import check_action
from merge_env.envs.infos import Info, VehicleInfos
from merge_env.envs.single import MergeEnv, Step
from merge_env.safety.action_filter import ActionFilter, decision_info
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings, split_options

_MOST_KEPT = 32  # filters; users' barriers take long to compile for a scenario


class EnvFilter:
    """Filters an env's actions in Python, and reports in the env's form of info."""

    def __init__(self, env: MergeEnv, settings: FilterSettings) -> None:
        self._env, self._settings = env, settings
        self._infos = VehicleInfos(env.scenario, env.uniform_infos)
        self._kept: dict[Scenario, ActionFilter] = {}
        self._follow_scenario()
        self._unseen: Info = {}  # a barrier of the user's has no value while its vehicle is absent
        if settings.barriers:
            from merge_env.control.barrier import as_barriers

            names = (f"barrier_{barrier.name}" for barrier in as_barriers(settings.barriers))
            self._unseen = dict.fromkeys(names, np.float64(math.inf))
        env.show_filter(settings.mode)

    def _follow_scenario(self) -> None:
        scenario = self._env.scenario
        if scenario not in self._kept:
            split_options(scenario, vars(self._settings))  # the guarantee must hold here too
            if len(self._kept) == _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[scenario] = ActionFilter(scenario, self._settings)
        self._scenario, self._filter = scenario, self._kept[scenario]

    def _current(self) -> ActionFilter:
        if self._env.scenario is not self._scenario:
            self._follow_scenario()
        return self._filter

    def at_reset(self) -> Info:
        """What the filter adds to the reset's info."""
        self._current()
        if not self._infos.uniform:
            return {}
        return self._infos.filter_at_reset(self._env.in_safe_set) | self._unseen

    def step(self, action: Any, step: Callable[[Any], Any]) -> Step:
        """Filter an action on the env's state, and hand the result to `step`."""
        state = self._env.filter_input(for_step=True)
        filtered = self._current()(state, np.array((check_action(action),)))
        self._env.show_filter(self._settings.mode, filtered.decisions)
        # In float64, so that the env applies the very control that the filter chose.
        result: Step = step(filtered.decisions["applied_action"].copy())
        result[4].update(decision_info(filtered.decisions))
        result[4]["barriers"].update(filtered.user_barriers)
        if self._infos.uniform:
            result[4].update(self._unseen)
            self._infos.make_uniform(result[4])
        return result

    def interval(self) -> tuple[float, float]:
        filtered = self._current()(self._env.filter_input(), np.zeros(1))
        return filtered.low.item(), filtered.high.item()
