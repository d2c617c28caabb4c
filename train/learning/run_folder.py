"""A run's folder: what it holds, and when it may be written to. This does not load torch."""

import csv
import io
import json
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from merge_env.errors import InputError
from merge_env.files.atomic import writable_file, writable_folder, write_text
from merge_env.files.lock import locked
from merge_env.files.reading import FilePath, guarding_inputs, read_text, reporting_damage
from merge_env.files.versioned import read_document
from merge_env.limits import MAX_ARRIVALS_BYTES
from merge_env.policy.loading import RUN_POLICY
from train.fingerprints import Fingerprints, changed_inputs
from train.learning.settings import TrainSettings
from train.machine import stamp
from train.policies import PolicySpec

_FORMAT, _VERSION = "merge-env run", 5  # 2 adds scenarios, 3 the way, 4 hooks, 5 inputs and env


class StoredRun(NamedTuple):
    settings: TrainSettings
    summary: dict[str, Any] | None  # None until the run has finished
    inputs: Fingerprints


class RunFolder:
    """The files of one run. Whatever else is in the folder is left alone."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path).expanduser()
        self.record = self.path / "run.json"
        self.checkpoint = self.path / "checkpoint.npz"
        self.policy = self.path / RUN_POLICY
        self.sb3_model = self.path / "model.zip"
        self.curves = self.path / "curves.csv"
        self.tensorboard = self.path / "tensorboard"
        self._outputs = (self.checkpoint, self.policy, self.sb3_model, self.curves)

    def read(self) -> StoredRun | None:
        if not self.record.exists():
            return None
        document = read_document(self.record, "run record", _FORMAT, _VERSION)
        with guarding_inputs(False), document as record:
            summary = None if record["summary"] is None else dict(record["summary"])
            inputs = dict(record.get("inputs", {}))
            return StoredRun(TrainSettings.from_dict(record["settings"]), summary, inputs)

    def write(self, run: StoredRun) -> None:
        record = stamp(_FORMAT, _VERSION) | run._asdict() | {"settings": run.settings.to_dict()}
        write_text(self.record, json.dumps(record, indent=2) + "\n")

    def locked(self) -> AbstractContextManager[None]:
        """Keep other processes out."""
        for file in (self.record, *self._outputs):
            writable_file(file)
        return locked(self.path, ".run.lock", "training")

    def run_to_resume(self, wanted: StoredRun, resume: bool) -> StoredRun | None:
        """The run that is here, or None if there is room for a new one. Refuses all else."""
        stored = self.read()
        if stored is None:
            for file in filter(Path.exists, self._outputs):
                raise InputError(f"{file} is in the way. Choose another folder, or --overwrite.")
        elif not resume:
            state = "an unfinished run. Add --resume to carry it on, or"
            state = state if stored.summary is None else "a finished run. Choose another folder, or"
            raise InputError(f"{self.path} holds {state} --overwrite to replace it.")
        elif edit := changed_inputs(stored.inputs, wanted.inputs):  # it may have moved the road
            raise InputError(
                f"Cannot resume the run in {self.path}: {edit} since it began. "
                "Undo the change, or give --overwrite to start again."
            )
        elif change := next(_changes(stored.settings.to_dict(), wanted.settings.to_dict()), None):
            raise InputError(
                f"Cannot resume the run in {self.path}: {change}. "
                "Give all of its settings or none, or --overwrite to replace it."
            )
        return stored

    def start(self, run: StoredRun) -> None:
        """Replace whatever run is here. Its checkpoint never stands beside the new settings."""
        writable_folder(self.tensorboard)
        self.checkpoint.unlink(missing_ok=True)
        self.write(run)
        for file in (*self._outputs, *self.tensorboard.glob("events.out.tfevents.*.merge-env")):
            file.unlink(missing_ok=True)


def _changes(stored: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    for name in stored | wanted:
        old, new = stored.get(name), wanted.get(name)
        if name == "arrivals" and old != new:
            yield "it has other arrivals"
        elif name == "other_scenarios" and old != new:
            yield "it draws from other scenarios"
        elif isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(old, new)
        elif old != new:
            yield f"its {name} is {old!r}, not {new!r}"


class LearningCurve(NamedTuple):
    """The lists have an entry for each checkpoint, or none if the file lacks their column."""

    steps: list[int]
    objectives: list[float]  # in validation
    violations: list[int]  # steps with one, in training so far
    ocbf: float | None  # its objective in that validation; known once the run has finished
    kept: int | None  # the steps of the checkpoint that became the policy; likewise
    costs: list[float]  # in validation
    collisions: list[int]  # in training so far


def learning_curve(spec: PolicySpec) -> LearningCurve | None:
    """From the curves.csv beside a stored policy, unless that belongs to another one there."""
    if spec.file is None:
        return None
    run = RunFolder(spec.file if spec.file.is_dir() else spec.file.parent)
    alone = spec.file.suffix in (".npz", ".zip") and not (
        run.record.exists() or run.policy.exists()
    )
    if not (run.curves.is_file() and (alone or spec.file in (run.path, run.policy, run.sb3_model))):
        return None
    try:
        return _read_curve(run)
    except InputError as error:
        warnings.warn(f"The report has no learning curve of {spec.label}: {error}", stacklevel=1)
        return None


def _read_curve(run: RunFolder) -> LearningCurve:
    stored, text = run.read(), read_text(run.curves, "learning curve", MAX_ARRIVALS_BYTES)
    summary = (stored.summary if stored else None) or {}
    with reporting_damage(run.curves, "learning curve"):
        points = list(csv.DictReader(io.StringIO(text)))
        if not points:
            raise ValueError("it has no checkpoint.")

        def column(name: str) -> list[float]:
            cells = [point.get(name) for point in points]
            return [float(cell or "nan") for cell in cells] if any(cells) else []

        return LearningCurve(
            steps=[int(float(point["steps"])) for point in points],
            objectives=[float(point["objective"]) for point in points],
            violations=list(map(int, column("training_violations"))),
            ocbf=summary.get("ocbf_objective"),
            kept=summary.get("best_steps"),
            costs=column("cost"),
            collisions=list(map(int, column("training_collisions"))),
        )
