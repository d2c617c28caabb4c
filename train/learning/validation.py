"""Judging a run's checkpoints, on episodes that are the same for all of them."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from merge_env.backends.base import ForTraining
from merge_env.evaluation import evaluate
from train.learning.learner import Learner
from train.learning.settings import TrainSettings

_SEED = 2**64  # out of the way of any that a benchmark would be given
_METRICS = ("objective", "travel_time", "violation_rate", "merge_rate", "intervention_rate")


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
    training_starved: int = 0  # last, so that the older columns keep their places


def _validate(policy: Any, settings: TrainSettings, options: dict[str, Any]) -> dict[str, float]:
    """Each metric's mean, over the scenarios as they are drawn."""
    episodes = math.ceil(settings.tuning["validation_episodes"] / len(settings.scenarios))
    options = options | {"simulator": ForTraining()}
    results = [
        evaluate(policy, episodes, _SEED + k, settings.control, scenario=scenario, **options)
        for k, scenario in enumerate(settings.scenarios)
    ]
    return {name: fmean(getattr(result, name).mean for result in results) for name in _METRICS}


def ocbf_means(settings: TrainSettings) -> dict[str, float]:
    """OCBF's barriers are the filter's, so it gets the paper's in a run without a filter.

    A run behind a user's filter is compared with OCBF behind ours.
    """
    mode = settings.mode or "paper" if settings.safety_filter is None else "guaranteed"
    return _validate("ocbf", settings, {"mode": mode, **settings.filter})


def curve_point(learner: Learner) -> CurvePoint:
    settings = learner.settings
    options = settings.filter_options | {"observation": settings.observation}
    means = _validate(learner.policy(), settings, options)
    return CurvePoint(
        steps=learner.steps,
        **{f"training_{name}": count for name, count in vars(learner.total).items()},
        multiplier=learner.env.rewards.multiplier,
        objective=means["objective"],
        violation_rate=means["violation_rate"],
        merge_rate=means["merge_rate"],
        intervention_rate=means["intervention_rate"],
    )


def best_point(curve: Sequence[CurvePoint], settings: TrainSettings) -> CurvePoint:
    """The lowest objective. For the Lagrangian, a trip with a violation counts double.

    A run with a reward of the user's has another aim than the objective, so it keeps its last.
    """
    if settings.reward is not None:
        return curve[-1]
    weight = settings.algo == "ppo-lagrangian"
    return min(curve, key=lambda point: point.objective * (1 + weight * point.violation_rate))
