"""Agents drive one episode each, on the same seed, to be watched or kept."""

import os
from collections.abc import Mapping
from typing import Any

from merge_env.envs.safe import SafeMergeEnv
from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.policy import Driver
from merge_env.recording import Recording
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import split_options
from merge_env.sumo.recording import record_episode
from merge_env.sumo.simulator import BUILTIN, driver_model, fit_scenario
from merge_env.wrappers.record_episodes import RecordEpisodes


def film(
    policies: Mapping[str, Any],
    path: str | os.PathLike[str],
    seed: int = 0,
    scenario: ScenarioLike = None,
    **options: Any,
) -> list[Recording]:
    """Write a video of the labelled policies side by side. `options` are `SafeMerge-v1`'s."""
    from merge_env.rendering.playback import check_playback, play  # `drive` needs no pygame

    check_playback(len(policies), path, None, 1)
    recordings = [drive(*labelled, seed, scenario, **options) for labelled in policies.items()]
    play(recordings, path)
    return recordings


def drive(
    label: str,
    policy: Any,
    seed: int,
    scenario: ScenarioLike,
    simulator: str = BUILTIN,
    **options: Any,
) -> Recording:
    """The episode that `reset(seed=seed)` starts."""
    require_steps(label, policy)
    if model := driver_model(simulator):
        built, settings = split_options(scenario, options)
        built, label = fit_scenario(built, simulator), placed_label(label, simulator)
        driver = Driver(policy, built, mode=settings.mode)
        return record_episode(label, driver, seed, built, settings, model)
    base = SafeMergeEnv(scenario, **options)
    env, driver = RecordEpisodes(base, label=label), Driver(policy, base.scenario, mode=base.mode)
    observation, _ = env.reset(seed=seed)
    ended = False
    while not ended:
        observation, _, terminated, truncated, _ = env.step(driver(observation[None], seed))
        ended = terminated or truncated
    return env.recording


def placed_label(label: str, simulator: str) -> str:
    """A frame and a recording have only their label to tell the simulator by."""
    model = driver_model(simulator)
    return f"{label} in SUMO ({model})" if model else label


def require_steps(label: str, policy: Any) -> None:
    if simulates_trips(policy):
        raise InputError(f"{label} simulates whole trips by itself, so it cannot be rendered.")
