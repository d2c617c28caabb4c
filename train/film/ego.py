"""Agents drive one episode each, on the same seed, to be watched or kept."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from agents.simple import Keyboard
from merge_env.backends.base import DEFAULT, Simulator, SimulatorLike, find_simulator
from merge_env.batch.infos import BatchInfos
from merge_env.batch.task import Task
from merge_env.envs.scene import read_scene
from merge_env.envs.viewer import Viewer
from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.policy import Driver
from merge_env.policy.rollout import Egos, roll_out
from merge_env.recording import Recording
from merge_env.recording.snapshot import Snapshot
from merge_env.recording.transitions import shaped_rewards
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.settings import FilterSettings, split_options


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
    simulator: SimulatorLike = DEFAULT,
    reward: Any = None,
    **options: Any,
) -> Recording:
    """The episode that `reset(seed=seed)` starts."""
    require_steps(label, policy)
    built, settings = split_options(scenario, options)
    with find_simulator(simulator) as found:
        built, label = found.fit(built), placed_label(label, found)
        record = functools.partial(
            record_trip, policy, seed, built, settings, None, label, found, reward
        )
        if not isinstance(policy, Keyboard):
            return record()[0]
        with _live_window(built, label) as watch:
            return record(watch)[0]


@contextmanager
def _live_window(scenario: Scenario, label: str) -> Iterator[Callable[[Snapshot], bool]]:
    from merge_env.rendering import Renderer
    from merge_env.rendering.window import check_display

    check_display()
    with closing(Renderer(scenario, "human", label)) as renderer:
        yield lambda snapshot: renderer.draw(snapshot) is None and not renderer.dismissed


def record_trip(
    policy: Any,
    seed: int,
    scenario: Scenario,
    settings: FilterSettings,
    scene: Mapping[str, Any] | None = None,
    label: str = "",
    simulator: Simulator | None = None,
    reward: Any = None,
    watch: Callable[[Snapshot], bool] = lambda _: True,
) -> tuple[Recording, np.void]:
    """An episode as `RecordEpisodes` keeps it, and its `Trip`. `scene` is the reset's options.

    `watch` sees each snapshot before the policy acts, and says whether to go on.
    """
    episodes = (simulator or Simulator()).episodes(scenario, settings, 1, scenes=True)
    view = Viewer(scenario, None)
    egos = Egos(episodes, [seed], read_scene(scene, scenario) if scene else None, followers=True)
    task, infos = Task(reward=reward), BatchInfos(scenario, settings)
    snapshots, observations, rewards = [], [], []
    for moment in roll_out(egos, Driver(policy, scenario, mode=settings.name), [seed]):
        (vehicles, ego), decision, cost, action = episodes.traffic(0), None, 0.0, None
        if moment.moved is not None:
            decision = moment.decisions[0] if settings.filtered else None
            cost, action = float(moment.scores["cost"][0]), moment.actions[0]
            rewards.append(shaped_rewards(task, infos, episodes, moment)[0])
        ego_id = int(vehicles["id"][ego])
        snapshots.append(view.snapshot(vehicles, ego_id, settings.name, decision, cost, action))
        observations.append(egos.observations[0])
        if not watch(snapshots[-1]):
            break
    recording = Recording(
        scenario=scenario,
        seed=seed,
        label=label,
        snapshots=tuple(snapshots),
        observations=np.array(observations),
        rewards=np.array(rewards),
    )
    return recording, episodes.trips(np.ones(1, bool))[0]


def placed_label(label: str, simulator: SimulatorLike) -> str:
    """A frame and a recording have only their label to tell the simulator by."""
    title = find_simulator(simulator).title
    return f"{label} in {title}" if title else label


def require_steps(label: str, policy: Any) -> None:
    if simulates_trips(policy):
        raise InputError(f"{label} simulates whole trips by itself, so it cannot be rendered.")
