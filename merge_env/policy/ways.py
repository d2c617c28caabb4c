"""The ways of learning with a filter in which a network's output is not yet the action.

Each maps observations, and outputs in [−1, 1], to the env's actions. It works out the filter's
interval from the observations, so training, wrappers and stored policies share it in any simulator.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.base import idle_actions
from merge_env.policy.base import PlanTracker
from merge_env.safety.action_filter import ActionFilter
from merge_env.safety.state import state_rows
from merge_env.scenario import Scenario
from merge_env.scenario.settings import split_options

HALVINGS = 5  # from the highest gain to the lowest


class ActionMap:
    """options: the filter's keywords. With `mode=None` every action is in the interval."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        self._scenario, settings = split_options(scenario, options)
        self._filter = None if settings.mode is None else ActionFilter(self._scenario, settings)
        self.outputs = self._scenario.action_size  # for each vehicle

    def __call__(self, observations: NDArray[np.float32], outputs: NDArray) -> NDArray[np.float64]:
        raise NotImplementedError

    def _interval(
        self, observations: NDArray[np.float32], gains: NDArray | None = None
    ) -> tuple[NDArray, NDArray]:
        """The lowest and the highest safe action, at shares of the filter's gain."""
        count = len(observations)
        if self._filter is None:
            return np.full(count, -1.0), np.ones(count)
        idle = idle_actions(self._scenario, count)
        filtered = self._filter(state_rows(observations, self._scenario), idle, gains)
        return self._scenario.action(filtered.low), self._scenario.action(filtered.high)


class OntoInterval(ActionMap):
    """−1 is the lowest action that the filter lets through, and 1 the highest. A lane stays."""

    def __call__(self, observations: NDArray[np.float32], outputs: NDArray) -> NDArray[np.float64]:
        low, high = self._interval(observations)
        return _with_throttle(
            outputs, low + (np.clip(_first(outputs), -1, 1) + 1) / 2 * (high - low)
        )


class AdaptiveGain(ActionMap):
    """OCBF with a class-K gain from 1/32 of the filter's, at −1, to all of it, at 1.

    The env's filter would undo a higher one. OCBF also chooses the lane.
    """

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._ocbf, self.outputs = PlanTracker(scenario), 1

    def __call__(self, observations: NDArray[np.float32], outputs: NDArray) -> NDArray[np.float64]:
        actions = self._ocbf.act(np.ascontiguousarray(observations, np.float32))
        gains = 0.5 ** (HALVINGS * (1 - np.clip(outputs, -1, 1, dtype=float)) / 2)
        throttle = np.clip(_first(actions), *self._interval(observations, gains))
        throttle[np.isnan(gains)] = np.nan  # for the env to refuse
        return _with_throttle(actions, throttle)


def _first(actions: NDArray) -> NDArray:
    return actions if actions.ndim == 1 else actions[:, 0]


def _with_throttle(actions: NDArray, throttle: NDArray) -> NDArray[np.float64]:
    return throttle if actions.ndim == 1 else np.column_stack([throttle, actions[:, 1]])


ACTION_MAPS: dict[str, type[ActionMap]] = {"interval": OntoInterval, "adaptive": AdaptiveGain}


def action_map(training: dict[str, Any], scenario: Scenario) -> ActionMap | None:
    """The one that a run's settings, as JSON values, put behind its network."""
    if (build := ACTION_MAPS.get(training.get("way", ""))) is None:
        return None
    return build(scenario, mode=training["mode"], **training["filter"])
