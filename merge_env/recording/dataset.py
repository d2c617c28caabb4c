"""Collecting a policy's episodes as a Minari dataset, for offline reinforcement learning."""

import dataclasses
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from merge_env.backends.base import Simulator
from merge_env.batch.task import TASK_OPTIONS
from merge_env.errors import InputError, check_names, import_extra
from merge_env.evaluation import episode_seeds, evaluate
from merge_env.files.atomic import writable_folder
from merge_env.files.lock import locked
from merge_env.policy.setting import Setting
from merge_env.policy.stand_in import Wrapper
from merge_env.policy.trained import describe_scenario
from merge_env.recording.transitions import Columns, Player
from merge_env.scenario import ScenarioLike
from merge_env.scenario.descriptions import describe
from merge_env.scenario.roads import guarantee_obstacle
from merge_env.scenario.settings import OUR_FILTER_OPTIONS, split_options

_BATCH_STEPS = 50_000  # in one file, which a kill can lose; fewer if observations exceed 1 kB
_REFERENCE_EPISODES = 100
_TRAFFIC_EPISODES = 1000  # what the traffic costs varies far more than its mean


def collect_dataset(
    dataset_id: str,
    policy: Any,
    episodes: int = 1000,
    seed: int = 0,
    *,
    actions: str = "proposed",
    env: str | None = None,
    scenario: ScenarioLike = None,
    wrapper: Wrapper | None = None,
    resume: bool = False,
    **options: Any,
) -> Any:
    """Save the episodes that `evaluate` would run as a local Minari dataset, and return it.

    dataset_id: such as "merge/ocbf-v0". Minari keeps it under `MINARI_DATASETS_PATH`, or else
        ~/.minari/datasets. An existing dataset is never replaced. One that was interrupted is
        continued by the same call, if the policy repeats its first episode.
    policy, episodes, seed, env, scenario, wrapper, options: as for `evaluate`. The dataset holds
        the steps of the env with these hooks, and without the wrapper. So where the env holds its
        actions, a built-in agent acts through those, unlike in `evaluate`.
    actions: whether the dataset's actions are those "proposed" by the policy, or those "applied"
        by the filter. `infos` has both, with `cost`, `intervened` and `infeasible`.
    resume: continue or lengthen the dataset without that test, which a random policy fails.

    Minari's normalised score is 0 for random actions and 1 for OCBF, both behind the same filter.
    With the reward of SafeFreewayMerge-v1 it is 0 for OCBF behind ours, and 1 for an empty road.
    """
    minari = import_extra("minari", "offline")
    import_extra("h5py", "offline")
    check_names("actions", [actions], ("proposed", "applied"))
    setting = Setting.of(policy, env, scenario, options)
    built = Simulator().fit(setting.scenario)  # a recording has its own road
    player = Player(policy, wrapper, setting._replace(scenario=built), actions)
    seeds, folder = episode_seeds(seed, episodes), _folder(minari, dataset_id)
    from merge_env.recording.minari_store import Episode, MinariStore

    task = player.task
    spaces = task.observation_space([built]), task.action_space(built)
    store = MinariStore(dataset_id, _spec(player), *spaces)
    about: dict[str, Any] = {"description": _description(player)}
    lock = f".{dataset_id.replace('/', '.')}.lock"
    with locked(minari.storage.get_dataset_path(), lock, f"collecting {dataset_id}"):
        if folder.exists():
            replay = None if resume else player.play(seeds)
            if obstacle := _obstacle(minari, dataset_id, store.spec, about, seeds, replay):
                raise InputError(
                    f"The dataset {dataset_id} exists already, in {folder}, {obstacle}. For a new "
                    "one raise the version number, or remove it with minari.delete_dataset."
                )
            store.reopen()
        left, batch, size = seeds[store.episodes :], [], 0
        played = player.play(left)
        if not store.episodes:
            name = policy if isinstance(policy, str) else type(policy).__name__
            about["algorithm_name"] = getattr(policy, "__name__", name)
            store.metadata = about | ({} if task.reward else _reference_scores(player))
        store.metadata["planned_episodes"] = len(seeds)
        for episode in map(Episode, left, played):
            batch.append(episode)
            seen = episode.arrays["observations"]
            size += max(len(seen) - 1, seen.nbytes // 1000)
            if size >= _BATCH_STEPS or store.episodes + len(batch) == len(seeds):
                store.add(batch)
                batch, size = [], 0
    return minari.load_dataset(dataset_id)


def _description(player: Player) -> str:
    """It tells envs apart where there is no spec to do so."""
    text = f"On-ramp merging in merge-env, with the {player.actions} actions."
    _, scenario, settings, _ = player.setting
    named = {hook.kind: hook.name for hook in player.task.hooks if hook} | player.task.terms
    if settings.safety_filter is not None:
        named["safety_filter"] = str(settings.name)
    text += "".join(f" The {kind} is {name}." for kind, name in named.items())
    if _spec(player) is None:
        text += f" The scenario is {json.dumps(describe_scenario(scenario))}."
        text += f" The mode is {settings.mode}."
    if player.driver().holder is player.task:
        text += " The agent's actions were limited to the env's range, and held for each decision."
    return text


def _folder(minari: ModuleType, dataset_id: str) -> Path:
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v[0-9]+", str(dataset_id)):
        raise InputError(f"dataset_id must look like 'merge/ocbf-v0', got {dataset_id!r}.")
    try:
        writable_folder(minari.storage.get_dataset_path())
        return minari.storage.get_dataset_path(dataset_id)
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {error.filename}: {error.strerror}."
        ) from None


