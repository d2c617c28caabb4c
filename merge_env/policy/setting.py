"""The env in which a policy is to drive, from the keywords that every tool takes."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from merge_env.batch.task import ACTING, TASK_OPTIONS, Task
from merge_env.errors import check_names
from merge_env.hooks.names import stored_hook
from merge_env.policy.driver import Driver, Wrapped, with_hooks
from merge_env.policy.interface import acting_in_words
from merge_env.policy.stand_in import Wrapper
from merge_env.policy.trained import NetworkPolicy
from merge_env.scenario import KEYWORDS, Scenario, ScenarioLike
from merge_env.scenario.env_ids import find_env, with_env
from merge_env.scenario.settings import FILTER_OPTIONS, FilterSettings, split_options


class Setting(NamedTuple):
    env: str | None  # its id, if the caller or the policy named one
    scenario: Scenario
    filter: FilterSettings
    hooks: dict[str, Any]  # its `TASK_OPTIONS`

    @classmethod
    def of(
        cls, policy: Any, env: str | None, scenario: ScenarioLike, options: Mapping[str, Any]
    ) -> Self:
        """A stored policy brings the env and the filter that the caller has left out."""
        stored = _stored(policy)
        if env is None and stored:
            env, options = stored.env, stored.env_options | dict(options)
        scenario, rest = with_env(env, scenario, own_filter(policy, options) | dict(options))
        check_names("option", rest, (*KEYWORDS, *FILTER_OPTIONS, *TASK_OPTIONS))
        hooks = {name: rest.pop(name) for name in TASK_OPTIONS if name in rest}
        here = Task(**hooks).acting  # checks them, also those that this policy will not use
        if stored and not stored.built_in and (own := stored.acting) != here:
            warnings.warn(
                f"The policy was trained {acting_in_words(own)}, and is scored "
                f"{acting_in_words(here)}. It keeps its own observation and actions, as a built-in "
                "agent does. To score it as it was trained, leave out env (--env) and "
                f"{', '.join(ACTING)}.",
                stacklevel=3,
            )
        return cls(env and find_env(env).id, *split_options(scenario, rest), hooks)

    def task(self, **changes: Any) -> Task:
        """A new one, whose hooks remember nothing, fitted to the scenario."""
        return Task(**self.hooks | changes).fit([self.scenario])

    def driver(self, policy: Any, wrapper: Wrapper | None = None) -> Driver:
        own = {name: hook for name, hook in self.hooks.items() if name not in ("reward", "cost")}
        return Driver(with_hooks(policy, **own), self.scenario, wrapper, self.filter.name)


def _stored(policy: Any) -> NetworkPolicy | None:
    policy = policy.policy if isinstance(policy, Wrapped) else policy
    return policy if isinstance(policy, NetworkPolicy) else None


def own_filter(policy: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The `safety_filter` that a stored policy trained behind, unless the options name one."""
    name = stored.hooks.get("safety_filter") if (stored := _stored(policy)) else None
    if name is None or options.keys() & FILTER_OPTIONS:
        return {}
    return {"safety_filter": stored_hook("safety_filter", name)}
