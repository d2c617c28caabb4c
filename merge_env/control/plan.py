"""The unconstrained optimal plan of a linear system with quadratic cost and free final time."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.optimize import brentq

from merge_env.control.hamiltonian import Extremal, Hamiltonian
from merge_env.control.symbolic import as_expression, check_symbols
from merge_env.control.system import System, check_system
from merge_env.control.values import Array, Values, as_number, as_vector, by_symbol, check_positive
from merge_env.errors import InputError, check_number

_SHORTEST, _LONGEST = 1e-4, 1e6  # s, the durations that are searched
_MAX_TRIALS = 3000


class LinearPlan:
    """The trajectory from `start` to `goal` with the least β·T + ∫C dt. It ignores all bounds.

    Args:
        system: A system with linear dynamics; a constant term is allowed.
        start: The state at t = 0.
        goal: The final value of some states. The others are free.
        beta: The weight of time.
        cost: C, a quadratic in the states and inputs. The default is ½‖u‖².
        duration: Fixes T, which is otherwise free.

    Attributes:
        duration: T.
        cost: β·T + ∫C dt.
    """

    def __init__(
        self,
        system: System,
        start: Values,
        goal: Mapping[Any, float],
        *,
        beta: float = 1.0,
        cost: sp.Expr | None = None,
        duration: float | None = None,
    ) -> None:
        self.system = check_system(system)
        beta = check_number("beta", beta, 0)
        end = {x: as_number(f"The goal of {x}", at) for x, at in by_symbol("goal", goal).items()}
        check_symbols("state in the goal", end, system.states)
        cost = sum(u**2 for u in system.inputs) / 2 if cost is None else cost
        self._conditions = Hamiltonian(
            system, as_expression("The cost", cost), as_vector("start", start, system.states), end
        )
        if duration is None:
            extremal = _best_extremal(self._conditions, beta)
        else:
            extremal = _extremal(self._conditions, check_positive("duration", duration))
        self.duration, self._nodes = extremal
        self.cost = beta * self.duration + self._conditions.running_cost(extremal)

    def state(self, t: ArrayLike) -> Array:
        """The planned state, along the last axis. Past the end it coasts with no control."""
        times = _times(t)
        n = len(self.system.states)
        overtime = np.maximum(times - self.duration, 0)
        planned = self._z(times)[..., : n + 1]
        return _advance(self._conditions.coasting_flow, planned, overtime)[..., :n]

    def control(self, t: ArrayLike) -> Array:
        """The planned control, along the last axis. Past the end it is 0."""
        times = _times(t)
        control = self._z(times) @ self._conditions.control_map.T
        return np.where(times[..., None] <= self.duration, control, 0.0)

    def _z(self, times: Array) -> Array:
        spacing = self.duration / (len(self._nodes) - 1)
        node, since = np.divmod(np.minimum(times, self.duration), spacing)
        return _advance(self._conditions.flow, self._nodes[node.astype(int)], since)


def _times(t: ArrayLike) -> Array:
    times = np.asarray(t, dtype=float)
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("A plan's time must be finite and at least 0.")
    return times


def _advance(flow: Array, start: Array, times: Array) -> Array:
    return np.einsum("...ij,...j->...i", expm(np.multiply.outer(times, flow)), start)


def _extremal(conditions: Hamiltonian, duration: float) -> Extremal:
    if duration > conditions.longest:
        raise InputError(
            f"A plan of {duration:g} s is too long for this system's fastest mode: "
            f"the limit is {conditions.longest:g} s."
        )
    extremal = conditions.solve(duration)
    if extremal is None:
        raise InputError(f"The inputs cannot steer the system to the goal in {duration:g} s.")
    return extremal


def _best_extremal(conditions: Hamiltonian, beta: float) -> Extremal:
    """The cheapest of the durations at which H = 0 and the cost has a minimum."""

    def hamiltonian(duration: float) -> float:
        extremal = conditions.solve(duration)
        return math.nan if extremal is None else beta + conditions.final_value(extremal)

    best, least, reachable = None, math.inf, False
    before, slope_before = 0.0, math.nan
    for duration in _trial_durations(conditions):
        slope = hamiltonian(duration)
        reachable = reachable or math.isfinite(slope)
        if slope_before < 0 <= slope:
            found = _extremal(conditions, brentq(hamiltonian, before, duration))
            cost = beta * found.duration + conditions.running_cost(found)
            if cost < least:
                best, least = found, cost
        if beta * duration >= least:  # C ≥ 0, so time alone makes every longer plan dearer
            break
        before, slope_before = duration, slope
    if not reachable:
        raise InputError("The inputs cannot steer the system to the goal.")
    if best is None:
        raise InputError(
            f"No duration between {_SHORTEST:g} and {before:g} s is optimal: the start is "
            "at the goal, or slower is always cheaper. Raise beta, or give a duration."
        )
    return best


def _trial_durations(conditions: Hamiltonian) -> Iterator[float]:
    """Durations 10% apart, and close enough to see each swing of an oscillating system."""
    widest = 0.25 / conditions.frequency if conditions.frequency else math.inf
    duration = _SHORTEST
    for _ in range(_MAX_TRIALS):
        if duration > min(_LONGEST, conditions.longest):
            return
        yield duration
        duration += min(0.1 * duration, widest)
