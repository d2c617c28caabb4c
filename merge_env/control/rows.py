"""A barrier of relative degree m as one linear condition on the inputs.

With ψ₀ = b and ψᵢ = Dψᵢ₋₁ + pᵢ·αᵢ(ψᵢ₋₁), the row is ψₘ ≥ 0. Dh is the least that dh/dt can be:
L_f h + L_g h·u − |∇h|·W. Taking the noise off at every level needs no bound on its derivatives.

While b < 0, the chain starts at the positive degree ρ instead, the order of b's first positive
derivative (m if there is none): ψ_ρ = D^ρ b − ε. For m = 1 that is the row Db ≥ ε.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from merge_env.control.barrier import Barrier
from merge_env.control.symbolic import Formula, check_symbols, magnitude
from merge_env.control.system import System
from merge_env.errors import InputError


class Row(NamedTuple):
    """The condition grip · u ≤ limit, from a function whose present value is `value`."""

    name: str
    value: float
    grip: tuple[float, ...]
    limit: float


class BarrierRow:
    """One barrier's row as a function of the state."""

    def __init__(self, system: System, barrier: Barrier) -> None:
        self.barrier = barrier
        self._system = system
        b = barrier.expression
        check_symbols(f"state in barrier {barrier.name!r}:", b.free_symbols, system.states)
        self._degree = system.relative_degree(b)
        self._penalty = self._for_each_level("penalty", barrier.penalty)
        self._class_k = self._for_each_level("class_k", barrier.class_k)
        derivatives = [b]
        for _ in range(1, self._degree):
            derivatives.append(self._least_drift(derivatives[-1]))
        self._value = self._formula([b])
        self._derivatives = self._formula(derivatives[1:])
        self._rows = [self._chain(b, 0)]  # by positive degree
        if barrier.recovery is not None:
            self._rows += [
                self._chain(derivative, level, barrier.recovery)
                for level, derivative in enumerate(derivatives)
            ]

    def value(self, state: Sequence[float]) -> float:
        """b at `state`."""
        return self._value(state)[0]

    def __call__(self, state: Sequence[float]) -> Row:
        value = self.value(state)
        recovering = value < 0 and self.barrier.recovery is not None
        limit, *grip = self._rows[self._positive_degree(state) if recovering else 0](state)
        return Row(self.barrier.name, value, tuple(grip), limit)

    def _positive_degree(self, state: Sequence[float]) -> int:
        rates = enumerate(self._derivatives(state), start=1)
        return next((order for order, rate in rates if rate > 0), self._degree)

    def _chain(self, psi: sp.Expr, first: int, recovery: float | None = None) -> Formula:
        """The limit and grip of ψₘ ≥ 0, given ψ at the level `first`."""
        for level in range(first, self._degree):
            if level == first and recovery is not None:
                allowance = -recovery
            else:
                allowance = self._penalty[level] * self._class_k[level](psi)
            previous, psi = psi, self._least_drift(psi) + allowance
        _, gains = self._system.lie_derivatives(previous)
        return self._formula([psi, *(-gain for gain in gains)])

    def _least_drift(self, function: sp.Expr) -> sp.Expr:
        drift, _ = self._system.lie_derivatives(function)
        for state, bound in self._system.noise.items():
            drift -= bound * magnitude(function.diff(state))
        return drift

    def _for_each_level(self, setting: str, values: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(values) not in (1, self._degree):
            raise InputError(
                f"Barrier {self.barrier.name!r} has relative degree {self._degree}, "
                f"but {len(values)} values of {setting}."
            )
        return values * (self._degree // len(values))

    def _formula(self, expressions: list[sp.Expr]) -> Formula:
        return Formula(f"Barrier {self.barrier.name!r}", self._system.states, expressions)
