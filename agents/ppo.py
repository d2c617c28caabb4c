"""PPO, trained as the ego behind the guaranteed filter. docs/training.md has the command."""

from agents._shipped import load_shipped
from merge_env.scenario import ScenarioLike
from merge_env.trained_policy import NetworkPolicy


def make(scenario: ScenarioLike = None) -> NetworkPolicy:
    return load_shipped("ppo.npz", scenario)
