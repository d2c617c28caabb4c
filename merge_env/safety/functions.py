"""The safety filter as plain functions.

`state` is a `State`, or observations as the envs give them; one or a batch. `scenario` and the
keywords are those of `gym.make("SafeMerge-v1")`.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.checks import action_shape, check_actions
from merge_env.errors import InputError
from merge_env.safety.action_filter import Filtered, applied_actions, shared_filter
from merge_env.safety.state import State, state_rows
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import split_options


def safe_action(
    state: State | ArrayLike, action: ArrayLike, scenario: ScenarioLike = None, **options: Any
) -> NDArray[np.float64]:
    """The action that the filter lets through, in the shape of `action`."""
    filtered, _ = _filter(state, action, scenario, options)
    decisions = filtered.decisions
    shape = action_shape(len(decisions), np.size(action) // max(len(decisions), 1) or 1)
    return applied_actions(decisions, shape).reshape(np.shape(action))


def safe_interval(
    state: State | ArrayLike, scenario: ScenarioLike = None, **options: Any
) -> tuple[Any, Any]:
    """The lowest and the highest acceleration (m/s²) that the filter lets through.

    Where its rows conflict, both are its best effort.
    """
    filtered, shape = _filter(state, None, scenario, options)
    return filtered.low.reshape(shape)[()], filtered.high.reshape(shape)[()]


def in_safe_set(state: State | ArrayLike, scenario: ScenarioLike = None, **fields: Any) -> Any:
    """Whether the guarantee holds from this state on."""
    filtered, shape = _filter(state, None, scenario, fields)
    inside = filtered.decisions["in_safe_set"].copy().reshape(shape)
    return inside if shape else bool(inside)


def _filter(
    state: State | ArrayLike, action: ArrayLike | None, scenario: ScenarioLike, options: dict
) -> tuple[Filtered, tuple[int, ...]]:
    built, settings = split_options(scenario, options)
    settings.require_mode()
    if settings.clf_weight > 0 and isinstance(state, State) and state.reference_speed is None:
        raise InputError("With clf_weight above 0 the State needs a reference_speed.")
    rows = state_rows(state, built)
    size = built.action_size
    idle = np.zeros(action_shape(rows.size, size))
    actions = idle if action is None else check_actions(action, rows.size, size)
    return shared_filter(built, settings)(rows.reshape(-1), actions), rows.shape
