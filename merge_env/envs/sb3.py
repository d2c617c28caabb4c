"""The compiled envs as a Stable-Baselines3 `VecEnv`."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from merge_env.envs.single import TRIP_INFO
from merge_env.envs.vector import SafeMergeVectorEnv
from merge_env.errors import InputError
from merge_env.sim.records import OUTCOMES, TIMEOUT


class MergeVecEnv(VecEnv):
    """An env restarts in the step in which it ends, as Stable-Baselines3 expects.

    To keep steps cheap, `infos[i]` holds `cost` alone until the episode ends. It then gains the
    single env's keys for a trip, and `episode` as from a `Monitor`. `scores` and `decisions` hold
    the last step's rewards, costs and filter decisions as arrays.
    """

    def __init__(self, envs: SafeMergeVectorEnv) -> None:
        self.scenario, self.mode, self.render_mode = envs.scenario, envs.mode, None
        self._episodes = envs.episodes
        self._started_at = time.monotonic()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> NDArray[np.float32]:
        if any(self._options):
            raise InputError("This VecEnv takes no reset options; wrap gym.make for a scene.")
        self._episodes.seed(self._seeds)
        self._reset_seeds()
        return self._episodes.reset()

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        episodes = self._episodes
        observations, self.decisions, self.scores = episodes.step(self._actions, restart=False)
        dones = episodes.ended.copy()
        infos = [{"cost": cost} for cost in self.scores["cost"].tolist()]
        envs = np.flatnonzero(dones)
        if len(envs):
            trips = episodes.trips(dones)
            for e in envs:
                infos[e] |= self._last_info(trips[e], observations[e].copy())
            episodes.reset(dones, observations)
        return observations, self.scores["reward"].astype(np.float32), dones, infos

    def _last_info(self, trip: np.void, observation: NDArray[np.float32]) -> dict[str, Any]:
        info: dict[str, Any] = {name: float(trip[name]) for name in TRIP_INFO}
        elapsed = time.monotonic() - self._started_at
        return info | {
            "outcome": OUTCOMES[trip["outcome"]],
            "episode": {"r": -info["objective"], "l": int(trip["steps"]), "t": elapsed},
            "terminal_observation": observation,
            "TimeLimit.truncated": bool(trip["outcome"] == TIMEOUT),
        }

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"The compiled envs are fixed once built; cannot set {attr_name!r}.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(f"The compiled envs have no method {method_name!r} of their own.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """They report episodes as a `Monitor` does, which is what SB3 asks about."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
