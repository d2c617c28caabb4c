"""The optimal plan directly while the paper's theorems say that it is safe, and OCBF otherwise."""

import numpy as np
from numpy.typing import NDArray

from agents import oc
from merge_env.conditions import plan_conditions
from merge_env.policy import PlanTracker, Policy
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.roads import require_road
from merge_env.scenario.settings import TrackerSettings


class PlanOrOCBF(Policy):
    def __init__(
        self,
        scenario: ScenarioLike = None,
        feedback: str | None = "exponential",
        sigma: tuple[float, float] = TrackerSettings.sigma,
        gains: tuple[float, float] = TrackerSettings.gains,
    ) -> None:
        """The options are those of the agent `oc`."""
        super().__init__(scenario)
        self._trackers = oc.make(self.scenario, feedback, sigma, gains), PlanTracker(self.scenario)

    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "queue", "oc_or_ocbf", "the paper's theorems assume a queue")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        direct, ocbf = (one.for_scenario(self.scenario).act(observations) for one in self._trackers)
        return np.where(plan_conditions(observations, self.scenario).met, direct, ocbf)


make = PlanOrOCBF
