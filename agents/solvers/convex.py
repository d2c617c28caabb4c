"""What the agents that solve a cvxpy problem over and over have in common."""

import warnings
from typing import Any

import cvxpy as cp

from merge_env.scenario import Scenario

# A warm start would keep the last problem's scaling, and so make a result depend on its history.
_SETTINGS: dict[str, Any] = {
    "solver": cp.CLARABEL,
    "warm_start": False,
    "iterative_refinement_enable": False,
    "tol_gap_abs": 1e-5,
    "tol_gap_rel": 1e-5,
}


def finite_beta(scenario: Scenario) -> float:
    """β, kept where a solver is accurate. The two ends stand in for α = 0 and α = 1."""
    peak = max(scenario.u_min**2, scenario.u_max**2)
    return min(max(scenario.beta, 1e-6 * peak), 100 * peak)


def solve(problem: cp.Problem, **values: Any) -> bool:
    """Give the parameters their values by name, and say whether a solution was found."""
    for parameter in problem.parameters():
        parameter.value = values[parameter.name()]
    with warnings.catch_warnings():
        # Callers check what they get against the true dynamics, or have the filter behind them.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(**_SETTINGS)
        except cp.SolverError:
            return False
    return problem.status in cp.settings.SOLUTION_PRESENT
