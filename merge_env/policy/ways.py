"""The ways of learning with a filter in which a network's output is not yet the action.

Each maps observations, and outputs in [−1, 1], to the env's actions. It works out the filter's
interval from the observations, so training, wrappers and stored policies share it in any simulator.
"""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.policy.base import PlanTracker
from merge_env.safety.action_filter import ActionFilter
from merge_env.safety.state import state_rows
from merge_env.scenario import Scenario
from merge_env.scenario.settings import split_options
from merge_env.sim.records import Records

HALVINGS = 5  # from the highest gain to the lowest
_LEVELS = 6 * HALVINGS  # the compiled filter takes one gain a call, so rows are grouped by gain


class ActionMap:
    """options: the filter's keywords."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        self._scenario, self._settings = split_options(scenario, options)
        self._settings.require_mode()
        self._filters: dict[float, ActionFilter] = {}

    def __call__(self, observations: NDArray[np.float32], outputs: NDArray) -> NDArray[np.float64]:
        raise NotImplementedError

    def _interval(self, states: Records, share: float = 1.0) -> tuple[NDArray, NDArray]:
        """The lowest and the highest safe action, at a share of the filter's gain."""
        if share not in self._filters:
            gain = share * self._settings.barrier_gain
            settings = dataclasses.replace(self._settings, barrier_gain=gain)
            self._filters[share] = ActionFilter(self._scenario, settings)
        filtered = self._filters[share](states, np.zeros(len(states)))
        return self._scenario.action(filtered.low), self._scenario.action(filtered.high)


class OntoInterval(ActionMap):
    """−1 is the lowest action that the filter lets through, and 1 the highest."""

    def __call__(self, observations: NDArray[np.float32], outputs: NDArray) -> NDArray[np.float64]:
        low, high = self._interval(state_rows(observations, self._scenario))
        return low + (np.clip(outputs, -1, 1) + 1) / 2 * (high - low)


class AdaptiveGain(ActionMap):
    """OCBF with a class-K gain from 1/32 of the filter's, at −1, to all of it, at 1.

    The env's filter would undo a higher one.
    """

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._ocbf = PlanTracker(scenario)

    def __call__(self, observations: NDArray[np.float32], outputs: NDArray) -> NDArray[np.float64]:
        states = state_rows(observations, self._scenario)
        actions = self._ocbf.act(np.ascontiguousarray(observations, np.float32))
        levels = np.rint((1 - np.clip(outputs, -1, 1)) / 2 * _LEVELS)
        actions[np.isnan(levels)] = np.nan  # for the env to refuse
        for level in np.unique(levels[~np.isnan(levels)]).tolist():
            rows = levels == level
            interval = self._interval(states[rows], 0.5 ** (HALVINGS * level / _LEVELS))
            actions[rows] = np.clip(actions[rows], *interval)
        return actions


ACTION_MAPS: dict[str, type[ActionMap]] = {"interval": OntoInterval, "adaptive": AdaptiveGain}


def action_map(training: dict[str, Any], scenario: Scenario) -> ActionMap | None:
    """The one that a run's settings, as JSON values, put behind its network."""
    if (build := ACTION_MAPS.get(training.get("way", ""))) is None:
        return None
    return build(scenario, mode=training["mode"], **training["filter"])
