"""The CBF controller without a plan: the least control under a CLF that seeks the speed limit."""

from merge_env.policy import PlanTracker
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import TrackerSettings


def make(
    scenario: ScenarioLike = None,
    clf_weight: float = TrackerSettings.clf_weight,
    clf_rate: float = TrackerSettings.clf_rate,
) -> PlanTracker:
    return PlanTracker(
        scenario,
        control_reference=None,
        speed_reference="limit",
        clf_weight=clf_weight,
        clf_rate=clf_rate,
    )
