"""A barrier of relative degree m as one linear condition on the inputs.

With ψ₀ = b and ψᵢ = Dψᵢ₋₁ + pᵢ·αᵢ(ψᵢ₋₁), the row is ψₘ ≥ 0. Dh is the least that dh/dt can be:
L_f h + L_g h·u − |∇h|·W. Taking the noise off at every level needs no bound on its derivatives.

While b < 0, the chain starts at the positive degree ρ instead, the order of b's first positive
derivative (m if there is none): ψ_ρ = D^ρ b − ε. For m = 1 that is the row Db ≥ ε.
For m > 1 it can ask for far less than the ordinary row: a fast violation is braked by ε alone. So
by default the stricter of the two is taken until every derivative of b is positive.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from merge_env.control.barrier import Barrier, differentiable
from merge_env.control.symbolic import Formula, check_symbols, magnitude
from merge_env.control.system import System
from merge_env.errors import InputError

_ROUNDING = 1e-9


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
        self._class_k = [
            differentiable(function, times=self._degree - 1 - level)
            for level, function in enumerate(self._for_each_level("class_k", barrier.class_k))
        ]
        derivatives = [b]
        for _ in range(1, self._degree):
            derivatives.append(self._least_drift(derivatives[-1]))
        self._value = self._formula([b])
        self._derivatives = self._formula(derivatives[1:])
        ordinary = self._chain(b, 0)
        self._levels = self._formula(ordinary[:-1])
        self._rows = [self._row(ordinary)]  # by positive degree
        if barrier.recovery is not None:
            self._rows += [
                self._row(self._chain(derivative, level, barrier.recovery))
                for level, derivative in enumerate(derivatives)
            ]

    def value(self, state: Sequence[float]) -> float:
        """b at `state`."""
        return self._value(state)[0]

    def is_invariant(self, state: Sequence[float]) -> bool:
        """Whether ψ₀ to ψₘ₋₁ are all at least 0. Only from there does the row keep b ≥ 0."""
        return min(self._levels(state)) >= -_ROUNDING

    def __call__(self, state: Sequence[float]) -> Row:
        value = self.value(state)
        degrees = self._recovery_degrees(state) if value < 0 else [0]
        # The rows share their grip, L_g D^(m−1) b, so the least limit is the strictest.
        limit, *grip = min(self._rows[degree](state) for degree in degrees)
        return Row(self.barrier.name, value, tuple(grip), limit)

    def _recovery_degrees(self, state: Sequence[float]) -> list[int]:
        """The rows that apply while b < 0, by positive degree. The ordinary row has 0."""
        if self.barrier.recovery is None:
            return [0]
        rising = [rate > 0 for rate in self._derivatives(state)]
        degree = [*rising, True].index(True) + 1
        return [degree, 0] if self.barrier.limits_depth and not all(rising) else [degree]

    def _chain(self, psi: sp.Expr, first: int, recovery: float | None = None) -> list[sp.Expr]:
        """Each ψ from the given one, at the level `first`, to ψₘ without its term in u."""
        chain = [psi]
        for level in range(first, self._degree):
            if level == first and recovery is not None:
                allowance = -recovery
            else:
                allowance = self._penalty[level] * self._class_k[level](chain[-1])
            chain.append(self._least_drift(chain[-1]) + allowance)
        return chain

    def _row(self, chain: list[sp.Expr]) -> Formula:
        """The limit and grip of ψₘ ≥ 0."""
        _, gains = self._system.lie_derivatives(chain[-2])
        return self._formula([chain[-1], *(-gain for gain in gains)])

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
