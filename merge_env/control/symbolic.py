"""Users' SymPy expressions and numbers: checked, put in one form, and made numeric."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from merge_env.errors import InputError, check_names, check_number

Array: TypeAlias = NDArray[np.float64]
Values: TypeAlias = ArrayLike | Mapping[Any, float]  # in the symbols' order, or by symbol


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


def as_number(name: str, value: object) -> float:
    """`value` as a finite float; it may be a SymPy constant such as pi / 4."""
    symbolic = isinstance(value, sp.Expr) and value.is_number and value.is_real
    return check_number(name, float(sp.N(value)) if symbolic else value)


def check_positive(name: str, value: object) -> float:
    """`value` as a finite float above 0."""
    number = as_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, got {number:g}.")
    return number


def as_tuple(items: Any) -> tuple[Any, ...]:
    """One item or several, as a tuple."""
    return tuple(items) if isinstance(items, Iterable) and not isinstance(items, str) else (items,)


def by_symbol(what: str, mapping: object) -> dict[sp.Symbol, Any]:
    """A mapping whose keys are symbols or their names, keyed by symbol."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{what} must be a dict with symbols as keys, got {mapping!r}.")
    return {as_symbol(key): value for key, value in mapping.items()}


def as_vector(what: str, values: Values, symbols: Sequence[sp.Symbol]) -> Array:
    """A new array with one finite number for each symbol."""
    ordered: Any = values
    if isinstance(values, Mapping):
        given = by_symbol(what, values)
        check_symbols(f"symbol in the {what}", given, symbols)
        ordered = [given[symbol] for symbol in symbols if symbol in given]
    try:
        vector = np.array(ordered, dtype=np.float64).reshape(len(symbols))
    except (TypeError, ValueError):
        vector = np.array([math.nan])
    if not np.isfinite(vector).all():
        names = ", ".join(symbol.name for symbol in symbols)
        shown = " ".join(repr(values).split())
        raise InputError(f"The {what} must be one finite number for each of {names}, got {shown}.")
    return vector


def as_interval(symbol: sp.Symbol, bounds: Any) -> tuple[float, float]:
    """A (low, high) pair in which None, or infinity, leaves that side open."""
    pair = (None, None) if bounds is None else as_tuple(bounds)
    if len(pair) != 2:
        raise InputError(f"The bounds of {symbol} must be a (low, high) pair, got {bounds!r}.")
    low, high = (
        open_end if bound in (None, open_end) else as_number(f"A bound of {symbol}", bound)
        for bound, open_end in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise InputError(f"The bounds of {symbol} must have low < high, got ({low:g}, {high:g}).")
    return low, high
