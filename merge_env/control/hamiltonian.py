"""The Hamiltonian conditions of a linear system with quadratic cost, for a given duration.

With H = β + C(x, u) + λ·(Ax + Bu + c), the condition ∂H/∂u = 0 makes u linear in z = (x, 1, λ).
Then dx/dt = ∂H/∂λ and dλ/dt = −∂H/∂x are one linear system, dz/dt = M·z. The state is given
at the start; at the end, each state is either given or has λ = 0.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import expm

from merge_env.control.symbolic import check_symbols
from merge_env.control.system import System
from merge_env.control.values import Array
from merge_env.errors import InputError

_GROWTH = 4.0  # the most e-foldings in one segment; one long shot would lose every digit
_MAX_UNKNOWNS = 1200  # of the dense linear system that joins the segments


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
