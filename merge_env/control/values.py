"""Checks on the numbers that users give for states, inputs and weights."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from merge_env.control.symbolic import as_symbol, check_symbols
from merge_env.errors import InputError, check_number

Array: TypeAlias = NDArray[np.float64]
Values: TypeAlias = ArrayLike | Mapping[Any, float]  # in the symbols' order, or by symbol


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
