"""The safety filter as plain functions.

`state` is a `State`, or observations as the envs give them; one or a batch. `scenario` and the
keywords are those of `gym.make("SafeMerge-v1")`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.checks import action_shape, check_actions
from merge_env.errors import InputError, check_names
from merge_env.safety.action_filter import Filtered, applied_actions, shared_filter
from merge_env.safety.state import State, state_rows
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.settings import split_options
from merge_env.sim.calls.lane_change import judge_lanes
from merge_env.sim.world import compile_world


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


def may_change(
    state: State | ArrayLike,
    others: Mapping[str, ArrayLike],
    scenario: ScenarioLike = "freeway",
    *,
    may_borrow: ArrayLike = True,
    **fields: Any,
) -> Any:
    """Whether the filter would grant a change into a lane. One state, or a batch.

    It judges the gaps alone. The caller knows whether the lane is there.

    Args:
        state: the vehicle that asks, as a `State` or an observation.
        others: every vehicle in that lane, in any order, along the last axis of "x" and "v".
            An infinite x stands for nobody. "length" is a car's unless given. Late or lost
            messages need their "age", and may have a "surplus".
        scenario: one with lane_change="chosen".
        may_borrow: False asks for the whole headway, as the env does for 20 s after a debt.
        fields: replace the scenario's.
    """
    built = make_scenario(scenario, **fields)
    if built.lane_change != "chosen":
        raise InputError('may_change needs lane_change="chosen", as in scenario="freeway".')
    rows, table = state_rows(state, built), _table(others, built)
    try:
        shape = np.broadcast_shapes(rows.shape, table.shape[:-2], np.shape(may_borrow))
    except ValueError as error:
        raise InputError(
            f"The states have shape {rows.shape}, the other vehicles {table.shape[:-1]} and "
            f"may_borrow {np.shape(may_borrow)}. Only the others may have a last axis more."
        ) from error
    free = np.empty(math.prod(shape), bool)

    def for_each(array: NDArray, *rest: int) -> NDArray:
        return np.broadcast_to(array, (*shape, *rest)).reshape(free.size, *rest).copy()

    given = for_each(table, *table.shape[-2:]), for_each(np.asarray(may_borrow, bool))
    judge_lanes(compile_world(built).params, for_each(rows), *given, free)
    return free.reshape(shape) if shape else bool(free[0])


def _table(others: Mapping[str, ArrayLike], s: Scenario) -> NDArray[np.float64]:
    """The vehicles along the last axis but one, and their five numbers along the last."""
    defaults = {"x": 0.0, "v": 0.0, "length": s.vehicle_length, "age": 0.0, "surplus": 0.0}
    if not isinstance(others, Mapping):
        raise InputError(f'others must be like {{"x": [80, 130], "v": 25}}, got {others!r:.80}.')
    check_names("key of others", others, list(defaults)[: None if s.imperfect else 3])
    for name in ("x", "v", "age") if s.message_delay or s.message_loss else ("x", "v"):
        if name not in others:
            raise InputError(f'In this scenario others needs "{name}".')
    try:
        columns = [np.array(others.get(n, x), np.float64, ndmin=1) for n, x in defaults.items()]
        table = np.stack(np.broadcast_arrays(*columns), -1)
    except (TypeError, ValueError) as error:
        raise InputError("The values of others must be numbers, or arrays of one shape.") from error
    if not (columns[0] > -math.inf).all():
        raise InputError('others["x"] must be a number, or +inf for nobody.')
    for name, column in list(zip(defaults, columns, strict=True))[1:]:
        if not (np.isfinite(column) & (column >= 0)).all():
            raise InputError(f'others["{name}"] must be finite and at least 0.')
    return table
