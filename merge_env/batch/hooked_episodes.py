"""Ego episodes with a `Task`'s observation, reward and actions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.infos import BatchInfos
from merge_env.batch.mixture import Mixture
from merge_env.batch.task import Task
from merge_env.batch.undo import Undo
from merge_env.hooks.selection import Selection
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records


class HookedEpisodes(Mixture):
    """A `Mixture` that returns the task's observations. `plain` holds the built-in ones."""

    plain: NDArray[np.float32]
    controls: Any = None  # the last step's actions, as the core takes them

    def __init__(
        self, task: Task, scenarios: Sequence[Scenario], settings: FilterSettings, *options: Any
    ) -> None:
        self.task, self._hooked = task, bool(task)
        super().__init__(scenarios, settings, *options)
        self.infos = BatchInfos(scenarios[0], settings)
        self._seen = task.blank(self.count if task.observation else 0)
        self.undo = Undo()

    def choose(self, scenarios: Sequence[Scenario]) -> None:
        if self.task.observation:  # it may refuse them
            self.task.observation_space(scenarios)
        super().choose(scenarios)
        self.observation_space = self.task.observation_space(scenarios)

    def reset(self, chosen: NDArray[np.bool_] | None = None, last: Any = None) -> NDArray[Any]:
        if not self.task.observation:
            self.plain = super().reset(chosen, last)
            return self.plain
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        self._keep(chosen)
        seen = self.begin(super().reset(chosen, None if last is None else self.plain), chosen)
        if last is not None:
            last[chosen] = seen[chosen]
        return seen if last is None else last

    def begin(self, plain: NDArray[np.float32], chosen: NDArray[np.bool_]) -> NDArray[Any]:
        """The observations, once the chosen envs' episodes have been started."""
        self.started = False  # if the hook fails, there is no observation to act on
        self.plain, seen = plain, self._observe(chosen) if self.task.observation else plain
        self.started = True
        return seen

    def step(
        self, actions: Any, restart: bool, followers: bool = False
    ) -> tuple[NDArray[Any], Records, Records]:
        if not (self._hooked and self.started):
            self.plain, decisions, scores = super().step(actions, restart, followers)
            self.controls = actions
            return self.plain, decisions, scores
        task, stepped = self.task, ~self.ended
        with self.undo.block(self.outer.hook if self.outer else None, *task.hooks):
            self._keep(~stepped & restart)
            followers |= bool(task.observation or task.reward)  # they may look behind
            controls = self._controls(actions, stepped) if task.action else actions
            self.plain, decisions, scores = super().step(controls, restart, followers)
            self.controls = controls
            if not self.episodes_of(0).can_undo:
                self.undo.on_failure(setattr, self, "started", False)
            if task.reward:
                ended = stepped & self.ended
                trips = self.trips(ended) if ended.any() else None
                info = self.infos.uniform(scores, decisions, trips)
                for rows, selection in self.select(stepped):
                    task.shape(selection, info, scores, rows)
            seen = self._observe(stepped | restart) if task.observation else self.plain
        return seen, decisions, scores

    def masks(self) -> NDArray[np.bool_]:
        """Which of the discrete actions each env can take."""
        parts, name = self.select(np.ones(self.count, bool)), self.settings.name
        masks = np.concatenate([self.task.masks(selection, name) for _, selection in parts])
        return masks[np.argsort(np.concatenate([rows for rows, _ in parts]))]

    def select(self, chosen: NDArray[np.bool_]) -> list[tuple[NDArray[np.intp], Selection]]:
        """The chosen envs' indices and egos, scenario by scenario."""
        parts = ((episodes, np.flatnonzero(here)) for episodes, here in self._occupied(chosen))
        return [(rows, episodes.select(rows)) for episodes, rows in parts]

    def _controls(self, actions: Any, stepped: NDArray[np.bool_]) -> NDArray[np.float64]:
        episodes = self.episodes_of(0)
        chosen = self.task.check(actions, self.count, episodes.scenario)
        controls = episodes.new_actions()
        for rows, selection in self.select(stepped):
            controls[rows] = self.task.controls(selection, chosen[rows])
        return controls

    def _observe(self, chosen: NDArray[np.bool_]) -> NDArray[Any]:
        """The hook sees each state once. The other envs keep their last observations."""
        parts = self.select(chosen)
        if len(parts) == 1 and len(parts[0][0]) == self.count:
            seen = self.task.observe(parts[0][1])
        else:
            seen = self._seen.copy()
            for rows, selection in parts:
                seen[rows] = self.task.observe(selection)
        self._seen = seen
        return seen.copy()

    def _keep(self, restarting: NDArray[np.bool_]) -> None:
        if self.undo.is_open and self.task.may_fail_late and self.episodes_of(0).can_undo:
            self.undo.keep(self, "plain", "controls", "_seen")
            self.keep(self.undo, restarting)
