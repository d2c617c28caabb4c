"""Users' SymPy expressions: put in one form, and turned into numeric functions."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp

from merge_env.errors import InputError, check_names


def as_symbol(symbol: object) -> sp.Symbol:
    """The real symbol of that name, so that a name means one thing whatever its assumptions."""
    if not isinstance(symbol, sp.Symbol | str):
        raise InputError(f"Expected a SymPy symbol or its name, got {symbol!r}.")
    return sp.Symbol(symbol if isinstance(symbol, str) else symbol.name, real=True)


def as_expression(what: str, value: object) -> sp.Expr:
    """`value` over real symbols, with its kinks as branches that can be differentiated again."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise InputError(f"{what} must be a scalar SymPy expression, got {value!r}.")
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo) and not expression.has(sp.Piecewise):
        raise InputError(f"{what} must be finite, got {expression}.")
    real = expression.xreplace({symbol: as_symbol(symbol) for symbol in expression.free_symbols})
    branched = real.replace(sp.Abs, magnitude)
    return branched.rewrite([sp.Max, sp.Min, sp.sign, sp.Heaviside], sp.Piecewise)


def magnitude(value: sp.Expr) -> sp.Expr:
    """|value|. SymPy cannot differentiate `Abs` of what it cannot prove real, such as a ratio."""
    return abs(value) if value.is_number else sp.Piecewise((value, value >= 0), (-value, True))


def check_symbols(kind: str, used: Iterable[sp.Symbol], known: Iterable[sp.Symbol]) -> None:
    """Refuse the first of `used` that is not among `known`."""
    check_names(kind, sorted(symbol.name for symbol in used), [symbol.name for symbol in known])


def is_zero(expression: sp.Expr) -> bool:
    """Whether `expression` vanishes everywhere, also where its terms only cancel."""
    # Simplifying can take seconds, and one point that is clearly not 0 settles the matter.
    symbols = sorted(expression.free_symbols, key=str)
    with contextlib.suppress(InputError):
        point = [0.7 + 0.3 * k for k in range(len(symbols))]
        if abs(Formula("The expression", symbols, [expression])(point)[0]) > 1e-6:
            return False
    return bool(sp.simplify(expression).is_zero)


class Formula:
    """Expressions as a function of floats. Unlike the result of `lambdify`, it can be pickled."""

    def __init__(
        self, what: str, arguments: Sequence[sp.Symbol], expressions: Iterable[sp.Expr]
    ) -> None:
        self._what = what
        self._arguments = tuple(arguments)
        self._expressions = list(expressions)
        self._function: Callable[..., list[float]] | None = None

    def __call__(self, values: Sequence[float]) -> list[float]:
        if self._function is None:
            self._function = self._compile()
        try:
            results = [float(result) for result in self._function(*values)]
        except (ArithmeticError, ValueError, TypeError):  # TypeError: complex, or in no branch
            results = [math.nan]
        except NameError as error:
            raise InputError(f"{self._what} cannot be evaluated: {error}.") from error
        if not all(map(math.isfinite, results)):
            where = ", ".join(f"{s}={x:g}" for s, x in zip(self._arguments, values, strict=True))
            raise InputError(f"{self._what} or a derivative of it is not finite at {where}.")
        return results

    def _compile(self) -> Callable[..., list[float]]:
        try:
            # No shared subexpressions: they would be evaluated outside their branches.
            return sp.lambdify(self._arguments, self._expressions, "math", dummify=True)
        except (NotImplementedError, ValueError) as error:
            raise InputError(
                f"{self._what} cannot be evaluated: it uses a function that SymPy cannot "
                "differentiate or compute."
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_function": None}
