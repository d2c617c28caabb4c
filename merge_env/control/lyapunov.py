"""A goal as a control Lyapunov function: L_f V + L_g V·u + rate·V ≤ δ, with δ a slack."""

from collections.abc import Sequence

import sympy as sp

from merge_env.control.barrier import Row
from merge_env.control.symbolic import Formula, as_expression, check_positive
from merge_env.control.system import System
from merge_env.errors import InputError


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
