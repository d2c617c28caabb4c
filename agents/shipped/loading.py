"""Opening a policy file of this folder."""

from pathlib import Path

from merge_env.policy.trained import NetworkPolicy
from merge_env.scenario import ScenarioLike, make_scenario


def load_shipped(name: str, scenario: ScenarioLike) -> NetworkPolicy:
    return NetworkPolicy.load(Path(__file__).with_name(name)).for_scenario(make_scenario(scenario))
