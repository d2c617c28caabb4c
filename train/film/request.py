"""From what a render is asked for to its agents, episodes and files, and what it says of each."""

import dataclasses
import itertools
import math
import mimetypes
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from merge_env.errors import InputError, check_count, check_names
from merge_env.evaluation import evaluate
from merge_env.files.atomic import writable_file
from merge_env.recording import Recording
from merge_env.recording.snapshot import FleetRecording
from merge_env.scenario.roads import require_agents
from train.benchmark.request import Request
from train.film import driving
from train.policies import PolicySpec, hook_files, parse_policies
from train.results import read_stored
from train.suite.run import StoredSuite
from train.terminal import note

Run: TypeAlias = tuple[PolicySpec, str | None]  # an agent, and the filter that it drives behind


def read_benchmark(path: Path, task: str | None) -> tuple[Request, list[Run]]:
    """A stored benchmark or a task of a suite, with its runs. References count only if alone."""
    if isinstance(stored := read_stored(path), StoredSuite):
        request, runs = _read_task(stored, task)
    elif task is not None:
        raise InputError(f"--task is for a suite's result, and {path} is a benchmark's.")
    else:
        request = stored.request
        runs = list(itertools.product(request.policies[1:] or request.policies, request.modes))
    drivers = [request.scenario.driver_model]
    for kind, flag, hooks in (
        ("filter", "--safety-filter", request.modes),
        ("driver model", "--driver-model", drivers),
    ):
        for file in hook_files(hooks):
            raise InputError(
                f"The {kind} in {file} is code, which a result file alone must not run. Leave out "
                f"--benchmark, and name the agents, the scenario and {flag}."
            )
    return dataclasses.replace(request, cost=None), runs  # code too, and no film shows it


def _read_task(stored: StoredSuite, name: str | None) -> tuple[Request, list[Run]]:
    """Without a name, the task with the lowest score."""
    check_names("task", [name] if name else [], [task.name for task in stored.plan.tasks])
    scores = {
        run: figures["score_on"] or 0
        for run, figures in zip(stored.plan.runs, stored.runs, strict=True)
        if figures["off"] and name in (None, run.task.name)  # or it was not driven step by step
    }
    chosen = [run for run in scores if run not in run.task.references] or list(scores)
    task = min(chosen, key=scores.__getitem__).task
    if name is None and len(stored.plan.tasks) > 1:
        note(f"Filming the task {task.name}, which has the lowest score. --task chooses another.")
    own = [run for run in chosen if run.task == task]
    labels = Counter(run.spec.label for run in own)  # a method's seeds share one
    runs: list[Run] = [
        (spec if labels[spec.label] == 1 else PolicySpec(spec.source, spec.source), mode)
        for _, spec, mode, _ in own
    ]
    return task.request((), tuple(dict.fromkeys(mode for _, mode in runs))), runs


def read_runs(
    texts: Sequence[str] | None, observation: str | None, request: Request, stored: list[Run]
) -> list[Run]:
    """The agents named, behind each of the request's filters, or else the stored runs."""
    specs = parse_policies(texts, observation)
    if request.control == "fleet" and request.scenario.human_share == 1:
        for spec in specs:
            require_agents(request.scenario, spec.label)
        specs = [PolicySpec("human drivers", "ocbf")]  # which has nobody to drive
    if specs or not stored:
        return list(itertools.product(specs or request.policies, request.modes))
    for spec, _ in stored:
        if any(file.suffix != ".npz" for file in spec.files):
            raise InputError(
                f"{spec.label} runs code, which a result file alone must not. Name the agents to "
                f"film, such as {spec.source}."
            )
    return stored


def behind(request: Request, mode: str | None) -> Request:
    """The request with a filter that a stored policy may have brought."""
    return request if mode in request.modes else dataclasses.replace(request, modes=(mode,))


def drive_runs(request: Request, runs: Sequence[Run], **options: Any) -> list[Any]:
    """Each on the request's seed."""
    loaded = [(spec.label, spec.load(request.scenario), mode) for spec, mode in runs]
    driven: list[Any] = [drive(request, *one, request.seed, **options) for one in loaded]
    return driving.in_step(driven) if request.control == "fleet" else driven


def drive(
    request: Request, label: str, policy: Any, mode: str | None, seed: int, **options: Any
) -> Recording | FleetRecording:
    options |= behind(request, mode).options(mode) | {"simulator": request.simulator}
    if request.control == "fleet":
        return driving.drive_fleet(
            label, policy, seed, request.scenario, request.vehicles, **options
        )
    return driving.drive(label, policy, seed, request.scenario, **options)


