"""The step that Safety-Gymnasium's users expect."""

from typing import Any, SupportsFloat

import gymnasium as gym

from merge_env.errors import InputError
from merge_env.wrappers.vector import AlsoForVectors, ReadsSteps, require_one_env

_NO_COST = 'SafetyGymnasiumStep needs an env that reports info["cost"].'


class _VectorStep(ReadsSteps):
    def step(self, actions: Any) -> Any:
        observations, rewards, *ends, infos = self.env.step(actions)
        return observations, rewards, self.read(infos, "cost", _NO_COST), *ends, infos


class SafetyGymnasiumStep(AlsoForVectors, gym.utils.RecordConstructorArgs):
    """Make `step` return `observation, reward, cost, terminated, truncated, info`.

    Put it outermost, since other wrappers expect five values. `info["cost"]` stays.
    Round a vector env, the cost is an array.
    """

    _VECTOR = _VectorStep

    def __init__(self, env: gym.Env) -> None:
        require_one_env(self, env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(  # type: ignore[override]
        self, action: Any
    ) -> tuple[Any, SupportsFloat, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if "cost" not in info:
            raise InputError(_NO_COST)
        return observation, reward, float(info["cost"]), terminated, truncated, info
