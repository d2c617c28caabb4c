"""How a benchmark's trained policies came to be, from their run folders."""

import csv
import io
import warnings
from typing import NamedTuple

from merge_env.errors import InputError
from merge_env.files.reading import read_text, reporting_damage
from merge_env.limits import MAX_ARRIVALS_BYTES
from train.learning.run_folder import RunFolder
from train.policies import PolicySpec


class LearningCurve(NamedTuple):
    """The lists have an entry for each checkpoint."""

    steps: list[int]
    objectives: list[float]  # in validation
    violations: list[int]  # steps with one, in training so far
    ocbf: float | None  # its objective in that validation; known once the run has finished
    kept: int | None  # the steps of the checkpoint that became the policy; likewise


def learning_curve(spec: PolicySpec) -> LearningCurve | None:
    """None unless the policy is a run folder, or the policy or model in one."""
    if spec.file is None:
        return None
    run = RunFolder(spec.file if spec.file.is_dir() else spec.file.parent)
    if run.curves.is_file() and spec.file in (run.path, run.policy, run.sb3_model):
        try:
            return _read(run)
        except InputError as error:
            warnings.warn(
                f"The report has no learning curve of {spec.label}: {error}", stacklevel=1
            )
    return None


def _read(run: RunFolder) -> LearningCurve:
    stored, text = run.read(), read_text(run.curves, "learning curve", MAX_ARRIVALS_BYTES)
    summary = (stored.summary if stored else None) or {}
    with reporting_damage(run.curves, "learning curve"):
        points = list(csv.DictReader(io.StringIO(text)))
        if not points:
            raise ValueError("it has no checkpoint.")
        return LearningCurve(
            steps=[int(point["steps"]) for point in points],
            objectives=[float(point["objective"]) for point in points],
            violations=[int(point["training_violations"]) for point in points],
            ocbf=summary.get("ocbf_objective"),
            kept=summary.get("best_steps"),
        )
