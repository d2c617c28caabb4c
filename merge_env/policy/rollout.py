"""The one loop in which a policy drives egos or fleets to their end, and what its steps earn."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.base import idle_actions
from merge_env.batch.episodes import Episodes
from merge_env.batch.holding import Holding
from merge_env.batch.hooked_fleet import find_again, trips_of
from merge_env.batch.infos import BatchInfos
from merge_env.batch.task import Task
from merge_env.hooks.selection import Selection
from merge_env.policy.driver import Driver
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import DRIVING, Agent, Records, allocate
from merge_env.sim.step import Steps


class Moment(NamedTuple):
    """The vehicles under way, and the step that led here, with a row for each that took it."""

    agents: Records
    observations: NDArray[np.float32]
    moved: Records | None = None  # this and the rest are None at the start
    actions: Any = None
    decisions: Any = None
    scores: Any = None


class Egos:
    """The first episode of each seed, stepped as a `Fleet` is. An ego's `road` is its env."""

    def __init__(
        self,
        episodes: Episodes,
        seeds: Sequence[int],
        scene: Records | None = None,
        followers: bool = False,
    ) -> None:
        self.episodes, self.scenario, self.followers = episodes, episodes.scenario, followers
        episodes.seed(seeds)
        # Of every env, so also the last of an episode that has just ended.
        self.observations = episodes.reset() if scene is None else episodes.place(scene)[None]

    def observe(self) -> tuple[Records, NDArray[np.float32]]:
        running = self._running = np.flatnonzero(~self.episodes.ended)
        agents = allocate(Agent, len(running))
        agents["road"] = running
        return agents, self.observations[running]

    def select(self) -> Selection:
        return self.episodes.select(self._running)

    def step(self, actions: NDArray[Any]) -> tuple[Records, Records]:
        padded = np.zeros((self.episodes.count, *actions.shape[1:]), actions.dtype)
        padded[self._running] = actions
        self.observations, decisions, scores = self.episodes.step(padded, False, self.followers)
        return decisions.take(self._running), scores.take(self._running)


def roll_out(
    roads: Any, driver: Driver, seeds: Sequence[int], goes_on: Callable[[], bool] = lambda: False
) -> Iterator[Moment]:
    """Drive `Egos` or a `Fleet`, which stand still at each moment. A moment is a step of `dt`.

    The last moment is the first without agents, unless `goes_on` says that more is to come.
    """
    keys, moment = np.array(seeds), Moment(*roads.observe())
    if driver.task.observation and isinstance(roads, Egos):
        roads.followers = True  # the hook may look behind
    yield moment
    task, driven = driver.holder, 0
    holding: Holding | None = None
    while len(agents := moment.agents) or goes_on():
        actions = np.zeros(0)
        if len(agents):
            selection = roads.select() if task or driver.task else None
            if driven % task.steps == 0:
                actions = driver(moment.observations, keys[agents["road"]], agents["id"], selection)
                holding = task.hold(actions) if task.terms else None
            if holding and selection:
                actions = holding.follow(holding.rows_of(selection), selection)
            driven += 1
        decisions, scores = roads.step(actions)[-2:]
        moment = Moment._make((*roads.observe(), agents, actions, decisions, scores))
        yield moment


class Decided(NamedTuple):
    """One step of the env, with a row for each vehicle that was under way at its start."""

    road: Any
    number: Any  # each vehicle's place in the order of arrival
    decisions: Records
    scores: Records  # after the task's hooks


class Scorer:
    """Adds steps up to a task's decisions, also for an agent that acts more often than that."""

    def __init__(self, roads: Any, task: Task, settings: FilterSettings) -> None:
        """`roads` are `Egos` or a `Fleet`, before their first step. The task is fitted."""
        self._roads, self._task, self._steps = roads, task, 0
        self._infos = BatchInfos(roads.scenario, settings, task)
        if task.shapes and isinstance(roads, Egos):
            roads.followers = True  # a hook may look behind

    def see(self, moment: Moment) -> Decided | None:
        """Give it every moment. It returns the decision that ends there, if one does."""
        task, now, decided = self._task, self._roads.select(), None
        if moment.moved is not None:
            self._steps += 1
            if task.terms:
                step = Steps(moment.actions, moment.decisions, moment.scores)
                self._holding.add(self._rows, now.scenario, step)
                self._follow(now)
            if self._steps == task.steps or not len(now.road):
                decided = self._close(moment)
        if decided or moment.moved is None:
            self._road = moment.agents["road"].astype(np.intp)
            self._begin(now)
        return decided

    def _begin(self, now: Selection) -> None:
        self._steps, self._before, self._number = 0, now, now.read("number")
        if self._task.shapes and not isinstance(self._roads, Egos):  # a fleet's vehicle may leave
            self._before = now._replace(roads=now.roads.copy(), vehicles=now.vehicles.copy())
        if self._task.terms:
            dtype = self._infos.blank(0)[0].dtype
            self._holding = self._task.hold(idle_actions(now.scenario, len(now.road)), dtype)
            self._follow(now)

    def _follow(self, now: Selection) -> None:
        self._rows = self._holding.rows_of(now)
        self._holding.follow(self._rows, now)

    def _close(self, moment: Moment) -> Decided:
        task, roads, before, road = self._task, self._roads, self._before, self._road
        decisions, scores = moment.decisions, moment.scores
        if task.terms:
            self._holding.close(np.arange(len(before.road)), before.scenario)
            decisions, scores = self._holding.decisions, self._holding.totals
        if task.shapes:
            if isinstance(roads, Egos):
                parts: Any = [(slice(None), roads.episodes.select(road))]
                trips = roads.episodes.trips(roads.episodes.ended)[road]
            else:
                parts = find_again(roads, before, task.steps)
                trips = trips_of(roads, parts, scores["outcome"] != DRIVING)
            scores = task.shape(parts, self._infos.uniform(scores, decisions, trips), scores)
        return Decided(road, self._number, decisions, scores)
