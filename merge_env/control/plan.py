"""The unconstrained optimal plan of a linear system with quadratic cost and free final time.

With H = β + C(x, u) + λ·(Ax + Bu + c), the condition ∂H/∂u = 0 makes u linear in z = (x, 1, λ).
Then dx/dt = ∂H/∂λ and dλ/dt = −∂H/∂x are one linear system, dz/dt = M·z. The state is given
at the start; at the end, each state is either given or has λ = 0.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.optimize import brentq

from merge_env.control.symbolic import (
    Array,
    Values,
    as_expression,
    as_number,
    as_vector,
    by_symbol,
    check_positive,
    check_symbols,
)
from merge_env.control.system import System, check_system
from merge_env.errors import InputError, check_number

_GROWTH = 4.0  # the most e-foldings in one segment; one long shot would lose every digit
_MAX_UNKNOWNS = 1200  # of the dense linear system that joins the segments
_SHORTEST, _LONGEST = 1e-4, 1e6  # s, the durations that are searched
_MAX_TRIALS = 3000


class Extremal(NamedTuple):
    """A solution of the conditions, as z at evenly spaced times from 0 to `duration`."""

    duration: float
    nodes: Array


class Hamiltonian:
    """The conditions for one system, running cost, start and goal."""

    def __init__(
        self, system: System, cost: sp.Expr, start: Array, goal: Mapping[sp.Symbol, float]
    ) -> None:
        n = len(system.states)
        dynamics, weights = _affine_dynamics(system), _quadratic_cost(system, cost)
        own = slice(n + 1)  # (x, 1), in z and in (x, 1, u)
        inputs = slice(n + 1, None)
        self.control_map = -np.linalg.solve(
            weights[inputs, inputs], np.hstack([weights[inputs, own], dynamics[:, inputs].T])
        )
        lift = np.vstack([np.eye(n + 1, 2 * n + 1), self.control_map])  # z to (x, 1, u)
        costate_rate = -weights[:n] @ lift - dynamics[:, :n].T @ np.eye(n, 2 * n + 1, n + 1)
        self.flow = np.vstack([dynamics @ lift, np.zeros(2 * n + 1), costate_rate])
        self.coasting_flow = np.vstack([dynamics[:, own], np.zeros(n + 1)])  # of (x, 1) at u = 0
        self._weights = lift.T @ weights @ lift
        self._start = np.append(start, 1.0)
        self._pinned = [i if x in goal else n + 1 + i for i, x in enumerate(system.states)]
        self._end = np.array([goal.get(x, 0.0) for x in system.states])
        modes = np.linalg.eigvals(self.flow)
        self._growth = float(np.abs(modes.real).max())
        self.frequency = float(np.abs(modes.imag).max())
        segments = max(1, _MAX_UNKNOWNS // len(self.flow) - 1)
        self.longest = segments * _GROWTH / self._growth if self._growth else math.inf

    def solve(self, duration: float) -> Extremal | None:
        """The extremal of that duration, or None if none reaches the goal."""
        size, known = len(self.flow), len(self._start)
        segments = max(1, math.ceil(self._growth * duration / _GROWTH))
        jump = expm(self.flow * duration / segments)
        joints = np.kron(np.eye(segments, segments + 1), jump)
        joints -= np.eye(len(joints), len(joints) + size, size)
        ends = np.zeros((len(self._end), joints.shape[1]))
        ends[:, -size:] = np.eye(size)[self._pinned]
        matrix = np.vstack([joints, ends])
        wanted = np.append(np.zeros(len(joints)), self._end) - matrix[:, :known] @ self._start
        try:
            unknown = np.linalg.solve(matrix[:, known:], wanted)
        except np.linalg.LinAlgError:
            return None
        nodes = np.append(self._start, unknown).reshape(segments + 1, size)
        # Next to a singular system, rounding alone could account for reaching the goal.
        rounding = np.finfo(float).eps * (np.abs(jump[: known - 1]) @ np.abs(nodes[-2])).max()
        scale = max(np.abs(self._start).max(), np.abs(self._end).max())
        return Extremal(duration, nodes) if rounding < 1e-9 * scale else None

    def final_value(self, extremal: Extremal) -> float:
        """H − β at the end, which is the slope of ∫C dt in the duration."""
        z = extremal.nodes[-1]
        n = len(self._end)
        return float(z @ self._weights @ z / 2 + z[-n:] @ self.flow[:n] @ z)

    def running_cost(self, extremal: Extremal) -> float:
        """∫C dt, from Van Loan's block exponential."""
        size = len(self.flow)
        starts = extremal.nodes[:-1]
        block = np.block([[-self.flow.T, self._weights], [np.zeros((size, size)), self.flow]])
        exponential = expm(block * extremal.duration / len(starts))
        gramian = exponential[size:, size:].T @ exponential[:size, size:]
        return float(np.einsum("ki,ij,kj", starts, gramian, starts) / 2)


def _affine_dynamics(system: System) -> Array:
    """The matrix that takes (x, 1, u) to dx/dt."""
    rates = sp.Matrix(list(system.dynamics.values()))
    variables = system.states + system.inputs
    slopes = rates.jacobian(variables).expand()
    if slopes.free_symbols or rates.has(sp.Piecewise):
        raise InputError("A plan needs linear dynamics. Plan on a linear approximation of them.")
    offset = np.array(rates.subs(dict.fromkeys(variables, 0)), dtype=float).ravel()
    return np.insert(np.array(slopes, dtype=float), len(system.states), offset, axis=1)


def _quadratic_cost(system: System, cost: sp.Expr) -> Array:
    """The symmetric W such that C = ½·yᵀWy with y = (x, 1, u)."""
    variables = system.states + system.inputs
    check_symbols("symbol in the cost", cost.free_symbols, variables)
    polynomial = cost.as_poly(*variables)
    if polynomial is None or polynomial.total_degree() != 2:
        raise InputError(f"The cost must be quadratic in the states and inputs, got {cost}.")
    one = sp.Dummy()
    form = polynomial.homogenize(one).as_expr()
    weights = np.array(sp.hessian(form, (*system.states, one, *system.inputs)), dtype=float)
    inputs = slice(len(system.states) + 1, None)
    rounding = 1e-12 * np.abs(weights).max()
    if np.linalg.eigvalsh(weights)[0] < -rounding:
        raise InputError(f"The cost must never be negative, got {cost}.")
    if np.linalg.eigvalsh(weights[inputs, inputs])[0] <= 0:
        raise InputError(f"The cost must grow with the square of every input, got {cost}.")
    return weights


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
