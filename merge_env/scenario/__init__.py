"""What a user sets: the scenario, its arrivals, the filter's options, and their files."""

from merge_env.scenario.fields import FIELDS, MODES, Scenario, ScenarioLike, make_scenario
from merge_env.scenario.presets import PRESETS

__all__ = ["FIELDS", "MODES", "PRESETS", "Scenario", "ScenarioLike", "make_scenario"]
