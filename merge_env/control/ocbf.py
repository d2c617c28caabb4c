"""The controller that tracks an optimal plan through the barrier QP, and its forms of feedback.

A form bends a planned value into a reference, given how far the state is off the plan.
Each serves both for the control, u* to u_ref, and for a tracked state, x*ₖ to x_ref.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from merge_env.control.barrier import Barrier
from merge_env.control.plan import LinearPlan
from merge_env.control.qp import BarrierQP, Lyapunov, Solution
from merge_env.control.symbolic import (
    Array,
    Values,
    as_symbol,
    as_tuple,
    as_vector,
    by_symbol,
    check_positive,
    check_symbols,
)
from merge_env.control.system import System, check_system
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


class OCBF:
    """Follow `plan` as closely as the barriers allow. Call it with the time and the state.

    Args:
        system: The true model. It may be nonlinear and have more states than the plan's.
        plan: A plan for a linear model with the same inputs.
        barriers: The constraints.
        feedback: The form of the control reference. None follows the planned control.
        track: States of relative degree one, each of which gets the Lyapunov function
            (x − x_ref)². As a dict, it gives the form of each x_ref; otherwise that is the plan.
        clf_rate: The `rate` of those Lyapunov functions.
        clf_weight: Their `weight`.
        input_weights: One weight for each input in the QP.
    """

    def __init__(
        self,
        system: System,
        plan: LinearPlan,
        barriers: Iterable[Barrier | sp.Basic] = (),
        *,
        feedback: Feedback | None = None,
        track: Mapping[Any, Feedback | None] | Iterable[Any] = (),
        clf_rate: float = 10.0,
        clf_weight: float = 1.0,
        input_weights: Values | None = None,
    ) -> None:
        self._states = check_system(system).states
        self._plan = plan
        self._feedback = feedback
        forms = track if isinstance(track, Mapping) else dict.fromkeys(as_tuple(track))
        self._track = by_symbol("track", forms)
        self._check_against_plan(system)
        # Each reference enters the QP as one more state, held still over the step.
        references = {state: as_symbol(f"reference({state})") for state in self._track}
        extended = System(
            system.dynamics | dict.fromkeys(references.values(), 0),
            system.input_bounds,
            state_bounds=system.state_bounds,
            noise=system.noise,
        )
        lyapunovs = [
            Lyapunov((state - reference) ** 2, rate=clf_rate, weight=clf_weight)
            for state, reference in references.items()
        ]
        self._qp = BarrierQP(extended, barriers, lyapunovs, input_weights=input_weights)

    def _check_against_plan(self, system: System) -> None:
        if not isinstance(self._plan, LinearPlan):
            raise InputError(f"plan must be a LinearPlan, got {self._plan!r}.")
        model = self._plan.system
        if model.inputs != system.inputs:
            raise InputError(f"The plan has inputs {model.inputs}, the system {system.inputs}.")
        check_symbols("state in the plan", model.states, system.states)
        check_symbols("planned state", self._track, model.states)
        for form in (self._feedback, *self._track.values()):
            if not isinstance(form, Feedback | None):
                raise InputError(
                    "A reference form must be an ExponentialFeedback, a RatioFeedback, "
                    f"a LinearFeedback or None, got {form!r}."
                )
            check_symbols("planned state", form.states if form else (), model.states)

    def __call__(self, t: float, state: Values) -> Solution:
        t = check_number("t", t, 0)
        now = as_vector("state", state, self._states)
        actual = dict(zip(self._states, now, strict=True))
        planned = dict(zip(self._plan.system.states, self._plan.state(t), strict=True))
        references = [
            _reference(form, np.array([planned[tracked]]), planned, actual)
            for tracked, form in self._track.items()
        ]
        proposed = _reference(self._feedback, self._plan.control(t), planned, actual)
        return self._qp.solve(np.concatenate([now, *references]), proposed)


def _reference(form: Feedback | None, value: Array, planned: BySymbol, actual: BySymbol) -> Array:
    return value if form is None else form(value, planned, actual)
