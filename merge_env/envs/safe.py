"""`SafeMerge-v0`."""

from typing import Any

from merge_env.envs.single import MergeEnv, Step
from merge_env.safety.action_filter import ActionFilter, decision_info
from merge_env.safety.in_front import current_interval, filtered_step
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import split_options
from merge_env.sim.world import pack_filter


class SafeMergeEnv(MergeEnv):
    """`Merge-v0` behind `OCBFSafetyFilter`, in one env. It takes the arguments of both.

    `mode=None` turns the filter off.
    """

    def __init__(
        self, scenario: ScenarioLike = None, render_mode: str | None = None, **options: Any
    ) -> None:
        built, settings = split_options(scenario, options)
        super().__init__(built, render_mode)
        self.mode = settings.mode
        self._filter = ActionFilter(built, settings)
        self._in_kernel = settings.compiled
        if self._in_kernel:
            self._episodes.arrays.filters[:] = pack_filter(settings)
        self.show_filter(self.mode)

    def step(self, action: Any) -> Step:
        if self.mode is None:
            return super().step(action)
        if not self._in_kernel:
            return filtered_step(self, self._filter, action, super().step)
        self._shown = (self.mode, self._steps.decisions)
        result = super().step(action)
        result[4].update(decision_info(self._steps.decisions))
        return result

    def safe_interval(self) -> tuple[float, float]:
        """The lowest and the highest acceleration (m/s²) that the filter lets through now."""
        if self.mode is None:
            return self.scenario.u_min, self.scenario.u_max
        return current_interval(self, self._filter)
