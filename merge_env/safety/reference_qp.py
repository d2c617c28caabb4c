"""The filter's QP stated literally in cvxpy: the reference for the exact solver."""

import functools
import math
import threading
from typing import Any

import cvxpy as cp
import numpy as np

from merge_env.sim.calls.states import qp_terms
from merge_env.sim.records import GUARANTEED, MAXIMISED_RECOVERY, Records

_LOCK = threading.Lock()  # the problems are shared, and hold their parameters' values
_TOLERANCES = {"primal_tol": 1e-10, "dual_tol": 1e-12}


@functools.cache
def _problem(row_count: int, clf_weight: float) -> Any:
    u, slack = cp.Variable(name="u"), cp.Variable(name="slack")
    u_ref, recovery, clf_grip, clf_drift = (
        cp.Parameter(name=name) for name in ("u_ref", "recovery", "clf_grip", "clf_drift")
    )
    grips, limits = (cp.Parameter(row_count, name=name) for name in ("grips", "limits"))
    cost = cp.square(u) / 2 - u_ref * u + recovery * u + (clf_weight or 1) * cp.square(slack) / 2
    rows = [grips * u <= limits]
    if clf_weight > 0:
        rows.append(clf_grip * u + clf_drift <= slack)
    return cp.Problem(cp.Minimize(cost), rows)


def solve_with_cvxpy(
    params: Records, filters: Records, state: Records, action: float, user_rows: list[Any]
) -> float | None:
    """The control for one state, or None if the QP is infeasible."""
    p, f = params[0], filters[0]
    barrier_rows, recovering, guard, hardest_braking, drag = qp_terms(params, filters, state)
    rows = [(row.grip, row.limit) for row in barrier_rows]
    if f["mode"] == GUARANTEED:  # no upper bound asks for more than full braking
        rows = [
            (1.0, hardest_braking)
            if grip >= 0 and grip * hardest_braking > limit
            else (grip, limit)
            for grip, limit in [*rows, (1.0, guard)]
        ]
    rows += [(1.0, p["u_max"]), (-1.0, -p["u_min"]), *(row[2:] for row in user_rows)]
    grips, limits = np.array([row for row in rows if row[1] < math.inf]).T
    # Maximised recovery adds −K·c to the cost, where c = db/dt = drift − grip·u.
    weight = f["recovery_weight"] if f["recovery"] == MAXIMISED_RECOVERY else 0.0
    broken = [row.grip for row, flag in zip(barrier_rows, recovering, strict=True) if flag]
    y = state["v"].item() - state["reference_speed"].item()
    values = {
        "u_ref": action * (p["u_max"] if action >= 0 else -p["u_min"]),
        "recovery": weight * sum(broken),
        "clf_grip": 2 * y,
        "clf_drift": min(f["clf_rate"], p["fastest_clf_rate"]) * y**2 - 2 * y * drag,
        "grips": grips,
        "limits": limits,
    }
    with _LOCK:
        problem = _problem(len(grips), float(f["clf_weight"]))
        for name, parameter in problem.param_dict.items():
            parameter.value = values[name]
        problem.solve(solver=cp.DAQP, **_TOLERANCES)
        return float(problem.var_dict["u"].value) if problem.status == cp.OPTIMAL else None
