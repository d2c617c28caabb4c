"""A constraint b(x) ≥ 0, and how firmly it is kept."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import sympy as sp

from merge_env.control.symbolic import Formula, as_expression
from merge_env.control.values import as_tuple, check_positive
from merge_env.errors import InputError, check_number

ClassK: TypeAlias = Callable[[sp.Expr], sp.Expr]

_S = sp.Symbol("s", real=True)
_CHORD = 1e-9  # within this of 0, a class-K function that is too steep there is taken as straight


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
