"""A whole sweep: run the jobs that are not finished, and summarise them all over their seeds."""

import dataclasses
import importlib.util
import logging
import math
import uuid
import warnings
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import agents
from merge_env.errors import InputError, check_count, import_extra
from merge_env.evaluation.results import Estimate
from merge_env.files.atomic import write_text
from train.benchmark.measure import mean_of
from train.benchmark.result_file import RESULT_NAME, StoredResult, estimates_in, flat_figures
from train.benchmark.tables import as_shown
from train.learning.run_folder import RunFolder
from train.machine import usable_cores
from train.output import Output, printing
from train.policies import is_hook
from train.store import Store
from train.sweep.isolation import Outcome, run_isolated
from train.sweep.jobs import JOBS_FOLDER, Job
from train.tables.columns import occurring, tabulate
from train.tables.markup import Table
from train.terminal import note, printable, progress

_UNFINISHED = dict.fromkeys(("versions", "training", "result"))
Outcomes = Generator[tuple[str, Outcome], None, None]

_CONNECT_SECONDS = 10
FORMAT, VERSION = "merge-env sweep", 3  # 2 adds variant, and 3 a benchmark's newer figures
_CELL = ("algo", "scenario", "alpha", "mode")
CAPTION = "The objective and its change from OCBF's are better when lower."


def run_sweep(
    jobs: list[Job], out: Path, workers: int | None, scheduler: str | None, show: bool
) -> dict[str, Any]:
    """Returns the content of sweep.json. Each job is on disk as soon as it has finished."""
    if workers is not None:
        check_count("--workers", workers)
        if scheduler is not None:
            raise InputError("--workers counts local processes. Leave it out with --scheduler.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    output, store = Output(out, "sweep"), Store(out / JOBS_FOLDER)
    for job in jobs:
        job.adopt_earlier(store.folder)
    pending = [job for job in jobs if _read(store.folder / job.name) is None]
    if len(pending) < len(jobs):
        note(f"Skipping {len(jobs) - len(pending)} of {len(jobs)} jobs, which are finished.")
    errors = _collect(_start(pending, workers, scheduler), store, len(pending)) if pending else {}
    entries = [
        {"name": job.name, **job.cell, "seed": job.seed, "error": errors.get(job.name)}
        | (_read(store.folder / job.name) or _UNFINISHED)
        for job in jobs
    ]
    document = summarise(entries)
    made, caption, first = [table(document)], CAPTION, jobs[0].benchmark
    if first.env is not None:
        caption += f" Each job drove {first.episodes:,} episodes of {first.env}."
    with printing(document, made, show):
        output.write(document, job_lines(document), [caption, *made])
    return document


def _read(folder: Path) -> dict[str, Any] | None:
    """A finished job's training summary and figures, or else None."""
    if not folder.exists():
        return None
    try:
        stored, run = StoredResult.read(folder / RESULT_NAME), RunFolder(folder).read()
    except InputError as error:
        raise InputError(f"{error} Delete {folder} to run that job again.") from None
    training = run and run.summary
    return {"versions": stored.stamp.versions, "training": training, "result": stored.results[-1]}


def _start(jobs: list[Job], workers: int | None, scheduler: str | None) -> Outcomes:
    if scheduler is not None:
        return run_on_cluster(jobs, scheduler)
    if any(job.training for job in jobs) and not importlib.util.find_spec("stable_baselines3"):
        import_extra("stable_baselines3", "train")  # one error now, and not one from every job
    for job in jobs:
        if job.training is None:  # likewise for an agent that needs an extra
            agents.make(job.algo, job.benchmark.scenario)
    return run_locally(jobs, min(workers or usable_cores(), len(jobs)))


def _collect(outcomes: Outcomes, store: Store, count: int) -> dict[str, str | None]:
    errors = {}
    with closing(outcomes), progress(count) as show:
        show("Running jobs", 0)
        for done, (name, outcome) in enumerate(outcomes, 1):
            log = store.folder / f"{name}.failed.log"
            if outcome.error is None:
                store.save(name, outcome.files)
                log.unlink(missing_ok=True)
            else:
                write_text(log, outcome.log or outcome.error)
            errors[name] = outcome.error
            end = "finished." if outcome.error is None else f"failed: {outcome.error}"
            note(f"[{done}/{count}] {name} {end}")
            show("Running jobs", done)
    return errors


def run_locally(jobs: list[Job], workers: int) -> Outcomes:
    def run(job: Job) -> tuple[str, Outcome]:
        try:
            return job.name, run_isolated(job.message, job.replay)
        except OSError as error:
            return job.name, _failure(error)

    # Unlike an executor, this pool does not wait for running jobs after Ctrl-C.
    with ThreadPool(workers) as pool:
        yield from pool.imap_unordered(run, jobs)


def run_on_cluster(jobs: list[Job], address: str) -> Outcomes:
    """Dask gives the job of a worker that dies to another."""
    distributed = import_extra("distributed", "cluster")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we report each failure
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            note(f"The scheduler at {address} has no workers yet. The jobs wait for them.")
        sweep = uuid.uuid4().hex[:8]  # Dask takes equal keys for one task, even across clients
        keyed = {f"{job.name}-{sweep}": job for job in jobs}
        with warnings.catch_warnings():
            # Each replay travels once. As a task, and not scattered, it outlives any worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            replays = {
                replay: client.submit(str, replay, key=f"replay-{number}-{sweep}")
                for number, replay in enumerate({job.replay for job in jobs})
            }
        futures = (
            client.submit(run_isolated, job.message, replays[job.replay], True, key=key)
            for key, job in keyed.items()
        )
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _failure(error)
            yield keyed[future.key].name, outcome
            future.release()


