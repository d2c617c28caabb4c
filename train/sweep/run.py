"""A whole sweep: run the jobs that are not finished, and summarise them all."""

import importlib.util
import logging
import uuid
import warnings
from collections.abc import Generator
from contextlib import closing
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import agents
from merge_env.errors import InputError, check_count, import_extra
from merge_env.files.atomic import write_text
from train.benchmark.result_file import RESULT_NAME, StoredResult
from train.learning.run_folder import RunFolder
from train.machine import usable_cores
from train.output import Output, printing
from train.store import Store
from train.sweep.isolation import Outcome, run_isolated
from train.sweep.jobs import JOBS_FOLDER, Job
from train.sweep.summary import CAPTION, job_lines, summarise, table
from train.terminal import note, progress

_UNFINISHED = dict.fromkeys(("versions", "training", "result"))
Outcomes = Generator[tuple[str, Outcome], None, None]

_CONNECT_SECONDS = 10


def run_sweep(
    jobs: list[Job], out: Path, workers: int | None, scheduler: str | None, show: bool
) -> dict[str, Any]:
    """Returns the content of sweep.json. Each job is on disk as soon as it has finished."""
    _check_place(workers, scheduler)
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
    made = [table(document)]
    with printing(document, made, show):
        output.write(document, job_lines(document), [CAPTION, *made])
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


def _check_place(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_count("--workers", workers)
        if scheduler is not None:
            raise InputError("--workers counts local processes. Leave it out with --scheduler.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")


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
    with _connect(distributed, address) as client:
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
        futures = distributed.as_completed(
            (
                client.submit(run_isolated, job.message, replays[job.replay], True, key=key)
                for key, job in keyed.items()
            ),
            loop=client.loop,
        )
        for future in futures:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _failure(error)
            yield keyed[future.key].name, outcome
            future.release()


def _connect(distributed: Any, address: str) -> Any:
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we report each failure
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error


def _failure(error: BaseException) -> Outcome:
    return Outcome({}, error=f"{type(error).__name__}: {error}")
