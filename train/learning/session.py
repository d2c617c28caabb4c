"""The training loop: updates, with a validation and a checkpoint between every few."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from statistics import fmean
from typing import Any, NamedTuple

import torch

from merge_env.backends.base import ForTraining
from merge_env.evaluation import evaluate
from merge_env.files.csv_out import write_csv
from merge_env.files.reading import FilePath, guarding_inputs
from merge_env.files.versioned import read_archive, write_archive
from merge_env.policy.trained import NetworkPolicy
from train.learning.board import Board
from train.learning.learner import Learner
from train.learning.learning_env import Inputs
from train.learning.ppo import LagrangianLearner, PPOLearner
from train.learning.run_folder import RunFolder
from train.learning.sac import SACLearner
from train.learning.settings import TrainSettings

_SEED = 2**64  # out of the way of any that a benchmark would be given
_KIND, _VERSION = "checkpoint", 4  # 2 adds the Lagrangian's pid, 3 the starved episodes, 4 the cost
_LEARNERS: dict[str, Any] = {
    "ppo": PPOLearner,
    "sac": SACLearner,
    "ppo-lagrangian": LagrangianLearner,
}
_VALIDATED = ("objective", "violation_rate", "merge_rate", "intervention_rate", "cost")
_METRICS = (*_VALIDATED, "travel_time")


class CurvePoint(NamedTuple):
    """A row of curves.csv: training's totals so far, then the checkpoint's validation."""

    steps: int
    training_steps: int
    training_episodes: int
    training_violations: int
    training_collisions: int
    training_interventions: int
    multiplier: float
    objective: float
    violation_rate: float
    merge_rate: float
    intervention_rate: float
    training_starved: int = 0  # these are last, so that the older columns keep their places
    training_cost: float = math.nan
    cost: float = math.nan


def _validate(policy: Any, settings: TrainSettings, options: dict[str, Any]) -> dict[str, float]:
    """Each metric's mean over the scenarios, on episodes that are the same for all checkpoints."""
    episodes = math.ceil(settings.tuning["validation_episodes"] / len(settings.scenarios))
    options = options | {"simulator": ForTraining(), "env": settings.env, **settings.env_options}
    results = [
        evaluate(policy, episodes, _SEED + k, settings.control, scenario=scenario, **options)
        for k, scenario in enumerate(settings.scenarios)
    ]
    return {name: fmean(getattr(result, name).mean for result in results) for name in _METRICS}


def curve_point(learner: Learner) -> CurvePoint:
    settings = learner.settings
    options = settings.filter_options | {"observation": settings.observation, "cost": settings.cost}
    means: dict[str, Any] = _validate(learner.policy(), settings, options)
    return CurvePoint(
        steps=learner.steps,
        **{f"training_{name}": count for name, count in vars(learner.total).items()},
        multiplier=learner.env.rewards.multiplier,
        **{name: means[name] for name in _VALIDATED},
    )


def best_point(curve: Sequence[CurvePoint], settings: TrainSettings) -> CurvePoint:
    """The lowest objective. For the Lagrangian, a trip with a violation counts double.

    A run with a reward of the user's has another aim than the objective, so it keeps its last.
    So does one on an env with held actions, whose validation is too short to rank checkpoints.
    """
    if settings.reward is not None or settings.terms:
        return curve[-1]
    weight = settings.algo == "ppo-lagrangian"
    return min(curve, key=lambda point: point.objective * (1 + weight * point.violation_rate))


def new_learner(settings: TrainSettings, inputs: Inputs | None = None) -> Learner:
    return _LEARNERS[settings.algo](settings, inputs or Inputs.measure(settings))


def save_checkpoint(path: FilePath, learner: Learner, curve: list[CurvePoint]) -> None:
    """All that a run needs to carry on, in one file without pickles."""
    columns, mean, spread = learner.inputs
    header = {"columns": columns, "curve": [point._asdict() for point in curve]}
    arrays = {"inputs/mean": mean, "inputs/spread": spread, **learner.state()}
    write_archive(path, _KIND, _VERSION, header, arrays)


