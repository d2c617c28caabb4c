"""A fixed number of seats for a learner, each in some vehicle that is under way."""

import math
import operator
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import ForTraining
from merge_env.batch.fleet import FleetSize, fleet_size
from merge_env.batch.hooked_episodes import HookedEpisodes
from merge_env.batch.hooked_fleet import HookedFleet
from merge_env.batch.mixture import check_columns
from merge_env.batch.seating import Seating
from merge_env.batch.task import Task
from merge_env.limits import MAX_ARRIVALS
from merge_env.policy import PlanTracker
from merge_env.policy.trained import column_indices
from merge_env.scenario import Scenario
from merge_env.sim.records import COLLISION, DRIVING, Records, allocate
from merge_env.sim.world import compile_world
from train.learning.settings import TrainSettings

Observations: TypeAlias = NDArray[np.float32]
_FILLING_STEPS = 300  # in which a new fleet's roads fill up
_SPARE_VEHICLES = 1.3  # for each seat, so that a free seat finds one that has just entered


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


class Seats:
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


def training_seeds(rng: np.random.Generator, count: int) -> list[int]:
    """They are larger than any that `evaluate` draws, so no evaluation meets a training episode."""
    return rng.integers(2**53, 2**63, count).tolist()


class EgoSeats(Seats):
    """Each seat is the ego of its own env."""

    def __init__(self, settings: TrainSettings) -> None:
        super().__init__(settings)
        envs = settings.scenarios, settings.filter_settings, self.count
        self._episodes = HookedEpisodes(self.task, *envs, 1, False, ForTraining().episodes)

    def reset(self, rng: np.random.Generator) -> None:
        """Start new traffic."""
        self._episodes.seed(training_seeds(rng, self.count))
        self.seen = self._reset(None, None)
        self.observations, self.ended = self._episodes.plain, self._episodes.ended

    def step(self, actions: NDArray) -> Step:
        """Drive for one step of the env."""
        driving = self.count - int(np.count_nonzero(self.ended))
        self.seen, decisions, scores = self._episodes.step(actions, restart=False)
        self.observations, self.ended = self._episodes.plain, self._episodes.ended
        self.tally.count(decisions, scores, driving, self.task)
        return Step(decisions, scores)

    def refill(self) -> NDArray[np.bool_]:
        """Give each ended seat another vehicle. Returns the seats that have changed vehicle."""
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


class Traffic(NamedTuple):
    """A copy of all that is on each seat's road, humans included."""

    streams: NDArray[np.uint64]  # by road; it changes when the road starts anew
    vehicles: Records  # by road and place; an empty place has the id −1
    roads: NDArray[np.int64]  # by seat
    ids: NDArray[np.int64]


def _whole(records: Records) -> NDArray[np.void]:
    """A view without fields, which NumPy copies many times faster."""
    return records.view(f"V{records.itemsize}")


class Fleets(Seats):
    """The seats, split evenly among the scenarios."""

    def __init__(self, settings: TrainSettings) -> None:
        super().__init__(settings)
        for scenario in settings.other_scenarios:
            check_columns(scenario, compile_world(settings.scenario).columns)
        self._rows = np.array_split(np.arange(self.count), len(settings.scenarios))
        self._parts = [
            FleetSeats(self, scenario, len(rows))
            for scenario, rows in zip(settings.scenarios, self._rows, strict=True)
        ]

    def reset(self, rng: np.random.Generator) -> None:
        for part in self._parts:
            part.reset(rng)
        self._gather()

    def step(self, actions: NDArray) -> Step:
        steps = [p.step(actions[rows]) for p, rows in zip(self._parts, self._rows, strict=True)]
        self._gather()
        parts = zip(*steps, strict=True)
        return Step(*(np.concatenate([*map(_whole, one)]).view(one[0].dtype) for one in parts))

    def refill(self) -> NDArray[np.bool_]:
        changed = np.concatenate([part.refill() for part in self._parts])
        self._gather()
        return changed

    def traffic(self) -> list[Traffic]:
        return [part.traffic() for part in self._parts]

    def _gather(self) -> None:
        for name in ("observations", "seen", "ended"):
            setattr(self, name, np.concatenate([getattr(part, name) for part in self._parts]))


