"""Optimal control with barrier functions, for any control-affine system written in SymPy.

docs/how-to/general-method.md is the manual.
"""

from merge_env.control.barrier import Barrier
from merge_env.control.ocbf import OCBF, ExponentialFeedback, LinearFeedback, RatioFeedback
from merge_env.control.plan import LinearPlan
from merge_env.control.qp import BarrierQP, Lyapunov, Solution
from merge_env.control.solver import SolverError
from merge_env.control.system import System

__all__ = [
    "OCBF",
    "Barrier",
    "BarrierQP",
    "ExponentialFeedback",
    "LinearFeedback",
    "LinearPlan",
    "Lyapunov",
    "RatioFeedback",
    "Solution",
    "SolverError",
    "System",
]
