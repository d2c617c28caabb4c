"""The step that Safety-Gymnasium's users expect."""

from typing import Any, SupportsFloat

import gymnasium as gym

from merge_env.errors import InputError


class SafetyGymnasiumStep(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Make `step` return `observation, reward, cost, terminated, truncated, info`.

    Put it outermost, since other wrappers expect five values. `info["cost"]` stays.
    """

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(
                f"SafetyGymnasiumStep wraps one env, got {type(env).__name__}. "
                'A vector env has its costs in info["cost"].'
            )
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(  # type: ignore[override]
        self, action: Any
    ) -> tuple[Any, SupportsFloat, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if "cost" not in info:
            raise InputError('SafetyGymnasiumStep needs an env that reports info["cost"].')
        return observation, reward, float(info["cost"]), terminated, truncated, info
