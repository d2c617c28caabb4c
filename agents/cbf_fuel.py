"""The CBF controller that weighs fuel against a CLF that seeks the speed limit."""

from agents.solvers.fuel_program import SPEED_WEIGHT, FuelProgram
from merge_env.errors import check_names
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import TrackerSettings


def make(
    scenario: ScenarioLike = None,
    form: str = "lp",
    speed_weight: float = SPEED_WEIGHT,
    clf_rate: float = TrackerSettings.clf_rate,
) -> FuelProgram:
    """`form` is "lp", which charges the CLF's slack and matches the paper's tables, or "qp",
    which charges its square as the paper's text does."""
    check_names("form", [form], ("lp", "qp"))
    return FuelProgram(scenario, speed_weight, clf_rate, squared_slack=form == "qp")
