"""From what a render is asked for to its agents, their episodes and what it says of each."""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from merge_env.errors import InputError, check_count
from merge_env.evaluation import evaluate
from merge_env.recording import Recording
from merge_env.recording.snapshot import FleetRecording
from merge_env.scenario.roads import require_agents
from train.benchmark.request import Request
from train.benchmark.result_file import StoredResult
from train.film import ego, fleet
from train.policies import PolicySpec, hook_files, observing

Run: TypeAlias = tuple[PolicySpec, str | None]  # an agent, and the filter that it drives behind


def read_benchmark(path: Path) -> Request:
    request = StoredResult.read(path).request
    for file in hook_files(request.modes):
        raise InputError(
            f"The filter in {file} is code, which a result file alone must not run. Leave out "
            "--benchmark, and name the agents, the scenario and --safety-filter."
        )
    return request


def read_agents(
    texts: Sequence[str] | None, observation: str | None, request: Request
) -> list[PolicySpec]:
    """Those named, or else the request's. The reference drives only if there is no other."""
    specs = [observing(PolicySpec.parse(text), observation) for text in texts or ()]
    if observation is not None and not any(spec.file for spec in specs):
        raise InputError("--observation is for a policy of your own. Built-in agents keep theirs.")
    if request.control == "fleet" and request.scenario.human_share == 1:
        for spec in specs:
            require_agents(request.scenario, spec.label)
        return [PolicySpec("human drivers", "ocbf")]  # which has nobody to drive
    stored = [] if specs else list(request.policies[1:] or request.policies)
    for spec in stored:
        if any(file.suffix != ".npz" for file in spec.files):
            raise InputError(
                f"{spec.label} runs code, which a result file alone must not. Name the agents to "
                f"film, such as {spec.source}."
            )
    return specs or stored


def behind(request: Request, mode: str | None) -> Request:
    """The request with a filter that a stored policy may have brought."""
    return request if mode in request.modes else dataclasses.replace(request, modes=(mode,))


def drive_runs(request: Request, runs: Sequence[Run], **options: Any) -> list[Any]:
    """Each on the request's seed."""
    loaded = [(spec.label, spec.load(request.scenario), mode) for spec, mode in runs]
    driven: list[Any] = [drive(request, *one, request.seed, **options) for one in loaded]
    return fleet.in_step(driven) if request.control == "fleet" else driven


def drive(
    request: Request, label: str, policy: Any, mode: str | None, seed: int, **options: Any
) -> Recording | FleetRecording:
    options |= behind(request, mode).filter_options(mode) | {"simulator": request.simulator}
    if request.control == "fleet":
        return fleet.drive_fleet(label, policy, seed, request.scenario, request.vehicles, **options)
    return ego.drive(label, policy, seed, request.scenario, **options)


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


class _Episode(NamedTuple):
    badness: tuple[float, float, float]  # collisions, then violations, then the objective
    run: Run
    seed: int


def drive_worst(request: Request, runs: Sequence[Run], count: int, **options: Any) -> list[Any]:
    """The worst first, of all these runs together."""
    check_count("worst", count, high=request.episodes * len(runs))
    policies = {spec: spec.load(request.scenario) for spec, _ in runs}
    for spec, policy in policies.items():
        ego.require_steps(spec.label, policy)
    episodes = [one for run in runs for one in _measure(request, run, policies[run[0]])]
    episodes.sort(key=lambda one: one.badness, reverse=True)
    return [
        _drive(request, policies[episode.run[0]], episode, rank, options)
        for rank, episode in enumerate(episodes[:count], 1)
    ]


def _measure(request: Request, run: Run, policy: Any) -> Iterator[_Episode]:
    result = evaluate(policy, **behind(request, run[1]).arguments(run[1]))
    names = ("collision_rate", "violation_rate", "objective")
    figures = np.transpose([result.per_episode(name) for name in names])
    for seed, badness in zip(result.seeds, figures.tolist(), strict=True):
        if not math.isnan(badness[-1]):  # or its vehicle never entered
            yield _Episode(tuple(badness), run, seed)


def _drive(
    request: Request, policy: Any, episode: _Episode, rank: int, options: dict[str, Any]
) -> Recording | FleetRecording:
    spec, mode = episode.run
    if request.control == "fleet":
        options = options | {"as_measured": True}
    driven = drive(request, f"{spec.label}, worst {rank}", policy, mode, episode.seed, **options)
    measured, filmed = episode.badness[-1], summary(driven)["objective"]
    if not math.isclose(measured, filmed, rel_tol=0.01):
        warnings.warn(
            f"{spec.label} drove seed {episode.seed} otherwise this time: its objective was "
            f"{measured:.2f}, and is {filmed:.2f} in the film. Is the policy random?",
            stacklevel=2,
        )
    return driven
