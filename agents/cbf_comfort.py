"""The fuel controller's linear program, with a charge on jerk."""

from agents.solvers.fuel_program import SPEED_WEIGHT, FuelProgram
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import TrackerSettings


def make(
    scenario: ScenarioLike = None,
    speed_weight: float = SPEED_WEIGHT,
    jerk_weight: float = 0.05,
    clf_rate: float = TrackerSettings.clf_rate,
) -> FuelProgram:
    """The control changes only where that gains more than `jerk_weight`/dt for each m/s²."""
    return FuelProgram(scenario, speed_weight, clf_rate, jerk_weight)
