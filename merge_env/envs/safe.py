"""`SafeMerge-v1` and `SafeMerge-v0`."""

from typing import Any

from numpy.typing import NDArray

from merge_env.envs.env_filter import EnvFilter
from merge_env.envs.options import Scenarios
from merge_env.envs.single import MergeEnv, Step
from merge_env.safety.action_filter import decision_info


class SafeMergeEnv(MergeEnv):
    """`Merge-v1` behind `OCBFSafetyFilter`, in one env. It takes the arguments of both.

    `mode=None` turns the filter off.
    """

    _HAS_FILTER = True

    def __init__(
        self, scenario: Scenarios = None, render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(scenario, render_mode, **options)
        self._in_kernel = self._options.settings.compiled
        self._filter = None if self.mode is None else EnvFilter(self, self._options.settings)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        return observation, info if self._filter is None else info | self._filter.at_reset()

    def step(self, action: Any) -> Step:
        if self._filter is None:
            return super().step(action)
        if not self._in_kernel:
            return self._filter.step(action, super().step)
        decisions = self._steps.decisions
        self._shown = (self.mode, decisions)
        result = super().step(action)
        if self._infos.uniform:
            self._infos.add_decision(result[4], decisions.item())
        else:
            result[4].update(decision_info(decisions))
        return result

    def safe_interval(self) -> tuple[float, float]:
        """The lowest and the highest acceleration (m/s²) that the filter lets through now."""
        if self._filter is None:
            return self.scenario.u_min, self.scenario.u_max
        return self._filter.interval()
