"""A whole suite, also a sweep's: its plan, its measuring, and its result in suite.json."""

import dataclasses
import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.reading import guarding_inputs
from merge_env.files.versioned import read_document
from train.benchmark.result_file import Stamp, rerun_stamp
from train.fingerprints import Fingerprints, fingerprints
from train.learning.run_folder import LearningCurve, learning_curve
from train.learning.settings import ALGORITHMS
from train.output import Output, printing, save_figure
from train.policies import PolicySpec, hook_files, is_hook, observing, seen_from
from train.store import Measurements
from train.suite import scores
from train.suite.scores import grouped, score_task, summarise
from train.suite.tasks import TRAINING, Run, SuiteTask, measure_run, obstacle, runs_of, select_tasks
from train.sweep.jobs import JOBS_FOLDER, MAX_JOBS, Grid, Job
from train.sweep.run import method_name
from train.tables.columns import Entry
from train.terminal import note

RESULT_NAME = "suite.json"
FORMAT, VERSION = "merge-env suite", 4  # 1 pooled all tasks' runs; 3 adds inputs, and 4 the env
_EPISODES, _FIGURES = "suite-episodes.csv", ("suite-learning.pdf", "suite-learning.png")
_JOB_EPISODES = 100  # on an env a job's own benchmark is a glance, since the suite scores it
_COMPARED = ("task", "policy", "on", "off", "score_on", "score_off")
_BLANK = dict.fromkeys(("skipped", "on", "off", "training_violations"))


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a suite is asked to measure. `runs` leaves out the references of each task."""

    suite: str
    tasks: list[SuiteTask]
    episodes: int | None  # in place of each task's own
    runs: list[Run]

    def fingerprints(self) -> Fingerprints:
        owners: dict[str, dict[Path, None]] = {}
        for _, spec, name, origin in self.runs:
            files = [*spec.files, *hook_files([seen_from(origin, name)])]
            owners.setdefault(spec.label, {}).update(dict.fromkeys(files))
        return fingerprints((), owners)


def describe(
    plan: Plan, measured: list[tuple[Run, Entry]], folder: Path, inputs: Fingerprints
) -> Entry:
    """The content of a result file that is to lie in `folder`."""
    runs = [
        {"task": task.name, "policy": spec.label, "source": spec.source, "filter": name}
        | _BLANK
        | dict.fromkeys(TRAINING if task.env else ())
        | figures
        for (task, spec, name, _), figures in measured
    ]
    by_task, ratios = grouped(runs, "task"), plan.tasks[0].best is None
    tasks = [dataclasses.asdict(task) | score_task(task, by_task[task.name]) for task in plan.tasks]
    return rerun_stamp(FORMAT, VERSION, folder, inputs) | {
        "suite": plan.suite,
        "episodes": plan.episodes,
        "tasks": tasks,
        "policies": [
            {"policy": label} | summarise(own, ratios, tasks[0].get("cost_limit"))
            for label, own in grouped(runs, "policy").items()
        ],
        "runs": runs,
    }


@dataclasses.dataclass(frozen=True)
class StoredSuite:
    """A result file, read back."""

    stamp: Stamp
    plan: Plan
    runs: list[Entry]

    @classmethod
    def read(cls, path: Path) -> "StoredSuite":
        with read_document(path, "suite result", FORMAT, VERSION) as document:
            suite, episodes = document["suite"], document["episodes"]
            names = [task["name"] for task in document["tasks"]]
            tasks = {task.name: task for task in select_tasks(suite, names, episodes)}
            stamp = Stamp.read(path, document)
            runs = [
                Run(
                    tasks[run["task"]],
                    PolicySpec(str(run["policy"]), str(run["source"])).seen_from(stamp.origin),
                    name := str(run.get("filter", "guaranteed")),
                    stamp.origin if is_hook(name) else Path(),
                )
                for run in document["runs"]
            ]
            if not runs:
                raise InputError("it has no runs.")
            figures = [{key: run[key] for key in _COMPARED} for run in document["runs"]]
            return cls(stamp, Plan(suite, list(tasks.values()), episodes, runs), figures)

    def confirm(self, document: Entry) -> str:
        again, pairs = grouped(document["runs"], "task", "policy"), []
        for (task, policy), runs in grouped(self.runs, "task", "policy").items():
            for old, new in zip(runs, again[task, policy], strict=False):
                owner = f"{policy} on {task}"
                pairs.append((owner, {name: old[name] for name in ("score_on", "score_off")}, new))
                for side in (side for side in ("on", "off") if old[side] and new[side]):
                    pairs.append((f"{owner} with the filter {side}", old[side], new[side]))
        return self.stamp.confirm(document, pairs)


def run_suite(
    plan: Plan, out: Path | None, show: bool = True, keep: bool = False, overwrite: bool = False
) -> Entry:
    """Returns the result file's content. Each measurement is in `out` as soon as it is taken.

    keep: leave the measurements there at the end too, for a later suite to use.
    """
    output, inputs = Output(out, "suite", [_EPISODES, *_FIGURES]), plan.fingerprints()
    runs = _with_references(plan)
    if out and not overwrite and (out / RESULT_NAME).exists():
        _refuse_to_lose(out, runs)
    skipped = {run: cause for run in plan.runs if (cause := obstacle(run))}
    fitting = {run.spec for run in plan.runs if run not in skipped}
    for run in plan.runs:
        if run.spec not in fitting:  # more likely broken than misplaced
            raise InputError(f"{run.spec.source} can drive none of the tasks: {skipped[run]}")
    done, measured = Measurements(out), []
    for count, run in enumerate(runs, 1):
        figures = {"skipped": skipped[run]} if run in skipped else measure_run(run, done)
        cause = figures.get("skipped")
        end = f"skipped: {cause}" if cause else "measured."
        note(f"[{count}/{len(runs)}] {run.spec.label} on {run.task.name} {end}")
        measured.append((run, figures))
    document = describe(plan, measured, out or Path.cwd(), inputs)
    document["versions"] |= done.versions
    parts: list[Any] = [scores.caption(document), *scores.tables(document)]
    with printing(document, parts, show):
        if out:
            output.write(document, scores.run_lines(document), parts)
            note(f"Wrote suite.json, .csv, .md and .tex to {out}.")
            if plan.tasks[0].env:
                scores.write_episodes(out / _EPISODES, plan.tasks, document["runs"])
                _draw_curves(plan, document["tasks"][0]["cost_limit"], out)
    if not keep:
        done.discard()
    return document


def curves_of(runs: Iterable[Run]) -> dict[str, list[LearningCurve]]:
    """The learning curves of each method that has any, one for each of its policies."""
    curves = defaultdict(list)
    for spec in dict.fromkeys(run.spec for run in runs):
        if curve := learning_curve(spec):
            curves[spec.label].append(curve)
    return dict(curves)


def _draw_curves(plan: Plan, limit: float, out: Path) -> None:
    """Tasks that score the same policies share a row of the figure."""
    rows: dict[str, Any] = {}
    for task in plan.tasks:
        curves = curves_of(run for run in plan.runs if run.task == task)
        if curves and curves not in rows.values():
            rows[f" of the runs for {task.name}"] = curves
    if rows:
        from train.benchmark.plots import plotting  # Matplotlib is slow to load
        from train.suite.plots import learning

        with plotting():
            figure = learning(rows if len(rows) > 1 else {"": rows.popitem()[1]}, limit)
            for file in _FIGURES:
                save_figure(figure, out / file)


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
        given = [run for run in plan.runs if run.task == task and run not in task.references]
        for _, spec, *_ in given:
            if spec.label in task.sources:
                raise InputError(f"The label {spec.label!r} is the suite's own. Choose another.")
        runs += dict.fromkeys([*task.references, *given])
    return runs


def suite_jobs(grid: Grid, tasks: list[SuiteTask]) -> list[Job]:
    """The grid's learners on each task. Its built-in agents need no job."""
    grid.check_algos()
    if not (learners := [algo for algo in grid.algos if algo in ALGORITHMS]):
        raise InputError("There is nothing to train. For built-in agents, use benchmark --suite.")
    jobs: list[Job] = []
    for task in dict.fromkeys(_trained_on(task, tasks) for task in tasks):
        count = min(task.episodes, _JOB_EPISODES) if task.env else task.episodes
        episodes = {"control": task.control, "episodes": count, "seed": task.seed}
        there = dataclasses.replace(grid, scenarios=[task.scenario], changes=[task.changes])
        jobs += dataclasses.replace(there, algos=learners, benchmark=episodes).jobs()
        if len(jobs) > MAX_JOBS:
            raise InputError(f"A sweep has at most {MAX_JOBS:,} jobs, and this one has more.")
    return jobs


