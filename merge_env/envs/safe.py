"""`SafeMerge-v1` and `SafeMerge-v0`."""

from merge_env.batch.base import idle_actions
from merge_env.envs.single import MergeEnv
from merge_env.errors import InputError
from merge_env.safety.action_filter import shared_filter
from merge_env.scenario.settings import FilterSettings


class SafeMergeEnv(MergeEnv):
    """`Merge-v1` behind `OCBFSafetyFilter`, in one env. It takes the arguments of both.

    `mode=None` turns the filter off.
    """

    _HAS_FILTER = True

    def safe_interval(self) -> tuple[float, float]:
        """The lowest and the highest acceleration (m/s²) that the filter lets through now."""
        if self.safety_filter is not None:
            raise InputError("Only our filter has a safe interval, and this env has another.")
        if self.mode is None:
            return self.scenario.u_min, self.scenario.u_max
        return interval_in(self, self._options.settings)


def interval_in(env: MergeEnv, settings: FilterSettings) -> tuple[float, float]:
    """The safe interval of an env's ego, for a filter with these settings."""
    idle = idle_actions(env.scenario, 1)
    filtered = shared_filter(env.scenario, settings)(env.filter_input(), idle)
    return filtered.low.item(), filtered.high.item()
