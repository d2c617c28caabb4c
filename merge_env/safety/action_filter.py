"""The filter for one scenario and one set of options, with every solver."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.safety.state import as_state
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.states import filter_states, overrule
from merge_env.sim.records import Decision, Records, allocate, dtype_of
from merge_env.sim.world import compile_world, pack_filter

_SOLVER_ROUNDING = 1e-7  # m/s²


class Filtered(NamedTuple):
    decisions: Records
    low: NDArray[np.float64]  # the safe interval of u
    high: NDArray[np.float64]


class ActionFilter:
    """Runs the compiled filter, then users' barriers and cvxpy if the settings ask for them."""

    def __init__(self, scenario: Scenario, settings: FilterSettings) -> None:
        self.scenario, self.settings = scenario, settings
        self._params = compile_world(scenario).params
        self._filters = pack_filter(settings)
        self._dtype = decision_dtype(settings)
        self._user_rows: Any = None
        if settings.barriers:
            from merge_env.safety.barriers import compile_barriers

            self._user_rows = compile_barriers(settings.barriers, scenario, settings)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scenario, self.settings)

    def __call__(
        self, states: Records, actions: NDArray[np.float64], gains: NDArray | None = None
    ) -> Filtered:
        """Filter one action for each `StateRow`. `gains` scale each one's `barrier_gain`."""
        filters = self._filters
        if gains is not None:
            self.settings.require_compiled("A gain for each state")
            filters = filters.repeat(len(states))
            filters["barrier_gain"] *= gains
        decisions, parts = allocate(Decision, len(states)), np.empty((3, len(states)))
        targets, low, high = parts[0], parts[1], parts[2]
        filter_states(self._params, filters, states, actions, decisions, targets, low, high)
        if self.settings.compiled:
            return Filtered(decisions, low, high)
        wide = allocate(self._dtype, len(states))
        for name in user_barriers(self.settings):
            wide[f"barrier_{name}"] = math.inf  # it has no value while its vehicle is absent
        for k in range(len(states)):
            for name, value, *_ in self._refine(
                states[k : k + 1], decisions[k : k + 1], parts[:, k]
            ):
                wide[f"barrier_{name}"][k] = value
        for name in decisions.dtype.names or ():
            wide[name] = decisions[name]
        return Filtered(wide, low, high)

    def _refine(self, state: Records, decision: Records, parts: NDArray) -> list[Any]:
        """Decide again for one state. Returns the rows of the user's barriers."""
        rows = self._user_rows(as_state(state[0], self.scenario)) if self._user_rows else []
        target, low, high = parts
        low, high, feasible = _narrow(low, high, [row[2:] for row in rows], self.scenario.u_min)
        parts[1:] = low, high
        u = min(max(target, low), high)
        if self.settings.solver == "cvxpy":
            from merge_env.safety.reference_qp import solve_with_cvxpy

            action = decision["proposed_action"].item()
            solution = solve_with_cvxpy(self._params, self._filters, state, action, rows)
            outside = self.settings.mode == "guaranteed" and not decision["in_safe_set"].item()
            decision["infeasible"] = solution is None or outside
            # A solver's rounding must not exceed the bound: any u above 0 starts a parked car.
            if solution is not None:
                u = high if 0 < solution - high < _SOLVER_ROUNDING else solution
        else:
            decision["infeasible"] |= not feasible
        overrule(self._params, decision, float(u))
        return rows


# Users' barriers take long to compile for a scenario.
shared_filter = functools.lru_cache(maxsize=32)(ActionFilter)


def _narrow(
    low: float, high: float, rows: list[tuple[float, float]], u_min: float
) -> tuple[float, float, bool]:
    """Cut an interval by rows grip·u ≤ limit. In a conflict the upper bounds win."""
    for grip, limit in rows:
        if grip > 0:
            high = min(high, limit / grip)
        elif grip < 0:
            low = max(low, limit / grip)
        elif not limit >= 0:
            high = -math.inf
    if low <= high:
        return low, high, True
    return max(high, u_min), max(high, u_min), False


def user_barriers(settings: FilterSettings) -> tuple[str, ...]:
    """The names of the barriers that the user has added."""
    if not settings.barriers:
        return ()
    from merge_env.control.barrier import as_barriers

    return tuple(barrier.name for barrier in as_barriers(settings.barriers))


def decision_dtype(settings: FilterSettings) -> np.dtype:
    """A `Decision`, followed by `barrier_NAME` for each of the user's barriers."""
    plain = dtype_of(Decision)
    fields = [(name, plain[name]) for name in plain.names or ()]
    added = [(f"barrier_{name}", np.dtype(float)) for name in user_barriers(settings)]
    return np.dtype(fields + added, align=True) if added else plain


def applied_actions(decisions: Records, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """What the filter let through, in the form of the core's actions of that shape."""
    if len(shape) == 1:
        return decisions["applied_action"].copy()
    return np.column_stack([decisions["applied_action"], decisions["applied_lane"]])
