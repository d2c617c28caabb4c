"""Agents drive one episode each, on the same seed, to be watched or kept."""

import mimetypes
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from merge_env.envs.safe import SafeMergeEnv
from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.files.atomic import writable_file
from merge_env.policy import Driver
from merge_env.recording import Recording
from merge_env.scenario import ScenarioLike
from merge_env.wrappers.record_episodes import RecordEpisodes


def film(
    policies: Mapping[str, Any],
    path: str | os.PathLike[str],
    seed: int = 0,
    scenario: ScenarioLike = None,
    **options: Any,
) -> list[Recording]:
    """Write a video of the labelled policies side by side. `options` are `SafeMerge-v0`'s."""
    from merge_env.rendering.playback import check_playback, play  # `drive` needs no pygame

    check_playback(len(policies), path, None, 1)
    recordings = [drive(*labelled, seed, scenario, **options) for labelled in policies.items()]
    play(recordings, path)
    return recordings


def drive(label: str, policy: Any, seed: int, scenario: ScenarioLike, **options: Any) -> Recording:
    """The episode that `reset(seed=seed)` starts."""
    if simulates_trips(policy):
        raise InputError(f"{label} simulates whole trips by itself, so it cannot be rendered.")
    base = SafeMergeEnv(scenario, **options)
    env, driver = RecordEpisodes(base, label=label), Driver(policy, base.scenario)
    observation, _ = env.reset(seed=seed)
    ended = False
    while not ended:
        observation, _, terminated, truncated, _ = env.step(driver(observation[None], seed))
        ended = terminated or truncated
    return env.recording


def video_file(out: Path, kind: str | None) -> Path:
    """`out` itself if it is named like a video or a picture, or else a file in that folder."""
    media, _ = mimetypes.guess_type(out.name)
    if os.path.isdir(out) or not (media or "").startswith(("video/", "image/")):
        return out / f"episode.{kind or 'mp4'}"
    if kind is not None and out.suffix.lower() != f".{kind}":
        raise InputError(f"--format {kind} does not match --out {out}.")
    return out


def episode_files(target: Path | None, suffix: str, count: int) -> list[Path]:
    """A writable file for each episode: `target`, or a file in that folder; numbered if several."""
    if target is None:
        return []
    file = target if target.suffix.lower() == suffix else target / f"episode{suffix}"
    numbered = [file.with_stem(f"{file.stem}-{k + 1}") for k in range(count)]
    return [writable_file(path) for path in (numbered if count > 1 else [file])]


def refuse_to_replace(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    read = {path.resolve() for path in inputs if path is not None}
    for path in outputs:
        if path.resolve() in read:
            raise InputError(f"{path} is an input of this command. Write to another file.")


def summary(recording: Recording) -> dict[str, Any]:
    last = recording.snapshots[-1]
    return {
        "agent": recording.label,
        "seed": recording.seed,
        "mode": recording.mode,
        "outcome": recording.outcome,
        "travel_time": last.time,
        "objective": last.objective,
        "steps": len(recording.rewards),
        "interventions": sum(snapshot.intervened for snapshot in recording.snapshots),
        "violations": int(recording.costs.sum()),
    }


def in_words(episode: dict[str, Any]) -> str:
    return (
        "{agent}: {outcome} after {travel_time:.1f} s, objective {objective:.2f}; of {steps} "
        "steps, {interventions} with an intervention and {violations} with a violation"
    ).format_map(episode | {"outcome": episode["outcome"] or "cut off"})
