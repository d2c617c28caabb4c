"""Judging a run's checkpoints, on episodes that are the same for all of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from merge_env.evaluation import evaluate
from merge_env.evaluation.results import Result
from train.learning.learner import Learner
from train.learning.settings import TrainSettings

_SEED = 2**64  # out of the way of any that a benchmark would be given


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


def _validate(policy: Any, settings: TrainSettings, mode: str | None) -> Result:
    return evaluate(
        policy,
        settings.tuning["validation_episodes"],
        _SEED,
        settings.control,
        scenario=settings.scenario,
        mode=mode,
        **settings.filter,
    )


def ocbf_result(settings: TrainSettings) -> Result:
    """OCBF's barriers are the filter's, so in a run without one it gets the paper's."""
    return _validate("ocbf", settings, settings.mode or "paper")


def curve_point(learner: Learner) -> CurvePoint:
    result = _validate(learner.policy(), learner.settings, learner.settings.mode)
    return CurvePoint(
        steps=learner.steps,
        **{f"training_{name}": count for name, count in vars(learner.total).items()},
        multiplier=learner.env.rewards.multiplier,
        objective=result.objective.mean,
        violation_rate=result.violation_rate.mean,
        merge_rate=result.merge_rate.mean,
        intervention_rate=result.intervention_rate.mean,
    )


def best_point(curve: Sequence[CurvePoint], settings: TrainSettings) -> CurvePoint:
    """The lowest objective. For the Lagrangian, a trip with a violation counts double."""
    weight = settings.algo == "ppo-lagrangian"
    return min(curve, key=lambda point: point.objective * (1 + weight * point.violation_rate))
