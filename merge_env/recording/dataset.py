"""Collecting a policy's episodes as a Minari dataset, for offline reinforcement learning."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from merge_env.checks import check_actions
from merge_env.envs.vector import SafeMergeVectorEnv
from merge_env.errors import InputError, check_names, import_extra
from merge_env.evaluation import episode_seeds
from merge_env.files.atomic import writable_folder
from merge_env.policy import as_function
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.settings import FilterSettings, split_options

_BATCH_STEPS = 300_000  # bounds the memory, even if every episode runs to max_time
_INFOS = ("cost", "proposed_action", "applied_action", "intervened", "infeasible")

_Columns = dict[str, NDArray[Any]]


def collect_dataset(
    dataset_id: str,
    policy: Any,
    episodes: int = 1000,
    seed: int = 0,
    *,
    actions: str = "proposed",
    scenario: ScenarioLike = None,
    **options: Any,
) -> Any:
    """Save the episodes that `evaluate` would run as a local Minari dataset, and return it.

    dataset_id: such as "merge/ocbf-v0". Minari keeps it under `MINARI_DATASETS_PATH`, or else
        ~/.minari/datasets. An existing dataset is never replaced.
    policy, episodes, seed, scenario, options: as for `evaluate`.
    actions: whether the dataset's actions are those "proposed" by the policy, or those "applied"
        by the filter. `infos` has both, with `cost`, `intervened` and `infeasible`.
    """
    minari = import_extra("minari", "offline")
    import_extra("h5py", "offline")
    check_names("actions", [actions], ("proposed", "applied"))
    built, settings = split_options(scenario, options)
    settings.require_compiled("collect_dataset")
    act, seeds = as_function(policy, built), episode_seeds(seed, episodes)
    _check_new(minari, dataset_id)
    size = max(int(_BATCH_STEPS * built.dt / built.max_time), 1)
    dataset = None
    for first in range(0, len(seeds), size):
        batch = seeds[first : first + size]
        env = SafeMergeVectorEnv(len(batch), built, **dataclasses.asdict(settings))
        buffers = [
            _buffer(columns, episode_seed, actions)
            for episode_seed, columns in zip(batch, _play(env, act, batch), strict=True)
        ]
        if dataset is None:  # only now, so that a policy that fails at once leaves nothing behind
            name = policy if isinstance(policy, str) else type(policy).__name__
            name = getattr(policy, "__name__", name)
            dataset = _create(minari, dataset_id, _spec(built, settings), name, actions)
        dataset.update_dataset_from_buffer(buffers)
    return minari.load_dataset(dataset_id)


def _check_new(minari: ModuleType, dataset_id: str) -> None:
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v[0-9]+", str(dataset_id)):
        raise InputError(f"dataset_id must look like 'merge/ocbf-v0', got {dataset_id!r}.")
    try:
        folder = minari.storage.get_dataset_path(dataset_id)
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {error.filename}: {error.strerror}."
        ) from None
    if folder.exists():
        raise InputError(
            f"The dataset {dataset_id} exists already, in {folder}. Raise its version number, "
            "or remove it with minari.delete_dataset."
        )
    writable_folder(minari.storage.get_dataset_path())


def _play(
    env: SafeMergeVectorEnv, act: Callable[[Any], Any], seeds: Sequence[int]
) -> Iterator[_Columns]:
    """Each env's first episode. Every column starts with an entry for the reset."""
    observations, _ = env.reset(seed=list(seeds))
    steps: list[_Columns] = []
    start, lengths = observations, np.zeros(env.num_envs, int)
    running = np.ones(env.num_envs, bool)
    while running.any():
        actions = np.zeros((env.num_envs, 1), np.float32)
        actions[running, 0] = check_actions(act(observations[running]), running.sum()).clip(-1, 1)
        observations, rewards, terminations, truncations, infos = env.step(actions)
        never = np.zeros_like(running)
        unfiltered = {"applied_action": actions, "intervened": never, "infeasible": never}
        infos = unfiltered | infos | {"proposed_action": actions}
        steps.append(
            {name: infos[name] for name in _INFOS}
            | {"observations": observations, "rewards": rewards}
            | {"terminations": terminations, "truncations": truncations}
        )
        lengths += running
        running &= ~(terminations | truncations)
    reset = {name: np.zeros_like(values) for name, values in steps[0].items()}
    steps.insert(0, reset | {"observations": start})
    table = {name: np.stack([step[name] for step in steps], axis=1) for name in reset}
    for e, length in enumerate(lengths):
        yield {name: values[e, : length + 1] for name, values in table.items()}


def _buffer(columns: _Columns, seed: int, actions: str) -> Any:
    # Minari's DataCollector needs JAX. A buffer that is filled at once does not.
    return import_extra("minari.data_collector", "offline").EpisodeBuffer(
        seed=seed,
        observations=columns["observations"],
        actions=columns[f"{actions}_action"][1:],
        infos={name: columns[name] for name in _INFOS},
        **{name: columns[name][1:] for name in ("rewards", "terminations", "truncations")},
    )


def _spec(scenario: Scenario, settings: FilterSettings) -> EnvSpec:
    """The env in JSON values alone, so that it is recovered without the user's files."""
    options = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in dataclasses.asdict(settings).items()
    }
    return dataclasses.replace(gym.spec("SafeMerge-v0"), kwargs=scenario.to_dict() | options)


def _create(minari: ModuleType, dataset_id: str, spec: EnvSpec, name: str, actions: str) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
        return minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=spec,
            eval_env=spec,
            algorithm_name=name,
            description=f"On-ramp merging in merge-env, with the {actions} actions.",
        )