def load_checkpoint(path: FilePath, settings: TrainSettings) -> tuple[Learner, list[CurvePoint]]:
    with read_archive(path, _KIND, _VERSION) as (header, arrays):
        inputs = Inputs(tuple(header["columns"]), arrays["inputs/mean"], arrays["inputs/spread"])
        learner = new_learner(settings, inputs)
        learner.restore(arrays)
        return learner, [CurvePoint(**point) for point in header["curve"]]


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more, and the result would depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _warn_of_cut_trips(settings: TrainSettings, trip_time: float) -> None:
    """Every checkpoint starts new trips, so with too many the learner never sees a trip's end."""
    tuning = settings.tuning
    update = tuning["num_envs"] * tuning["n_steps"] * settings.hold
    between = math.ceil(tuning["checkpoint_steps"] / update) * update
    step_time = settings.terms.get("decision_time") or settings.scenario.dt
    needed = tuning["num_envs"] * trip_time / step_time
    if between < min(needed, settings.steps):
        warnings.warn(
            "Each checkpoint starts new trips, and these come before a usual trip ends. "
            f"Raise checkpoint_steps well above {needed:,.0f}, or lower num_envs.",
            stacklevel=1,
        )


class Session:
    """One process's part of a run. Building it meets every bad input, and writes nothing."""

    def __init__(self, settings: TrainSettings, folder: RunFolder, resume: bool) -> None:
        self._settings, self._folder = settings, folder
        if resume and folder.checkpoint.exists():
            with guarding_inputs(False):
                self._learner, self._curve = load_checkpoint(folder.checkpoint, settings)
                NetworkPolicy.load(folder.policy)  # it may stay the best, so it must be whole
        else:
            self._learner, self._curve = new_learner(settings), []
        # OCBF's barriers are the filter's, so it gets the paper's in a run without a filter.
        # A run behind a user's filter is compared with OCBF behind ours.
        mode = settings.mode or "paper" if settings.safety_filter is None else "guaranteed"
        mode = (settings.mode or "guaranteed") if settings.terms else mode
        ocbf = _validate("ocbf", settings, {"mode": mode, **settings.filter})
        self._ocbf = ocbf["objective"]
        _warn_of_cut_trips(settings, ocbf["travel_time"])

    def run(self, report: Callable[[str, int], None]) -> dict[str, Any]:
        """Train to the end, and summarise. `report` takes a status and the percentage done."""
        learner, settings = self._learner, self._settings
        if self._curve:
            write_csv(self._folder.curves, CurvePoint._fields, self._curve)
        # A killed process may have logged past its checkpoint.
        board = Board(self._folder.tensorboard, learner.steps + 1)
        while learner.steps < settings.steps:
            end = min(learner.steps + settings.tuning["checkpoint_steps"], settings.steps)
            learner.restart()
            while learner.steps < end:
                report(self._status(), int(100 * learner.progress))
                self._update(board)
            self._checkpoint(board)
        return self._summary()

    def _update(self, board: Board) -> None:
        learner = self._learner
        tally = learner.update()
        values = learner.diagnostics() | {
            "safety/violations": learner.total.violations,
            "safety/collisions": learner.total.collisions,
            "safety/intervention_rate": tally.interventions / tally.steps,
        }
        board.add(values, learner.steps)

    def _checkpoint(self, board: Board) -> None:
        """After a kill, what precedes the checkpoint is done again, and `run` writes the curves."""
        learner, folder = self._learner, self._folder
        point = curve_point(learner)
        self._curve.append(point)
        if best_point(self._curve, self._settings) is point:
            learner.policy().save(folder.policy)
            # A plain model would lack the map, and could not tell which hook it reads.
            if not self._settings.maps_actions and self._settings.observation is None:
                learner.save_sb3(folder.sb3_model)
        values = {f"validation/{name}": getattr(point, name) for name in _VALIDATED}
        board.add(values | {"validation/ocbf_objective": self._ocbf}, point.steps)
        save_checkpoint(folder.checkpoint, learner, self._curve)
        write_csv(folder.curves, CurvePoint._fields, self._curve)

    def _status(self) -> str:
        violations = f"{self._learner.total.violations:,} violations"
        if not self._curve:
            return f"Training: {violations}"
        return f"Objective {self._curve[-1].objective:.2f} (OCBF {self._ocbf:.2f}), {violations}"

    def _summary(self) -> dict[str, Any]:
        best, last = best_point(self._curve, self._settings), self._curve[-1]
        totals = {name: value for name, value in last._asdict().items() if name not in _VALIDATED}
        validation = {f"validation_{name}": getattr(best, name) for name in _VALIDATED}
        if math.isnan(best.cost):  # as in a checkpoint before version 4, and JSON has no NaN
            validation["validation_cost"] = None
        return totals | {"best_steps": best.steps, **validation, "ocbf_objective": self._ocbf}
