"""Recording episodes as they are played."""

import os
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from merge_env.envs.options import Fixed
from merge_env.envs.single import MergeEnv
from merge_env.errors import InputError
from merge_env.files.atomic import writable_folder
from merge_env.files.reading import FilePath
from merge_env.recording import Recording
from merge_env.recording.snapshot import Snapshot


class RecordEpisodes(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Keep the current episode as a `Recording`, and save every episode if given a folder.

    folder: gets `episode-000000.npz` and so on, each when its episode ends or is cut off by `reset`
        or `close`. Existing files are never replaced, so several envs can share a folder.
    label: the agent's name, for frames and for the CSV.

    It keeps every step of a held action. The new observation and the reward stand at the last.
    """

    folder: Any = Fixed()

    def __init__(self, env: gym.Env, folder: FilePath | None = None, label: str = "") -> None:
        base = getattr(env, "unwrapped", env)
        if not isinstance(base, MergeEnv):
            raise InputError(
                f"RecordEpisodes wraps one Merge-v1 or SafeMerge-v1 env, got {type(base).__name__}."
            )
        if not isinstance(env.observation_space, gym.spaces.Box):
            raise InputError("RecordEpisodes needs arrays as observations. Put it further inside.")
        gym.utils.RecordConstructorArgs.__init__(
            self, folder=None if folder is None else os.fspath(folder), label=label
        )
        gym.Wrapper.__init__(self, env)
        self._base, self.label = base, str(label)
        self.folder = None if folder is None else writable_folder(folder).absolute()
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
        self._number, self._unsaved = 0, False
        self._seed: int | None = None
        self._snapshots: list[Snapshot] = []
        self._observations: list[NDArray[Any]] = []
        self._rewards: list[float] = []

    @property
    def recording(self) -> Recording:
        """The episode so far, or the one that has just ended."""
        if not self._snapshots:
            raise ResetNeeded("Call reset() first: nothing has been recorded yet.")
        return Recording(
            scenario=self._scenario,
            seed=self._seed,
            label=self.label,
            snapshots=tuple(self._snapshots),
            observations=np.array(self._observations),
            rewards=np.array(self._rewards),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._save()
        observation, info = self.env.reset(seed=seed, options=options)
        self._scenario = self._base.scenario
        self._seed = None if seed is None else int(seed)
        self._snapshots, self._observations, self._rewards = [], [], []
        self._note(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        base, steps = self._base, list[Snapshot]()
        with base.stepwise(lambda: steps.append(base.snapshot())) if base.holds else nullcontext():
            observation, reward, terminated, truncated, info = self.env.step(action)
        for snapshot in steps[:-1]:
            self._snapshots.append(snapshot)
            self._observations.append(self._observations[-1])
            self._rewards.append(0.0)
        self._note(observation)
        self._rewards.append(float(reward))
        self._unsaved = True
        if terminated or truncated:
            self._save()
        return observation, reward, terminated, truncated, info

    def close(self) -> None:
        try:
            self._save()
        finally:
            super().close()

    def _note(self, observation: Any) -> None:
        self._snapshots.append(self._base.snapshot())
        self._observations.append(np.array(observation))

    def _save(self) -> None:
        if self.folder is None or not self._unsaved:
            return
        path = self._claim_name(self.folder)
        try:
            self.recording.save(path)
        except BaseException:
            path.unlink()
            raise
        self._unsaved = False

    def _claim_name(self, folder: Path) -> Path:
        """Create the next free file, so that no other env can take its name."""
        while True:
            path = folder / f"episode-{self._number:06}.npz"
            self._number += 1
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
                return path
