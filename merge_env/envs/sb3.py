"""The compiled envs as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from merge_env.batch.infos import Info, VehicleInfos
from merge_env.envs.options import Fixed, Scenarios
from merge_env.envs.vector import SafeMergeVectorEnv
from merge_env.errors import InputError, check_names
from merge_env.safety.state import split_states
from merge_env.scenario import Scenario
from merge_env.sim.records import Records

_MOST_FRAMES = 4  # Stable-Baselines3 tiles them into one picture
_CHANGE_SCENARIO = 'Call env_method("set_scenario", ...).'


def _forwarded(name: str) -> Any:
    """An attribute of the native env."""
    return property(
        lambda self: getattr(self._envs, name), lambda self, value: setattr(self._envs, name, value)
    )


class MergeVecEnv(VecEnv):
    """An env restarts in the step in which it ends, as Stable-Baselines3 expects.

    `infos[i]` holds the `info_keys`. At an episode's end it gains the single env's keys for a trip,
    and `episode` as from a `Monitor`. `scores` and `decisions` hold the last step's records as
    arrays, and `state`, `vehicles` and `ego_id` are the native vector env's.
    """

    info_keys: Any = Fixed()
    mode, render_mode, num_envs = map(_forwarded, ("mode", "render_mode", "num_envs"))
    max_episode_steps, num_threads = map(_forwarded, ("max_episode_steps", "num_threads"))
    scores, decisions, safety_filter = map(_forwarded, ("scores", "decisions", "safety_filter"))
    starved_episodes = _forwarded("starved_episodes")
    decision_time, cost_limit = map(_forwarded, ("decision_time", "cost_limit"))
    state, vehicles, ego_id = map(_forwarded, ("state", "vehicles", "ego_id"))
    scenarios, observation_columns = map(_forwarded, ("scenarios", "observation_columns"))

    def __init__(self, envs: SafeMergeVectorEnv, info_keys: Sequence[str] | None = None) -> None:
        self._envs = envs
        known = list(envs.infos.uniform(envs.scores, envs.decisions, None))
        if info_keys is None:
            info_keys = known if envs.uniform_infos else ()
        if isinstance(info_keys, str):
            info_keys = [info_keys]
        check_names("info key", info_keys, known)
        self.info_keys = tuple(dict.fromkeys(["cost", *info_keys]))
        self._infos = VehicleInfos(
            envs.scenarios[0], envs.episodes.settings, envs.uniform_infos, envs.episodes.task
        )
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        self._started_at = time.monotonic()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata |= {"render_fps": envs.metadata["render_fps"]}

    @property
    def scenario(self) -> Scenario:
        return self._envs.scenario

    @scenario.setter
    def scenario(self, _: Any) -> None:
        raise InputError(f"Assigning to scenario would change nothing. {_CHANGE_SCENARIO}")

    def set_scenario(self, scenario: Scenarios) -> None:
        """Use a scenario, or draw from a list of them, from each env's next episode on."""
        self._envs.set_scenario(scenario)
        self.observation_space = self._envs.single_observation_space

    def reset(self) -> NDArray[np.float32]:
        options, *others = self._options
        self._reset_options()
        if set(options) - {"scenario"} or any(other != options for other in others):
            raise InputError(
                'This VecEnv takes only the reset option "scenario", the same for all envs. '
                "For anything else, put envs from gym.make into a DummyVecEnv."
            )
        if options:
            self.set_scenario(options["scenario"])
        observations, _ = self._envs.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[Info]]:
        envs = self._envs
        with envs.undoing():
            observations, terminated, truncated, trips = envs.advance(self._actions)
            dones, rewards = terminated | truncated, envs.scores["reward"]
            infos, ended = self._rows(trips), np.flatnonzero(dones)
            if len(ended):
                for e in ended:
                    infos[e]["terminal_observation"] = observations[e].copy()
                envs.restart(dones, observations)
        self._returns += rewards
        self._lengths += 1
        for e in ended:
            if trips is not None and trips["outcome"][e]:
                infos[e] |= self._infos.of_trip(trips[e])
            elapsed = time.monotonic() - self._started_at
            infos[e] |= {
                "episode": {"r": self._returns.item(e), "l": self._lengths.item(e), "t": elapsed},
                "TimeLimit.truncated": not terminated[e],
            }
            self._returns[e] = self._lengths[e] = 0
        if envs.render_mode == "human":
            envs.render()
        return observations, rewards.astype(np.float32), dones, infos

    def _rows(self, trips: Records | None) -> list[Info]:
        envs, keys = self._envs, self.info_keys
        if len(keys) == 1:
            return [{"cost": cost} for cost in envs.scores["cost"].tolist()]
        columns = envs.infos.uniform(envs.scores, envs.decisions, trips)
        values = [c.tolist() if c.ndim == 1 else c for c in map(columns.__getitem__, keys)]
        return [dict(zip(keys, row, strict=False)) for row in zip(*values, strict=False)]

    def action_masks(self) -> NDArray[np.bool_]:
        """With `action="meta"`, a row for each env, as sb3-contrib's MaskablePPO asks for them."""
        return self._envs.action_masks()

    def get_images(self) -> Sequence[NDArray[np.uint8] | None]:
        return [self._envs.frame(e) for e in range(min(self.num_envs, _MOST_FRAMES))]

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each env's own `scenario`, `state`, `vehicles` and `ego_id`; all else is shared."""
        if attr_name == "state":
            values: Any = split_states(self.state)
        elif attr_name in ("scenario", "vehicles", "ego_id"):
            values = self.scenarios if attr_name == "scenario" else getattr(self, attr_name)
        else:
            values = [getattr(self, attr_name)] * self.num_envs
        return [values[e] for e in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        remedy = _CHANGE_SCENARIO if attr_name == "scenario" else "Build other envs."
        raise InputError(f"The compiled envs cannot have {attr_name!r} set. {remedy}")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        if method_name not in ("set_scenario", "render"):
            raise InputError(f"The compiled envs have no method {method_name!r} of their own.")
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"{method_name} is for all the compiled envs; leave out indices.")
        if method_name == "set_scenario":
            self.set_scenario(*args, **kwargs)
        elif self.render_mode == "rgb_array":
            return list(self._envs.render())
        return [None] * self.num_envs  # a window shows each step by itself

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """They report episodes as a `Monitor` does, which is what SB3 asks about."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