def _obstacle(
    minari: ModuleType,
    dataset_id: str,
    spec: EnvSpec | None,
    expected: dict[str, Any],
    seeds: Sequence[int],
    replay: Iterator[Columns] | None,
) -> str | None:
    """Why a call cannot continue a dataset. `replay` has the policy's episodes, unless trusted."""
    try:
        dataset = minari.load_dataset(dataset_id)
    except (OSError, ValueError, KeyError):
        return "but Minari cannot open it"
    about, count = dataset.storage.metadata, len(dataset)
    if replay is not None and about.get("planned_episodes", count) <= count:
        return f"with {count:,} episodes. To add more, pass resume=True"
    if about.get("description") != expected["description"]:
        return "with other actions or hooks, or for another env"
    if _meaning(dataset.env_spec) != _meaning(spec):
        return "for another scenario or filter"
    if count > len(seeds):
        return f"with {count:,} episodes, more than {len(seeds):,}"
    stored = dataset.storage.get_episode_metadata([0, count - 1])
    if [episode.get("seed") for episode in stored] != [seeds[0], seeds[count - 1]]:
        return "with another seed"
    if replay is not None and not np.array_equal(next(replay)["actions"], dataset[0].actions):
        return (
            "and this policy does not repeat its first episode. If it is the same policy and "
            "acts at random, pass resume=True"
        )
    return None


def _meaning(spec: EnvSpec | None) -> Any:
    """The same for a spec of an earlier release, which lacks the newer fields."""
    if spec is None:
        return None
    others = ("uniform_infos", *TASK_OPTIONS)
    options = {name: value for name, value in spec.kwargs.items() if name not in others}
    return split_options(options.pop("scenario", None), options)


def _spec(player: Player) -> EnvSpec | None:
    """The env in JSON values alone, so that it is recovered without the user's files.

    There is none if the env runs a user's code, which a stored file must not do.
    """
    env, scenario, settings, hooks = player.setting
    spec = gym.spec("Safe" + env.removeprefix("Safe") if env else describe(scenario).env_id)
    options = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in (vars(settings) | hooks).items()
        if value is not None or name in (*OUR_FILTER_OPTIONS, *spec.kwargs)
    }
    try:
        json.dumps([options, scenario.driver_model])
    except TypeError:
        return None
    gate = {"gate": scenario.gate} if "gate" in spec.kwargs else {}  # `to_dict` may leave it out
    kwargs = spec.kwargs | scenario.to_dict() | gate | options
    return dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=player.max_steps)


def _reference_scores(player: Player) -> dict[str, Any]:
    """They depend on the env alone, so that all datasets of one env share a scale."""
    rng = np.random.default_rng(0)
    _, scenario, settings, _ = player.setting
    options = {"scenario": scenario, **vars(settings)}

    def at_random(observations: NDArray[Any]) -> NDArray[np.float64]:
        return rng.uniform(-1, 1, (len(observations), scenario.action_size))

    if "reward_form" in player.task.terms:
        episodes, cause = _TRAFFIC_EPISODES, "the traffic costs OCBF nothing"
        options = options if guarantee_obstacle(scenario) else {"scenario": scenario}
        options |= player.task.terms | {"cost": _reward}  # which `evaluate` sums over each trip
        low, high = evaluate("ocbf", episodes, **options).cost.mean, 0.0
    else:
        episodes, cause = _REFERENCE_EPISODES, "OCBF is no better than random actions"
        low, high = (-evaluate(p, episodes, **options).objective.mean for p in (at_random, "ocbf"))
    if high <= low:
        warnings.warn(f"The dataset gets no reference scores: here {cause}.", stacklevel=3)
        return {}
    return {"ref_min_score": low, "ref_max_score": high, "num_episodes_average_score": episodes}


def _reward(view: Any, info: dict[str, Any], costs: Any) -> Any:
    return sum(part for name, part in info.items() if name.startswith("reward_"))
