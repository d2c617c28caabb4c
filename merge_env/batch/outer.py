"""Filters that run in Python, in front of the core: a user's own, or ours with more than it has."""

import math

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.undo import Undo
from merge_env.hooks.hook import Hook
from merge_env.hooks.selection import Parts, Selection
from merge_env.hooks.view import state_rows
from merge_env.safety.action_filter import applied_actions, decision_dtype, shared_filter
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records, allocate
from merge_env.sim.steering import ASKS

_UNNOTICED = 1e-6  # a smaller change to an action is rounding, as in the core


class OuterFilter:
    """For settings that are not `compiled`. The core then steps without a filter."""

    def __init__(self, scenario: Scenario, settings: FilterSettings) -> None:
        self.settings, self.dtype = settings, decision_dtype(settings)
        given = settings.safety_filter
        self.hook = None if given is None else Hook("safety_filter", given)
        if given is None:
            shared_filter(scenario, settings)  # refuses a bad barrier now, not at the first step

    def __call__(self, parts: Parts, actions: NDArray) -> Records:
        """Filter `actions` in place, and count that in the trips. Each part has some rows of them.

        Returns the `Decision`s, with zeros in other rows. After an error nothing has changed.
        """
        parts = [(rows, selection) for rows, selection in parts if len(selection.road)]
        with Undo().block(self.hook):
            decided = [self._decide(selection, actions[rows]) for rows, selection in parts]
        decisions, whole = allocate(self.dtype, len(actions)), f"V{self.dtype.itemsize}"
        for (rows, selection), part in zip(parts, decided, strict=True):
            selection.count_interventions(part)
            decisions.view(whole)[rows] = part.view(whole)  # NumPy is slow to copy field by field
            actions[rows] = applied_actions(part, actions.shape)
        return decisions

    def _decide(self, selection: Selection, actions: NDArray[np.float64]) -> Records:
        if self.hook is None:
            ours = shared_filter(selection.scenario, self.settings)
            return ours(state_rows(selection), actions).decisions
        proposed = actions.reshape(len(actions), -1).clip(-1, 1)
        applied = self.hook(selection, proposed.shape[1:], proposed.copy())
        return _compare(proposed, applied.astype(np.float64).clip(-1, 1), self.dtype)


def _compare(proposed: NDArray, applied: NDArray, dtype: np.dtype) -> Records:
    """What can be said of a filter from outside."""
    decisions = allocate(dtype, len(proposed))
    decisions["proposed_action"], decisions["applied_action"] = proposed[:, 0], applied[:, 0]
    decisions["headway"] = decisions["merge"] = decisions["speed"] = math.inf
    changed = abs(applied[:, 0] - proposed[:, 0]) > _UNNOTICED
    if proposed.shape[1] == 2:
        lanes = decisions["proposed_lane"], decisions["applied_lane"] = (
            proposed[:, 1],
            applied[:, 1],
        )
        asked, passed = (np.sign(lane) * (abs(lane) > ASKS) for lane in lanes)
        decisions["refused"] = (asked != 0) & (passed != asked)
        changed |= passed != asked
    decisions["intervened"] = changed
    return decisions
