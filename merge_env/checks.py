"""Checks on the actions, observations and seeds that callers hand in."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError, check_count
from merge_env.scenario import Scenario
from merge_env.sim.world import compile_world


def check_action(action: Any) -> float:
    """One action as a float."""
    if type(action) is np.ndarray and action.size == 1 and action.dtype.kind == "f":
        value = action.item()
        if not math.isnan(value):
            return value
    return float(check_actions(action, 1)[0])


def check_actions(actions: Any, count: int) -> NDArray[np.float64]:
    """`count` actions as a new flat array."""
    try:
        given = np.asarray(actions)
    except ValueError as error:
        raise InputError(f"The actions do not form an array: {error}") from error
    if given.dtype.kind not in "fiu":
        raise InputError(f"An action must be a number in [-1, 1], got {actions!r:.80}.")
    if given.size != count or (count > 1 and given.shape[0] != count):
        expected = "(1,)" if count == 1 else f"({count}, 1)"
        raise InputError(f"Expected an action of shape {expected}, got shape {given.shape}.")
    flat = given.astype(np.float64).reshape(count)
    if np.isnan(flat).any():
        where = f" (row {np.isnan(flat).argmax()})" if count > 1 else ""
        raise InputError(f"The action is NaN{where}; the state is unchanged.")
    return flat


def check_observations(observations: Any, scenario: Scenario) -> NDArray[np.float32]:
    """One observation or a batch of them, as rows that a kernel can read."""
    columns = len(compile_world(scenario).columns)
    try:
        given = np.require(observations, np.float32, ["C", "W"])
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected observations, got {observations!r:.80}.") from error
    if given.shape[-1:] != (columns,):
        raise InputError(f"An observation has {columns} columns, got shape {given.shape}.")
    if not np.isfinite(given).all():
        raise InputError("An observation must be finite.")
    return given.reshape(-1, columns)


def check_seed(seed: Any) -> int:
    return check_count("seed", seed, low=0)
