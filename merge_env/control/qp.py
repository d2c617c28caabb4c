"""The QP that turns a proposed control into a safe one.

    minimise    ½·Σ input_weight·(u − proposed)² + ½·Σ weight·δ² − Σ recovery_weight·c
    subject to  each barrier's row, each Lyapunov row with its slack δ, and the input bounds

c is the rate at which a broken barrier recovers. A Lyapunov row is L_f V + L_g V·u + rate·V ≤ δ.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from merge_env.control import solver
from merge_env.control.barrier import Barrier, BarrierRow, Row, as_barriers
from merge_env.control.symbolic import (
    Array,
    Formula,
    Values,
    as_expression,
    as_tuple,
    as_vector,
    check_positive,
)
from merge_env.control.system import System, check_system, late_inputs
from merge_env.errors import InputError

_WEIGHT_RATIO = 1e7  # near 1e9 daqp takes distinct rows for parallel, and misses the optimum


class Lyapunov:
    """A function V ≥ 0 of relative degree one, to be driven to 0 as far as the barriers allow.

    Args:
        expression: V, such as `(v - 25) ** 2`.
        rate: The wanted rate of exponential decay.
        weight: The weight of its squared slack in the QP.
    """

    def __init__(self, expression: sp.Expr, *, rate: float = 1.0, weight: float = 1.0) -> None:
        self.expression = as_expression("A Lyapunov function", expression)
        self.rate = check_positive("A Lyapunov function's rate", rate)
        self.weight = check_positive("A Lyapunov function's weight", weight)

    def __repr__(self) -> str:
        return f"Lyapunov({self.expression}, rate={self.rate:g}, weight={self.weight:g})"


class LyapunovRow:
    """One Lyapunov function's row, before its slack, as a function of the state."""

    def __init__(self, system: System, lyapunov: Lyapunov | sp.Expr) -> None:
        lyapunov = lyapunov if isinstance(lyapunov, Lyapunov) else Lyapunov(lyapunov)
        self.expression = function = lyapunov.expression
        self.weight = lyapunov.weight
        self._name = f"The Lyapunov function {function}"
        degree = system.relative_degree(function)
        if degree != 1:
            raise InputError(f"{self._name} must have relative degree 1, but has {degree}.")
        drift, gains = system.lie_derivatives(function)
        limit = -drift - lyapunov.rate * function
        self._formula = Formula(self._name, system.states, [function, limit, *gains])

    def __call__(self, state: Sequence[float]) -> Row:
        value, limit, *grip = self._formula(state)
        return Row(self._name, value, tuple(grip), limit)


@dataclass(frozen=True, eq=False)
class Solution:
    """One step's control, and how the QP went.

    Attributes:
        control: One value for each input, always within the input bounds.
        status: "optimal" if every barrier row holds, "relaxed" if only soft ones had to give
            way, "infeasible" if others did. The control then breaks them as little as it can.
        barriers: Each barrier's b at the given state, by name.
        slack: Each Lyapunov row's δ.
        outside: The barriers whose invariant set the state is outside. Their b is negative, or
            may become so even under an "optimal" control.
    """

    control: Array
    status: solver.Status
    barriers: dict[str, float]
    slack: Array
    outside: tuple[str, ...] = ()