def _trained_on(task: SuiteTask, tasks: list[SuiteTask]) -> SuiteTask:
    """Tasks that differ only in their drivers share the jobs of the first."""
    place = attrgetter("scenario", "control", "changes")
    return next(other for other in tasks if place(other) == place(task))


def job_spec(label: str, job: Job, out: Path) -> PolicySpec:
    spec = PolicySpec(label, os.path.join(os.curdir, out / JOBS_FOLDER / job.name))
    return observing(spec, job.hooks.get("observation"))


def suite_plan(
    suite: str,
    tasks: list[SuiteTask],
    episodes: int | None,
    algos: Sequence[str],
    jobs: list[Job],
    out: Path,
) -> Plan:
    ours = {job.cell["mode"] for job in jobs if not is_hook(job.cell["mode"])}
    built_in = [PolicySpec(algo, algo) for algo in algos if algo not in ALGORITHMS]
    runs = [Run(task, spec) for task in tasks for spec in built_in]
    for task, job in itertools.product(tasks, jobs):
        if _trained_on(task, tasks).seed == job.benchmark.seed:
            hook = is_hook(mode := job.cell["mode"])
            cell = job.cell | {"variant": job.variant.removeprefix(" ".join(task.changes)).strip()}
            label = method_name(cell, ["mode"] * (len(ours) > 1 and not hook))
            runs += runs_of(task, job_spec(label, job, out), [mode if hook else "guaranteed"])
    return Plan(suite, tasks, episodes, runs)
