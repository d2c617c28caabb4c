"""What drives a vehicle: `Policy`, the optimal plan, trained models and the policy file."""

from merge_env.policy.base import PlanTracker, Policy
from merge_env.policy.driver import Driver, as_function
from merge_env.policy.trained import save_network

__all__ = ["Driver", "PlanTracker", "Policy", "as_function", "save_network"]
