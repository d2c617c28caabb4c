"""The paper's controllers that track a plan or a speed. `TrackerSettings` explains the options."""

import numpy as np
from numpy.typing import NDArray

from merge_env.conditions import plan_conditions
from merge_env.errors import check_names
from merge_env.policy import PlanTracker, Policy
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.roads import require_automatic, require_road
from merge_env.scenario.settings import TrackerSettings


class FollowPlan(PlanTracker):
    def check_scenario(self, scenario: Scenario) -> None:
        require_automatic(scenario, "oc")


def oc(
    scenario: ScenarioLike = None,
    feedback: str | None = "exponential",
    sigma: tuple[float, float] = TrackerSettings.sigma,
    gains: tuple[float, float] = TrackerSettings.gains,
) -> PlanTracker:
    """The analytic optimal plan, applied open loop or with one of the paper's feedback laws.

    `feedback` is "exponential" (with `sigma`), "ratio", "linear" (with `gains`) or None.
    """
    form = "open_loop" if feedback is None else feedback
    check_names("feedback", [form], ("open_loop", "exponential", "ratio", "linear"))
    return FollowPlan(
        scenario, control_reference=form, speed_reference=None, sigma=sigma, gains=gains
    )


def ocbf(
    scenario: ScenarioLike = None,
    control_reference: str | None = TrackerSettings.control_reference,
    speed_reference: str | None = TrackerSettings.speed_reference,
    sigma: tuple[float, float] = TrackerSettings.sigma,
    gains: tuple[float, float] = TrackerSettings.gains,
    clf_weight: float = TrackerSettings.clf_weight,
    clf_rate: float = TrackerSettings.clf_rate,
) -> PlanTracker:
    """It tracks the optimal plan, and the env's filter adds the barriers."""
    return PlanTracker(
        scenario,
        control_reference=control_reference,
        speed_reference=speed_reference,
        sigma=sigma,
        gains=gains,
        clf_weight=clf_weight,
        clf_rate=clf_rate,
    )


def cbf(
    scenario: ScenarioLike = None,
    clf_weight: float = TrackerSettings.clf_weight,
    clf_rate: float = TrackerSettings.clf_rate,
) -> PlanTracker:
    """No plan: the least control under a CLF that seeks the speed limit."""
    return ocbf(scenario, None, "limit", clf_weight=clf_weight, clf_rate=clf_rate)


class PlanOrOCBF(Policy):
    """The plan directly while the paper's theorems say that it is safe, and OCBF otherwise."""

    def __init__(
        self,
        scenario: ScenarioLike = None,
        feedback: str | None = "exponential",
        sigma: tuple[float, float] = TrackerSettings.sigma,
        gains: tuple[float, float] = TrackerSettings.gains,
    ) -> None:
        """The options are those of the agent `oc`."""
        super().__init__(scenario)
        self._trackers = oc(self.scenario, feedback, sigma, gains), PlanTracker(self.scenario)

    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "queue", "oc_or_ocbf", "the paper's theorems assume a queue")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        direct, ocbf = (one.for_scenario(self.scenario).act(observations) for one in self._trackers)
        return np.where(plan_conditions(observations, self.scenario).met, direct, ocbf)
