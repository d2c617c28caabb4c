"""A constraint b(x) ≥ 0 of relative degree m, and its row: one linear condition on the inputs.

With ψ₀ = b and ψᵢ = Dψᵢ₋₁ + pᵢ·αᵢ(ψᵢ₋₁), the row is ψₘ ≥ 0. Dh is the least that dh/dt can be:
L_f h + L_g h·u − |∇h|·W. Taking the noise off at every level needs no bound on its derivatives.

While b < 0, the chain starts at the positive degree ρ instead, the order of b's first positive
derivative (m if there is none): ψ_ρ = D^ρ b − ε. For m = 1 that is the row Db ≥ ε.
For m > 1 it can ask for far less than the ordinary row: a fast violation is braked by ε alone. So
by default the stricter of the two is taken until every derivative of b is positive.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import sympy as sp

from merge_env.control.symbolic import (
    Formula,
    as_expression,
    as_tuple,
    check_positive,
    check_symbols,
    magnitude,
)
from merge_env.control.system import System
from merge_env.errors import InputError, check_number

ClassK: TypeAlias = Callable[[sp.Expr], sp.Expr]

_S = sp.Symbol("s", real=True)
_CHORD = 1e-9  # within this of 0, a class-K function that is too steep there is taken as straight
_ROUNDING = 1e-9


class Barrier:
    """A constraint on the state, of any relative degree.

    Args:
        constraint: An inequality such as `v <= 30`, or the expression b of b ≥ 0.
        name: Its key in reports; by default the constraint as text.
        penalty: The factor on the class-K function, or one for each derivative. A smaller one
            acts earlier and more gently.
        class_k: A function of a SymPy expression, such as `lambda s: s**3`, or one for each
            derivative. The default is linear. Below 0 it is mirrored: α(−s) = −α(s).
        recovery: While b < 0, the least rate at which the constraint is restored. A number
            gives the paper's row, and None the ordinary one, under which b only tends to 0.
            "auto" is the rate 1, and keeps the ordinary row too while b can still fall.
        recovery_weight: Above 0, the QP also maximises that rate, with this weight.
        soft: Whether it gives way when it conflicts with barriers that are not soft.
    """

    def __init__(
        self,
        constraint: sp.Expr | sp.Rel,
        name: str | None = None,
        *,
        penalty: float | Sequence[float] = 1.0,
        class_k: ClassK | Sequence[ClassK] | None = None,
        recovery: float | Literal["auto"] | None = "auto",
        recovery_weight: float = 0.0,
        soft: bool = False,
    ) -> None:
        is_inequality = hasattr(constraint, "gts")
        margin = constraint.gts - constraint.lts if is_inequality else constraint
        self.expression = as_expression("A barrier that is not an inequality", margin)
        self.name = str(constraint if name is None else name)
        self.penalty = tuple(check_positive("penalty", factor) for factor in as_tuple(penalty))
        self.class_k = tuple(_mirrored_class_k(function) for function in as_tuple(class_k))
        self.limits_depth = isinstance(recovery, str) and recovery == "auto"
        rate = 1.0 if self.limits_depth else recovery
        self.recovery = None if rate is None else check_number("recovery", rate, 0)
        self.recovery_weight = check_number("recovery_weight", recovery_weight, 0)
        self.soft = bool(soft)
        if self.recovery is None and self.recovery_weight:
            raise InputError("recovery_weight has no effect with recovery=None.")

    def __repr__(self) -> str:
        return f"Barrier({self.expression} >= 0, {self.name!r})"


def as_barriers(barriers: Any) -> list[Barrier]:
    """Barriers or bare constraints, one or several, as barriers with distinct names."""
    listed = [item if isinstance(item, Barrier) else Barrier(item) for item in as_tuple(barriers)]
    names = [barrier.name for barrier in listed]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two barriers are named {name!r}.")
    return listed


def differentiable(class_k: sp.Lambda, times: int) -> sp.Lambda:
    """The function itself, unless like √s it cannot be differentiated that often at 0.

    Then a chord replaces it next to 0. That is a class-K function too, so the row's promise holds.
    """
    alpha = class_k(_S)
    try:
        Formula("class_k", [_S], [alpha.diff(_S, order + 1) for order in range(times)])([0.0])
    except InputError:
        chord = _S * Formula("class_k", [_S], [alpha])([_CHORD])[0] / _CHORD
        return sp.Lambda(_S, sp.Piecewise((chord, _S**2 < _CHORD**2), (alpha, True)))
    return class_k


def _mirrored_class_k(function: ClassK | None) -> sp.Lambda:
    """The function in symbolic form, which can be pickled even if it came as a lambda."""
    if function is None:
        return sp.Lambda(_S, _S)
    try:
        alpha = as_expression("The result of class_k", function(_S))
    except TypeError as error:
        raise InputError(
            f"class_k must be a function of a SymPy expression, like lambda s: s**3 ({error})."
        ) from error
    if alpha.free_symbols != {_S} or not _rises_from_zero(alpha):
        raise InputError(f"class_k must be 0 at 0 and increasing, got s -> {alpha}.")
    mirrored = -alpha.subs(_S, -_S)
    odd = alpha if mirrored == alpha else sp.Piecewise((alpha, _S >= 0), (mirrored, True))
    return sp.Lambda(_S, odd)


def _rises_from_zero(alpha: sp.Expr) -> bool:
    formula = Formula("class_k", [_S], [alpha])
    samples = [formula([s])[0] for s in (0.0, 0.01, 0.1, 0.5, 1.0)]
    return samples[0] == 0 and all(low < high for low, high in pairwise(samples))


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
