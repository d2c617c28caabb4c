"""A whole suite: measure what is not yet measured, score, print and write. Also a sweep's."""

import dataclasses
import itertools
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.reading import guarding_inputs
from train.benchmark.request import REFERENCE
from train.learning.settings import ALGORITHMS
from train.output import Output, printing
from train.policies import PolicySpec, is_hook, observing
from train.store import Measurements
from train.suite.measuring import BEST, RULE, Run, measure_run, obstacle, references, runs_of
from train.suite.result_file import RESULT_NAME, Plan, StoredSuite, describe
from train.suite.scores import caption, run_lines, tables
from train.suite.tasks import SuiteTask
from train.sweep.jobs import JOBS_FOLDER, MAX_JOBS, Grid, Job
from train.sweep.summary import method_name
from train.tables.columns import Entry
from train.terminal import note


def run_suite(
    plan: Plan, out: Path | None, show: bool = True, keep: bool = False, overwrite: bool = False
) -> Entry:
    """Returns the result file's content. Each measurement is in `out` as soon as it is taken.

    keep: leave the measurements there at the end too, for a later suite to use.
    """
    output, inputs = Output(out, "suite"), plan.fingerprints()
    runs = _with_references(plan)
    if out and not overwrite and (out / RESULT_NAME).exists():
        _refuse_to_lose(out, runs)
    skipped = {run: {"skipped": cause} for run in plan.runs if (cause := obstacle(run))}
    _refuse_idle_policies(plan.runs, skipped)
    done, measured = Measurements(out), []
    for count, run in enumerate(runs, 1):
        figures = skipped.get(run) or measure_run(run, done)
        cause = figures.get("skipped")
        end = f"skipped: {cause}" if cause else "measured."
        note(f"[{count}/{len(runs)}] {run.spec.label} on {run.task.name} {end}")
        measured.append((run, figures))
    document = describe(plan, measured, out or Path.cwd(), inputs)
    document["versions"] |= done.versions
    parts: list[Any] = [caption(document), *tables(document)]
    with printing(document, parts, show):
        if out:
            output.write(document, run_lines(document), parts)
            note(f"Wrote suite.json, .csv, .md and .tex to {out}.")
    if not keep:
        done.discard()
    return document


def _refuse_to_lose(out: Path, runs: list[Run]) -> None:
    """A result may only replace one whose runs it has too, on at least as many episodes."""

    def key(task: SuiteTask, spec: PolicySpec, *_: object) -> tuple[object, ...]:
        return task.name, task.seed, spec.label, spec.file.resolve() if spec.file else spec.source

    advice = "Choose another folder, or --overwrite to replace it."
    try:
        with guarding_inputs(False):
            stored = StoredSuite.read(out / RESULT_NAME).plan
    except InputError as error:
        raise InputError(f"{error} {advice}") from None
    episodes = {key(*run): run.task.episodes for run in runs}
    for task, spec, *_ in stored.runs:
        if episodes.get(key(task, spec), 0) < task.episodes:
            lost = f"{spec.label} on {task.episodes:,} episodes of {task.name}"
            raise InputError(f"{out} holds another suite's result, with {lost}. {advice}")


def _with_references(plan: Plan) -> list[Run]:
    runs: list[Run] = []
    for task in plan.tasks:
        given = [run for run in plan.runs if run.task == task and run not in references(task)]
        for _, spec, *_ in given:
            if spec.label in (REFERENCE, RULE, BEST):
                raise InputError(f"The label {spec.label!r} is the suite's own. Choose another.")
        runs += dict.fromkeys([*references(task), *given])
    return runs


def _refuse_idle_policies(runs: list[Run], skipped: dict[Run, dict[str, str]]) -> None:
    """One that fits no task is more likely broken than misplaced."""
    causes: dict[PolicySpec, list[str]] = defaultdict(list)
    for run in runs:
        causes[run.spec].append(skipped[run]["skipped"] if run in skipped else "")
    for spec, own in causes.items():
        if all(own):
            raise InputError(f"{spec.source} can drive none of the tasks: {own[0]}")


def suite_jobs(grid: Grid, tasks: list[SuiteTask]) -> list[Job]:
    """The grid's learners on each task. Its built-in agents need no job."""
    grid.check_algos()
    if not (learners := [algo for algo in grid.algos if algo in ALGORITHMS]):
        raise InputError("There is nothing to train. For built-in agents, use benchmark --suite.")
    jobs: list[Job] = []
    places: dict[
        tuple[str, str], SuiteTask
    ] = {}  # tasks that differ only in their drivers share jobs
    for task in tasks:
        if places.setdefault((task.scenario, task.control), task) is not task:
            continue
        episodes = {"control": task.control, "episodes": task.episodes, "seed": task.seed}
        own = dataclasses.replace(
            grid, algos=learners, scenarios=[task.scenario], benchmark=episodes
        )
        jobs += own.jobs()
        if len(jobs) > MAX_JOBS:
            raise InputError(f"A sweep has at most {MAX_JOBS:,} jobs, and this one has more.")
    return jobs


def suite_plan(
    suite: str,
    tasks: list[SuiteTask],
    episodes: int | None,
    algos: Sequence[str],
    jobs: list[Job],
    out: Path,
) -> Plan:
    ours = {job.cell["mode"] for job in jobs if not is_hook(job.cell["mode"])}
    runs = [
        Run(task, PolicySpec(algo, algo))
        for task in tasks
        for algo in algos
        if algo not in ALGORITHMS
    ]
    for task, job in itertools.product(tasks, jobs):
        if (task.scenario, task.control) == (job.scenario, job.benchmark.control):
            hook = is_hook(mode := job.cell["mode"])
            label = method_name(job.cell, ["mode"] * (len(ours) > 1 and not hook))
            spec = PolicySpec(label, os.path.join(os.curdir, out / JOBS_FOLDER / job.name))
            spec = observing(spec, job.hooks.get("observation"))
            runs += runs_of(task, spec, [mode if hook else "guaranteed"])
    return Plan(suite, tasks, episodes, runs)
