"""A fleet with a `Task`'s observation, reward and actions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.base import idle_actions, new_steps
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.batch.infos import BatchInfos
from merge_env.batch.task import Task
from merge_env.batch.undo import Backup, Undo
from merge_env.checks import check_actions
from merge_env.hooks.selection import Parts, Selection
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import DRIVING, Decision, Records, Trip, allocate
from merge_env.sim.step import Steps


class HookedFleet(Fleet):
    """It returns the task's observations, and `plain` and `last_plain` hold the built-in ones.

    A vehicle may leave the road in the step that ends its trip. The hooks then see it as it was
    before that step, or that decision. `last_step` and `watchers` are as in `HookedEpisodes`.
    """

    plain: NDArray[np.float32]
    last_plain: NDArray[np.float32]

    def __init__(
        self,
        task: Task,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize,
    ) -> None:
        self.task, self.observation_space = task, task.observation_space([scenario])
        task.fit([scenario])
        self._infos = BatchInfos(scenario, settings, task)
        self._restarted: set[int] = set()  # the roads that the hook has not observed yet
        self._seen, self._seen_roads = task.blank(0), np.zeros(0, np.int64)
        super().__init__(scenario, settings, seeds, size)
        self._backup = Backup(self.roads, self.vehicles) if task or self.drivers else None
        self.last_step = new_steps(idle_actions(scenario, 0))
        self.undo, self.watchers = Undo(), list[Callable[[], Any]]()

    def restart(self, road: int, seed: int) -> None:
        super().restart(road, seed)
        self._restarted.add(int(road))

    def observe(self) -> tuple[Records, NDArray[Any]]:
        agents, self.plain = super().observe()
        if not self.task.observation:
            return agents, self.plain
        if restarted := list(self._restarted):
            new, seen = np.isin(agents["road"], restarted), self.task.blank(len(agents))
            seen[~new] = self._seen[~np.isin(self._seen_roads, restarted)]
            seen[new] = self.task.observe(self.select().only(new))
            self._seen, self._seen_roads, self._restarted = seen, agents["road"], set()
        return agents, self._seen.copy()

    def step(self, actions: Any) -> tuple[NDArray[Any], Records, Records]:
        """The actions are as `task.controls` gives them."""
        task = self.task
        drivers = self.drivers.hook if self.drivers else None
        if self._backup is None or not (task.observation or task.shapes or task.terms or drivers):
            decisions, scores = self._drive(actions)
            return self.last_plain, decisions, scores
        before = self.select()._replace(roads=self._backup.roads, vehicles=self._backup.vehicles)
        with self.undo.block(self.outer.hook if self.outer else None, drivers, *task.hooks):
            self.undo.keep(self, "_rows", "last_step")
            everywhere = np.ones(len(self.roads), bool)
            self.undo.keep_roads(self._backup, self.roads, self.vehicles, everywhere)
            decisions, scores = self._drive(actions)
            parts, over = find_again(self, before, task.steps), scores["outcome"] != DRIVING
            if task.shapes:
                info = self._infos.uniform(scores, decisions, trips_of(self, parts, over))
                scores = task.shape(parts, info, scores)
            if not task.observation:
                return self.last_plain, decisions, scores
            last = task.blank(len(scores))
            for rows, selection in parts:
                last[rows[over[rows]]] = task.observe(selection.only(over[rows]))
            now = self.select()
            self._seen, self._seen_roads = task.observe(now), now.road
        return last, decisions, scores

    def _drive(self, actions: Any) -> tuple[Records, Records]:
        """One step of the core, or with the task's terms a decision."""
        if not self.task.terms or self._rows <= 0:
            self.last_plain, decisions, scores = super().step(actions)
            self.last_step = Steps(actions, decisions, scores)
            return decisions, scores
        checked = check_actions(actions, self._rows, self.scenario.action_size)
        holding = self.task.hold(checked, self.outer.dtype if self.outer else Decision)
        self.last_step, self.last_plain = holding.last_step, self._new_observations(self._rows)
        for done in range(self.task.steps + 1):
            rows = holding.rows_of(selection := self.select())
            controls = holding.follow(rows, selection)
            if done == self.task.steps or not len(rows):
                break
            self._rows = len(rows)
            last, decisions, scores = super().step(controls)
            holding.add(rows, self.scenario, Steps(controls, decisions, scores))
            self.last_plain[rows[rows >= 0]] = last[rows >= 0]
            for watcher in self.watchers:
                watcher()
        holding.close(np.arange(len(checked)), self.scenario)
        return holding.decisions, holding.totals


def find_again(fleet: Fleet, before: Selection, steps: int) -> Parts:
    """The rows of the last step with their vehicles: first those that have left, or run on."""
    roads = fleet.roads[before.road]
    places = np.arange(fleet.roads["count"].max(initial=1))
    same = fleet.vehicles["id"][before.road, : len(places)] == before.read("id")[:, None]
    same &= places < roads["count"][:, None]
    here = same.any(1) & (roads["step"] == before.roads["step"][before.road] + steps)
    now = before._replace(roads=fleet.roads, vehicles=fleet.vehicles, place=same.argmax(1))
    return [
        (np.flatnonzero(~here), before.only(~here)),
        (np.flatnonzero(here), now.only(here)._replace(whole=True)),
    ]


def trips_of(fleet: Fleet, parts: Parts, over: NDArray) -> Records:
    """The finished trips. One that is not measured, and has left, lacks its last step."""
    trips = allocate(Trip, len(over))
    for rows, selection in parts:
        ended, rows = selection.only(over[rows]), rows[over[rows]]
        trips[rows], column = ended.read("trip"), ended.read("number") - fleet.size.warmup
        trips[rows[column >= 0]] = fleet.trips[ended.road[column >= 0], column[column >= 0]]
    return trips
