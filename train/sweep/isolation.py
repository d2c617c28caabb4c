"""Running a job in a process of its own, from JSON to the bytes of its files.

A crash then takes no other job with it, jobs on the threads of one Dask worker share no random
generator, and nothing passes through a shared disk.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

INPUT_NAME, OUTPUT_NAME = "job.json", "output"
# The order of a sum, and so a whole training run, depends on the number of threads.
_THREADS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


class Outcome(NamedTuple):
    files: dict[str, bytes]  # by their path inside the job's folder
    log: str = ""
    error: str | None = None


def with_replay(job: str, replay: str) -> Iterator[bytes]:
    """The whole job's JSON, in pieces. Jobs leave their arrivals out in order to share them."""
    first, *rest = job.split('"arrivals": null')
    yield first.encode()
    for piece in rest:
        yield from (b'"arrivals": ', replay.encode(), piece.encode())


def run_isolated(job: str, replay: str, shielded: bool = False) -> Outcome:
    """shielded: keep the terminal's Ctrl-C from the job, which then ends only with this process.

    A Dask worker would otherwise report its job as failed just before it closes.
    """
    with tempfile.TemporaryDirectory(prefix="merge-env-job-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        with (scratch / INPUT_NAME).open("wb") as file:
            file.writelines(with_replay(job, replay))
        with (
            (scratch / "log").open("wb") as output,
            subprocess.Popen(
                # With -P, no train.py in the working folder can hide our package.
                [sys.executable, "-P", "-m", "train.sweep.work", os.path.abspath(scratch)],
                stdin=subprocess.PIPE,  # it closes when we die, which tells the job to stop
                stdout=output,
                stderr=output,
                env=os.environ | dict.fromkeys(_THREADS, "1") | {"PYTHONIOENCODING": "utf-8"},
                start_new_session=shielded,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) * shielded,
            ) as process,
        ):
            status = process.wait()
        log = (scratch / "log").read_text("utf-8", "replace")
        if status < 0:
            return Outcome({}, log, f"its process was killed by signal {-status}.")
        if status > 0:
            last_line = log.strip().rpartition("\n")[2]
            return Outcome({}, log, last_line or f"its process ended with status {status}.")
        folder = scratch / OUTPUT_NAME
        paths = (path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        return Outcome(files, log)