class BarrierQP:
    """The barriers and Lyapunov functions of a system, ready to be solved at any state.

    `input_weights` has one weight for each input, 1 by default. A heavy input is changed least.
    """

    def __init__(
        self,
        system: System,
        barriers: Iterable[Barrier | sp.Basic] = (),
        lyapunovs: Iterable[Lyapunov | sp.Expr] = (),
        *,
        input_weights: Values | None = None,
    ) -> None:
        self._system = check_system(system)
        self._input_weights = _input_weights(system, input_weights)
        every_barrier = as_barriers([*as_tuple(barriers), *_state_limits(system)])
        self._barriers = [BarrierRow(system, barrier) for barrier in every_barrier]
        self._goals = [LyapunovRow(system, lyapunov) for lyapunov in as_tuple(lyapunovs)]
        self._soft = np.array([barrier.soft for barrier in every_barrier], dtype=bool)
        self._recovery_weights = np.array([barrier.recovery_weight for barrier in every_barrier])
        self._slack_weights = np.array([goal.weight for goal in self._goals])
        self._low, self._high = np.array(list(system.input_bounds.values())).T
        for barrier in every_barrier:
            _warn_of_late_inputs(system, f"Barrier {barrier.name!r}", barrier.expression)
        for goal in self._goals:
            _warn_of_late_inputs(system, f"Lyapunov function {goal.expression}", goal.expression)

    def values(self, state: Values) -> dict[str, float]:
        """Each barrier's b, by name. It is negative where the constraint is broken."""
        floats = self._floats(state)
        return {row.barrier.name: row.value(floats) for row in self._barriers}

    def outside(self, state: Values) -> tuple[str, ...]:
        """The barriers whose rows promise nothing from here: one of ψ₀ to ψₘ₋₁ is negative."""
        floats = self._floats(state)
        return tuple(row.barrier.name for row in self._barriers if not row.is_invariant(floats))

    def rows(self, state: Values) -> list[Row]:
        """Each barrier's `(name, value, grip, limit)`, which asks for grip · u ≤ limit."""
        floats = self._floats(state)
        return [row(floats) for row in self._barriers]

    def solve(self, state: Values, proposed: Values | None = None) -> Solution:
        """The safe control nearest to `proposed`, which is 0 unless given."""
        inputs = self._system.inputs
        target = np.zeros(len(inputs))
        if proposed is not None:
            target = as_vector("proposed control", proposed, inputs)
        floats = self._floats(state)
        rows = [row(floats) for row in self._barriers]
        barriers, goals = self._stack(rows), self._stack([goal(floats) for goal in self._goals])
        # At the optimum c is the row's whole margin, so rewarding it only moves the target.
        broken = np.array([row.value < 0 for row in rows], dtype=bool)
        target -= (self._recovery_weights * broken) @ barriers.grips / self._input_weights
        control, status = solver.solve(
            solver.Problem(
                target,
                self._input_weights,
                self._low,
                self._high,
                barriers,
                self._soft,
                goals,
                self._slack_weights,
            )
        )
        values = {row.name: row.value for row in rows}
        return Solution(control, status, values, goals.shortfall(control), self.outside(floats))

    def _floats(self, state: Values) -> list[float]:
        return as_vector("state", state, self._system.states).tolist()

    def _stack(self, rows: Sequence[Row]) -> solver.Rows:
        grips = np.array([row.grip for row in rows]).reshape(len(rows), len(self._system.inputs))
        return solver.Rows(grips, np.array([row.limit for row in rows]))


def _input_weights(system: System, given: Values | None) -> Array:
    if given is None:
        return np.ones(len(system.inputs))
    weights = as_vector("input_weights", given, system.inputs)
    if weights.min() <= 0 or weights.max() > _WEIGHT_RATIO * weights.min():
        raise InputError(
            f"input_weights must be above 0 and within a factor of {_WEIGHT_RATIO:g} of each "
            f"other, got {weights.tolist()}."
        )
    return weights


def _warn_of_late_inputs(system: System, what: str, function: sp.Expr) -> None:
    if late := ", ".join(symbol.name for symbol in late_inputs(system, function)):
        warnings.warn(
            f"{what} has no term in {late}, which acts on it only at a later derivative. The QP "
            f"cannot use {late} for it, so the system may stall. Make each input that acts sooner "
            "a state, with its rate as the input, or write the function for a point a little "
            "ahead of the vehicle.",
            stacklevel=3,
        )


def _state_limits(system: System) -> list[Barrier]:
    return [
        Barrier(margin, f"{state}_{side}", soft=True)
        for state, (low, high) in system.state_bounds.items()
        for side, bound, margin in (("min", low, state - low), ("max", high, high - state))
        if math.isfinite(bound)
    ]
