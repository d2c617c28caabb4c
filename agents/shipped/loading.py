"""Opening a policy file of this folder."""

from pathlib import Path

from merge_env.policy.trained import NetworkPolicy
from merge_env.scenario import ScenarioLike, make_scenario


def load_shipped(name: str, scenario: ScenarioLike) -> NetworkPolicy:
    """Without a scenario, the policy assumes the one that it was trained for."""
    policy = NetworkPolicy.load(Path(__file__).with_name(name))
    return policy if scenario is None else policy.for_scenario(make_scenario(scenario))
