"""The public names of `policy/conditions.py`."""

from merge_env.policy.conditions import Conditions, max_length, plan_conditions

__all__ = ["Conditions", "max_length", "plan_conditions"]
