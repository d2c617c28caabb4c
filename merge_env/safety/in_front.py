"""The filter in front of one env, which it knows only as `Filterable`."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from merge_env.checks import check_action
from merge_env.safety.action_filter import ActionFilter, decision_info
from merge_env.sim.records import Records


class Filterable(Protocol):
    def filter_input(self, for_step: bool = False) -> Records: ...

    def show_filter(self, mode: str | None, decisions: Records | None = None) -> None: ...


def filtered_step(
    env: Filterable, action_filter: ActionFilter, action: Any, step: Callable[[Any], Any]
) -> Any:
    """Filter an action on the env's state, and hand the result to `step`."""
    filtered = action_filter(env.filter_input(for_step=True), np.array((check_action(action),)))
    env.show_filter(action_filter.settings.mode, filtered.decisions)
    # In float64, so that the env applies the very control that the filter chose.
    result = step(filtered.decisions["applied_action"].copy())
    result[4].update(decision_info(filtered.decisions))
    result[4]["barriers"].update(filtered.user_barriers)
    return result


def current_interval(env: Filterable, action_filter: ActionFilter) -> tuple[float, float]:
    filtered = action_filter(env.filter_input(), np.zeros(1))
    return filtered.low.item(), filtered.high.item()