class FleetSeats:
    """One scenario's seats, which share roads on which the policy drives every vehicle.

    The number of vehicles varies and that of seats cannot. So the roads hold more vehicles than
    there are seats, `stand_in` drives the rest, and a free seat takes the one nearest its entry.
    """

    ended: NDArray[np.bool_]

    def __init__(self, seats: Seats, scenario: Scenario, count: int) -> None:
        self._all, self._scenario, self.count = seats, scenario, count
        self._size, self._ocbf = fleet_size(scenario), PlanTracker(scenario)
        (self._position,) = column_indices(["position"], scenario)
        if scenario.arrivals is None:
            self._size = FleetSize(MAX_ARRIVALS, 1)  # as good as endless

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._open(math.ceil(self.count / 4))

    def step(self, actions: NDArray) -> Step:
        seating, seats = self._seating, self._seating.taken()
        rows = seating.rows[seats]
        last, decisions, scores = self._drive(seating.actions(actions[seats], self._stand_in))

        step = Step(allocate(decisions.dtype, self.count), allocate(scores.dtype, self.count))
        for seated, driven in zip(step, (decisions, scores), strict=True):
            _whole(seated)[seats] = _whole(driven)[rows]
        over = self.ended[seats]
        self.observations[seats[over]] = self._fleet.last_plain[rows[over]]
        self.seen[seats[over]] = last[rows[over]]
        self._show(seats[~over])
        return step

    def refill(self) -> NDArray[np.bool_]:
        if len(self._batch) < self.count:
            self._open(2 * self._roads)
            return np.ones(self.count, bool)
        changed, self.ended = self.ended, np.zeros(self.count, bool)
        rows = self._seating.unseated()
        rows = rows[np.argsort(self._batch[rows, self._position], kind="stable")[: changed.sum()]]
        self._seating.take(changed, rows)
        self._show(changed)
        return changed

    def traffic(self) -> Traffic:
        roads = self._fleet.roads
        vehicles = self._fleet.vehicles[:, : roads["count"].max()]
        vehicles = _whole(vehicles).copy().view(vehicles.dtype)
        vehicles["id"][np.arange(vehicles.shape[1]) >= roads["count"][:, None]] = -1
        return Traffic(roads["key"].copy(), vehicles, *np.divmod(self._seating.names, 1 << 32))

    def _show(self, seats: NDArray[Any]) -> None:
        rows = self._seating.rows[seats]
        self.observations[seats], self.seen[seats] = self._batch[rows], self._seen[rows]

    def _stand_in(self, rows: Any) -> NDArray:
        if self._all.stand_in is None:
            return self._all.task.as_own(self._ocbf.act(self._batch[rows]), self._scenario)
        return self._all.stand_in(self._seen[rows])

    def _open(self, roads: int) -> None:
        """Fill at least so many roads. One for each seat is always enough: none is ever empty."""
        self._roads = min(roads, self.count)
        scenario, settings = self._scenario, self._all.settings.filter_settings
        self._fleet = HookedFleet(
            self._all.task, scenario, settings, training_seeds(self._rng, self._roads), self._size
        )
        self._seating, self.ended = Seating(self.count), np.ones(self.count, bool)
        self._observe()
        for _ in range(_FILLING_STEPS // self._all.task.steps):
            self._drive(self._stand_in(slice(None)))
        lack = _SPARE_VEHICLES * self.count / len(self._batch)
        if lack > 1 and self._roads < self.count:
            return self._open(math.ceil(1.1 * lack * self._roads))
        self.observations = np.empty_like(self._batch[: self.count])
        self.seen = self._all.task.blank(self.count)
        self.refill()

    def _drive(self, actions: NDArray) -> tuple[Observations, Records, Records]:
        last, decisions, scores = self._fleet.step(actions)
        self._all.tally.count(decisions, scores, len(scores), self._all.task)
        self.ended |= scores["outcome"][self._seating.rows] != DRIVING  # a free seat has ended
        self._seating.free(self.ended)
        self._observe()
        return last, decisions, scores

    def _observe(self) -> None:
        agents, self._seen = self._fleet.observe()
        # A replay may come to its end, and may then draw none but humans.
        while len(finished := np.flatnonzero(np.bincount(agents["road"], None, self._roads) == 0)):
            for road, seed in zip(finished, training_seeds(self._rng, len(finished)), strict=True):
                self._fleet.restart(int(road), seed)
            agents, self._seen = self._fleet.observe()
        self._batch = self._fleet.plain
        self._seating.follow(agents["road"] << 32 | agents["id"])
