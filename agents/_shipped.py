"""The trained policies that come with the package."""

from pathlib import Path

from merge_env.scenario import ScenarioLike, make_scenario
from merge_env.trained_policy import NetworkPolicy


def load_shipped(name: str, scenario: ScenarioLike) -> NetworkPolicy:
    return NetworkPolicy.load(Path(__file__).with_name(name)).for_scenario(make_scenario(scenario))