def summary(recording: Recording | FleetRecording) -> dict[str, Any]:
    about = {"agent": recording.label, "seed": recording.seed, "mode": recording.mode}
    if isinstance(recording, FleetRecording):
        return about | {"vehicles": recording.vehicles, **recording.snapshots[-1].tally._asdict()}
    last = recording.snapshots[-1]
    return about | {
        "outcome": recording.outcome,
        "travel_time": last.time,
        "objective": last.objective,
        "steps": len(recording.rewards),
        "interventions": sum(snapshot.intervened for snapshot in recording.snapshots),
        "violations": int(recording.costs.sum()),
    }


def in_words(episode: dict[str, Any]) -> str:
    if "vehicles" in episode:
        return (
            "{agent}: {merged} of {vehicles} vehicles merged and {violators} had a violation; on "
            "average {travel_time:.1f} s after a wait of {entry_delay:.1f} s, objective "
            "{objective:.2f}"
        ).format_map(episode)
    return (
        "{agent}: {outcome} after {travel_time:.1f} s, objective {objective:.2f}; of {steps} "
        "steps, {interventions} with an intervention and {violations} with a violation"
    ).format_map(episode | {"outcome": episode["outcome"] or "cut off"})


def drive_worst(request: Request, runs: Sequence[Run], count: int, **options: Any) -> list[Any]:
    """The worst first, of all these runs together."""
    check_count("worst", count, high=request.episodes * len(runs))
    policies = {spec: spec.load(request.scenario) for spec, _ in runs}
    for spec, policy in policies.items():
        driving.require_steps(spec.label, policy)
    episodes = [
        (badness, spec, mode, seed)
        for spec, mode in runs
        for seed, badness in _badness(behind(request, mode), policies[spec], mode)
    ]
    episodes.sort(key=lambda episode: episode[0], reverse=True)
    if request.control == "fleet":
        options["as_measured"] = True
    driven = []
    for rank, (badness, spec, mode, seed) in enumerate(episodes[:count], 1):
        label = f"{spec.label}, worst {rank}"
        driven.append(drive(request, label, policies[spec], mode, seed, **options))
        measured, filmed = badness[-1], summary(driven[-1])["objective"]
        if not math.isclose(measured, filmed, rel_tol=0.01):
            warnings.warn(
                f"{spec.label} drove seed {seed} otherwise this time: its objective was "
                f"{measured:.2f}, and is {filmed:.2f} in the film. Is the policy random?",
                stacklevel=2,
            )
    return driven


def _badness(request: Request, policy: Any, mode: str | None) -> Iterator[tuple[int, list[float]]]:
    """Each episode's seed, with its collisions, then its violations, then its objective."""
    result = evaluate(policy, **request.arguments(mode))
    names = ("collision_rate", "violation_rate", "objective")
    figures = np.transpose([result.per_episode(name) for name in names])
    for seed, badness in zip(result.seeds, figures.tolist(), strict=True):
        if not math.isnan(badness[-1]):  # or its vehicle never entered
            yield seed, badness


def video_file(out: Path, kind: str | None) -> Path:
    """`out` itself if it is named like a file, or else a file in that folder."""
    if not _names_a_file(out):
        return out / f"episode.{kind or 'mp4'}"
    if out.suffix.lower() not in (".mp4", ".gif", ".png"):
        raise InputError(f"--out must be a folder or end in .mp4, .gif or .png, got {str(out)!r}.")
    if kind is not None and out.suffix.lower() != f".{kind}":
        raise InputError(f"--format {kind} does not match --out {out}.")
    return out


def episode_files(target: Path | None, suffix: str, count: int) -> list[Path]:
    """A writable file for each episode: `target`, or a file in that folder; numbered if several."""
    if target is None:
        return []
    if _names_a_file(target) and target.suffix.lower() != suffix:
        raise InputError(f"Expected a folder or a file that ends in {suffix}, got {str(target)!r}.")
    file = target if target.suffix.lower() == suffix else target / f"episode{suffix}"
    numbered = [file.with_stem(f"{file.stem}-{k + 1}") for k in range(count)]
    return [writable_file(path) for path in (numbered if count > 1 else [file])]


def _names_a_file(path: Path) -> bool:
    """Whether it ends like a file of a known kind, as `t.pdf` does and `alpha0.25` does not."""
    tables = ".npz", ".xlsx", ".parquet"
    known = mimetypes.guess_type(path.name)[0] or path.suffix.lower() in tables
    return bool(known) and not os.path.isdir(path)
