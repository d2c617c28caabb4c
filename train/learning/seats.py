"""A fixed number of seats for a learner, each in some vehicle that is under way."""

import abc
import operator
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import ForTraining
from merge_env.batch.hooked_episodes import HookedEpisodes
from merge_env.batch.task import Task
from merge_env.sim.records import COLLISION, Records
from train.learning.settings import TrainSettings

Observations: TypeAlias = NDArray[np.float32]


@dataclass
class Tally:
    """What happened to all the vehicles that the policy drove."""

    steps: int = 0
    episodes: int = 0
    violations: int = 0  # steps
    collisions: int = 0
    interventions: int = 0
    starved: int = 0  # episodes whose ego never entered
    cost: float = 0.0

    def count(self, decisions: Records, scores: Records, steps: int, task: Task) -> None:
        violated = scores["cost_violation" if "cost_form" in task.terms else "cost"]
        self.cost += float(scores["cost"].sum())
        self.steps += steps
        self.episodes += int(np.count_nonzero(scores["outcome"]))
        self.violations += int(np.count_nonzero(violated))
        self.collisions += int(np.count_nonzero(scores["outcome"] == COLLISION))
        self.interventions += int(np.count_nonzero(decisions["intervened"]))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(operator.add, astuple(self), astuple(other)))


class Step(NamedTuple):
    """One step, by seat. A seat whose trip is over rests, with zeros, until `refill`."""

    decisions: Records
    scores: Records


class Seats(abc.ABC):
    """`observations` has a row for each seat, and `ended` marks those whose trip is over.

    `seen` is what the learner gets: the same rows, or those of an observation hook.
    """

    observations: Observations
    seen: NDArray[Any]
    ended: NDArray[np.bool_]

    def __init__(self, settings: TrainSettings) -> None:
        self.settings, self.count = settings, settings.tuning["num_envs"]
        self.tally = Tally()
        self.task = Task(
            settings.observation, None, settings.reward, cost=settings.cost, **settings.terms
        )
        # From what they have `seen`, it drives a fleet's vehicles that have no seat. None is OCBF.
        self.stand_in: Callable[[NDArray[Any]], NDArray] | None = None

    @abc.abstractmethod
    def reset(self, rng: np.random.Generator) -> None:
        """Start new traffic."""

    @abc.abstractmethod
    def step(self, actions: NDArray) -> Step:
        """Drive for one step of the env."""

    @abc.abstractmethod
    def refill(self) -> NDArray[np.bool_]:
        """Give each ended seat another vehicle. Returns the seats that have changed vehicle."""


def training_seeds(rng: np.random.Generator, count: int) -> list[int]:
    """They are larger than any that `evaluate` draws, so no evaluation meets a training episode."""
    return rng.integers(2**53, 2**63, count).tolist()


class EgoSeats(Seats):
    """Each seat is the ego of its own env."""

    def __init__(self, settings: TrainSettings) -> None:
        super().__init__(settings)
        self._episodes = HookedEpisodes(
            self.task,
            settings.scenarios,
            settings.filter_settings,
            self.count,
            1,
            False,
            ForTraining().episodes,
        )

    def reset(self, rng: np.random.Generator) -> None:
        self._episodes.seed(training_seeds(rng, self.count))
        self.seen = self._reset(None, None)
        self.observations, self.ended = self._episodes.plain, self._episodes.ended

    def step(self, actions: NDArray) -> Step:
        driving = self.count - int(np.count_nonzero(self.ended))
        self.seen, decisions, scores = self._episodes.step(actions, restart=False)
        self.observations, self.ended = self._episodes.plain, self._episodes.ended
        self.tally.count(decisions, scores, driving, self.task)
        return Step(decisions, scores)

    def refill(self) -> NDArray[np.bool_]:
        changed, self.ended = self.ended, np.zeros(self.count, bool)
        if changed.any():
            self._reset(changed, self.seen)
        return changed

    def copy(self, sources: NDArray[np.intp]) -> None:
        self._episodes.copy_envs(sources)
        self.seen, self.observations = self.seen[sources], self._episodes.plain

    def _reset(self, chosen: Any, last: Any) -> NDArray[Any]:
        before, seen = self._episodes.starved, self._episodes.reset(chosen, last)
        self.tally.starved += self._episodes.starved - before
        return seen
