"""The jobs' folders. One that exists is whole, and its job is finished."""

import tempfile
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.atomic import writable_folder, write_text
from train.benchmark.result_file import RESULT_NAME, StoredResult
from train.learning.run_folder import RunFolder
from train.sweep.isolation import Outcome
from train.sweep.jobs import Job


class Store:
    def __init__(self, out: Path) -> None:
        self.jobs = writable_folder(writable_folder(out) / "jobs")

    def log(self, name: str) -> Path:
        """Where a failed job's output is kept."""
        return self.jobs / f"{name}.failed.log"

    def save(self, name: str, outcome: Outcome) -> None:
        if outcome.error is not None:
            write_text(self.log(name), outcome.log or outcome.error)
            return
        try:
            self._save_files(name, outcome.files)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.jobs / name)) from error
        self.log(name).unlink(missing_ok=True)

    def _save_files(self, name: str, files: dict[str, bytes]) -> None:
        self.jobs.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.jobs) as scratch:
            folder = Path(scratch, name).resolve()
            for relative, content in files.items():
                file = (folder / relative).resolve()
                if not file.is_relative_to(folder):
                    raise InputError(f"A worker sent {relative!r}, which is outside its job.")
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
            if not (self.jobs / name).exists():  # another sweep may have finished it meanwhile
                folder.rename(self.jobs / name)

    def read(self, job: Job) -> dict[str, Any] | None:
        """A finished job's training summary and figures, or else None."""
        folder = self.jobs / job.name
        if not folder.exists():
            return None
        try:
            stored, run = StoredResult.read(folder / RESULT_NAME), RunFolder(folder).read()
        except InputError as error:
            raise InputError(f"{error} Delete {folder} to run that job again.") from None
        return {
            "versions": stored.versions,
            "training": run and run.summary,
            "result": stored.results[-1],
        }
