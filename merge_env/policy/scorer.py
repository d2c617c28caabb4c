"""The rewards and costs that an env would give for the steps of a roll-out."""

from typing import Any, NamedTuple

import numpy as np

from merge_env.batch.base import idle_actions
from merge_env.batch.hooked_fleet import find_again, trips_of
from merge_env.batch.infos import BatchInfos
from merge_env.batch.task import Task
from merge_env.hooks.selection import Selection
from merge_env.policy.rollout import Egos, Moment
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import DRIVING, Records
from merge_env.sim.step import Steps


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