def _failure(error: BaseException) -> Outcome:
    return Outcome({}, error=f"{type(error).__name__}: {error}")


def summarise(jobs: list[dict[str, Any]]) -> dict[str, Any]:
    """The content of sweep.json: each job, and each cell's means over its finished seeds."""
    cells = defaultdict(list)
    for job in jobs:
        if job["result"]:
            cells[tuple(_place(job).items())].append(job["result"])
    means = []
    for cell, results in cells.items():
        names = (*estimates_in(results[0]), "objective_change")
        figures = {name: _over_seeds(results, name) for name in names}
        means.append(dict(cell) | {"seeds": len(results)} | figures)
    return {"format": FORMAT, "version": VERSION, "jobs": jobs, "cells": means}


def _place(job: dict[str, Any]) -> dict[str, Any]:
    return {axis: job[axis] for axis in (*_CELL, "variant") if axis in job}


def _over_seeds(results: list[dict[str, Any]], name: str) -> dict[str, float] | None:
    """None if a job lacks the metric, as one from before that metric was added does."""
    means: list[Any] = [result.get(name) and result[name]["mean"] for result in results]
    if None in means:
        return None
    estimate = mean_of(means)
    if name.endswith("_rate") and math.isfinite(estimate.low):
        estimate = Estimate(estimate.mean, max(estimate.low, 0.0), min(estimate.high, 1.0))
    return dataclasses.asdict(estimate)


def job_lines(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A line for each job, all with the same columns."""
    lines = list(map(_line, document["jobs"]))
    blank = dict.fromkeys(name for line in lines for name in line)
    return [blank | line for line in lines]


def _line(job: dict[str, Any]) -> dict[str, Any]:
    line = {"name": job["name"], **_place(job), "seed": job["seed"], "error": job["error"]}
    line |= flat_figures(job["result"]) if job["result"] else {"mode": job["mode"] or "none"}
    line.pop("agent", None)
    return line | (job["training"] or {})


def table(document: dict[str, Any]) -> Table:
    varied = [axis for axis in _CELL[1:] if len({job[axis] for job in document["jobs"]}) > 1]
    if "mode" not in varied and any(is_hook(job["mode"]) for job in document["jobs"]):
        varied.append("mode")
    cells = [
        as_shown(cell | {"": method_name(cell, varied), "filter": cell["mode"] or "none"})
        for cell in document["cells"]
    ]
    columns = ["", "seeds", "objective", "objective_change", "merge_rate", "violation_rate"]
    rare = occurring(cells, "collision_rate", "at_fault_rate", "starved_rate")
    columns += ["intervention_rate", *rare]
    columns += ["cost"] * any("cost" in cell for cell in cells)
    columns += ["throughput", "delay"] * bool(occurring(cells, "throughput"))
    extra = ("human_objective", "imposed_braking")
    columns += [name for name in extra if any(name in cell for cell in cells)]
    title = "Means over the training seeds, with 95% intervals"
    if len({cell["mode"] for cell in cells}) > 1:  # each job met OCBF under its own mode
        columns.remove("objective_change")
    return tabulate(title, cells, columns, ("objective", "objective_change", "cost"))


def method_name(cell: dict[str, Any], axes: list[str]) -> str:
    """A cell or a job in a few words: its algorithm, its place on some axes, and its variant."""
    words = [f"α={cell[a]:g}" if a == "alpha" else cell[a] or "none" for a in ("algo", *axes)]
    return printable(" ".join([*words, cell.get("variant", "")]).strip())
