"""The trained policies that come with the package. docs/results/ measures them."""

from pathlib import Path

from merge_env.policy.trained import NetworkPolicy
from merge_env.scenario import ScenarioLike, make_scenario


def make(name: str, scenario: ScenarioLike = None) -> NetworkPolicy:
    """Without a scenario, the policy assumes the one that it was trained for."""
    policy = NetworkPolicy.load(Path(__file__).with_name(f"{name}.npz"))
    policy.built_in = True
    return policy if scenario is None else policy.for_scenario(make_scenario(scenario))
