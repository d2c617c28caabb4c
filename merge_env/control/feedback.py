"""The forms that bend a planned value into a reference, given how far the state is off the plan.

Each serves both for the control, u* to u_ref, and for a tracked state, x*ₖ to x_ref.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from merge_env.control.symbolic import Array, as_symbol, as_tuple, by_symbol, check_positive
from merge_env.errors import InputError, check_number

BySymbol: TypeAlias = Mapping[sp.Symbol, float]

_MAX_EXPONENT = 20.0  # far off the plan, the reference must saturate the inputs, not overflow


class ExponentialFeedback:
    """The planned value times exp(Σ (x*ⱼ − xⱼ) / σⱼ), given each σⱼ by state."""

    def __init__(self, sigma: Mapping[Any, float]) -> None:
        self._sigma = {
            state: check_positive(f"The sigma of {state}", value)
            for state, value in by_symbol("sigma", sigma).items()
        }
        self.states = tuple(self._sigma)

    def __call__(self, value: Array, planned: BySymbol, actual: BySymbol) -> Array:
        exponent = sum((planned[x] - actual[x]) / sigma for x, sigma in self._sigma.items())
        return value * math.exp(min(exponent, _MAX_EXPONENT))


class RatioFeedback:
    """The planned value times the mean of x*ⱼ / xⱼ over the given states.

    The mean, unlike the sum, leaves the value as it is when the state is on the plan. A ratio
    counts as 1 while |xⱼ| is below `floor`, where noise would blow it up.
    """

    def __init__(self, states: Any, *, floor: float = 1.0) -> None:
        self.states = tuple(as_symbol(state) for state in as_tuple(states))
        self._floor = check_positive("floor", floor)
        if not self.states:
            raise InputError("RatioFeedback needs at least one state.")

    def __call__(self, value: Array, planned: BySymbol, actual: BySymbol) -> Array:
        ratios = [
            planned[x] / actual[x] if abs(actual[x]) >= self._floor else 1 for x in self.states
        ]
        return value * sum(ratios) / len(ratios)


class LinearFeedback:
    """The planned value plus Σ kⱼ·(x*ⱼ − xⱼ), given each kⱼ by state: one gain for each input."""

    def __init__(self, gains: Mapping[Any, Any]) -> None:
        self._gains = {
            state: np.array([check_number(f"A gain of {state}", k) for k in as_tuple(gain)])
            for state, gain in by_symbol("gains", gains).items()
        }
        self.states = tuple(self._gains)

    def __call__(self, value: Array, planned: BySymbol, actual: BySymbol) -> Array:
        for state, gain in self._gains.items():
            if len(gain) != len(value):
                raise InputError(f"{state} needs {len(value)} gains here, got {len(gain)}.")
        return value + sum(gain * (planned[x] - actual[x]) for x, gain in self._gains.items())


Feedback: TypeAlias = ExponentialFeedback | RatioFeedback | LinearFeedback
