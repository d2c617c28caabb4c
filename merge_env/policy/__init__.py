"""What drives a vehicle: `Policy`, the optimal plan, trained models and the policy file."""

from merge_env.policy.base import PlanTracker, Policy, as_function

__all__ = ["PlanTracker", "Policy", "as_function"]
