"""The numeric QP, solved by daqp, and the best effort when its rows conflict."""

from typing import Literal, NamedTuple, TypeAlias

import daqp
import numpy as np
from numpy.typing import NDArray

from merge_env.control.symbolic import Array

Status: TypeAlias = Literal["optimal", "relaxed", "infeasible"]
Mask: TypeAlias = NDArray[np.bool_]

_TOLERANCE = 1e-9  # on a row of unit grip, so in the inputs' units
_TIE_BREAK = 1e-8  # pulls the inputs that no broken row cares about towards the target
_NO_GRIP = 1e-12


class SolverError(RuntimeError):
    """The solver returned no control at all, not even a best effort."""


class Rows(NamedTuple):
    """The conditions grips @ u ≤ limits."""

    grips: Array
    limits: Array

    def where(self, chosen: Mask) -> "Rows":
        return Rows(self.grips[chosen], self.limits[chosen])

    def shortfall(self, control: Array) -> Array:
        return np.maximum(self.grips @ control - self.limits, 0)


class Problem(NamedTuple):
    """min ½·Σ input_weight·(u − target)² + ½·Σ weight·δ² over low ≤ u ≤ high.

    Each goal has a slack δ.
    """

    target: Array
    input_weights: Array
    low: Array
    high: Array
    barriers: Rows
    soft: Mask  # for each barrier
    goals: Rows
    weights: Array


def solve(problem: Problem) -> tuple[Array, Status]:
    """The minimiser under the barriers, or under the least loosening of them that has one."""
    grips, limits = problem.barriers
    norms = np.linalg.norm(grips, axis=1)
    gripping = norms > _NO_GRIP
    scale = np.where(gripping, norms, 1.0)
    rows = Rows(grips / scale[:, None], limits / scale)
    steerable = problem._replace(barriers=rows.where(gripping), soft=problem.soft[gripping])
    control = _minimise(steerable)
    if control is None:
        control = _best_effort(steerable)
    broken = rows.shortfall(control) > _rounding(control)
    if (broken & ~problem.soft).any():
        return control, "infeasible"
    return control, "relaxed" if broken.any() else "optimal"


def _best_effort(problem: Problem) -> Array:
    """Come nearest to the hard rows, then to the soft ones, and only then to the target."""
    # Asking a row for no more than the bounds allow keeps a hopeless one from drowning the rest.
    grips = problem.barriers.grips
    corner = np.where(grips > 0, problem.low, np.where(grips < 0, problem.high, 0.0))
    rows = Rows(grips, np.maximum(problem.barriers.limits, (grips * corner).sum(axis=1)))
    problem = problem._replace(barriers=rows)
    hard = ~problem.soft
    control = _nearest(problem, kept=np.zeros_like(hard), wanted=hard)
    if control is None:
        raise SolverError("daqp found no control, even with the barrier rows loosened.")
    # From here on the loosened rows may leave a single point. If the solver misses it, the
    # control in hand is still the best for the hard rows.
    problem = _loosened(problem, hard, control)
    softer = _nearest(problem, kept=hard, wanted=problem.soft) if problem.soft.any() else None
    control = control if softer is None else softer
    final = _minimise(_loosened(problem, problem.soft, control))
    return control if final is None else final


def _nearest(problem: Problem, kept: Mask, wanted: Mask) -> Array | None:
    """A control that meets the kept rows, with the least squared shortfall on the wanted ones."""
    rows = problem.barriers
    bare = problem._replace(
        target=np.clip(problem.target, problem.low, problem.high),
        input_weights=np.ones_like(problem.target),  # they must not outweigh a row
        goals=rows.where(np.zeros_like(kept)),
        weights=np.empty(0),
    )
    exact = _minimise(bare._replace(barriers=rows.where(kept | wanted)))
    if exact is not None:
        return exact
    weights = np.full(wanted.sum(), 1 / _TIE_BREAK)
    return _minimise(
        bare._replace(barriers=rows.where(kept), goals=rows.where(wanted), weights=weights)
    )


def _loosened(problem: Problem, chosen: Mask, control: Array) -> Problem:
    """The problem with the chosen rows moved just far enough to admit `control`."""
    grips, limits = problem.barriers
    needed = grips @ control + _rounding(control) / 100
    loosened = np.where(chosen, np.maximum(limits, needed), limits)
    return problem._replace(barriers=Rows(grips, loosened))


def _rounding(control: Array) -> float:
    """The shortfall below which a row counts as met."""
    return 1e-6 * max(1.0, np.abs(control).max())


def _minimise(problem: Problem) -> Array | None:
    """daqp's solution, or None if it reports anything but success."""
    inputs, slacks, rows = len(problem.target), len(problem.weights), len(problem.barriers.limits)
    matrix = np.zeros((rows + slacks, inputs + slacks))
    matrix[:rows, :inputs] = problem.barriers.grips
    matrix[rows:, :inputs] = problem.goals.grips
    # Only the weights' ratios matter. Scaled, the heaviest input and every slack weigh 1.
    heaviest = problem.input_weights.max()
    diagonal = np.concatenate([problem.input_weights / heaviest, np.ones(slacks)])
    matrix[rows:, inputs:] = -np.diag((problem.weights / heaviest) ** -0.5)
    # daqp reads the entries beyond the number of rows, which come first, as bounds on u.
    upper = np.concatenate([problem.high, problem.barriers.limits, problem.goals.limits])
    lower = np.concatenate([problem.low, np.full(rows + slacks, -np.inf)])
    gradient = diagonal * np.concatenate([-problem.target, np.zeros(slacks)])
    solution, _, flag, _ = daqp.solve(
        np.diag(diagonal), gradient, matrix, upper, lower, primal_tol=_TOLERANCE
    )
    if flag != 1 or not np.isfinite(solution).all():
        return None
    return np.clip(solution[:inputs], problem.low, problem.high)
