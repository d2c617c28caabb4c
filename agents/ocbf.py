"""The paper's OCBF controller: it tracks the optimal plan, and the env's filter adds barriers."""

from merge_env.policy import PlanTracker
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import TrackerSettings


def make(
    scenario: ScenarioLike = None,
    control_reference: str | None = TrackerSettings.control_reference,
    speed_reference: str | None = TrackerSettings.speed_reference,
    sigma: tuple[float, float] = TrackerSettings.sigma,
    gains: tuple[float, float] = TrackerSettings.gains,
    clf_weight: float = TrackerSettings.clf_weight,
    clf_rate: float = TrackerSettings.clf_rate,
) -> PlanTracker:
    """`TrackerSettings` explains the options."""
    return PlanTracker(
        scenario,
        control_reference=control_reference,
        speed_reference=speed_reference,
        sigma=sigma,
        gains=gains,
        clf_weight=clf_weight,
        clf_rate=clf_rate,
    )
