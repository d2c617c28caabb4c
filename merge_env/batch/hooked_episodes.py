"""Ego episodes with a `Task`'s observation, reward and actions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.base import idle_actions, new_steps
from merge_env.batch.episodes import Episodes
from merge_env.batch.holding import Holding
from merge_env.batch.infos import BatchInfos
from merge_env.batch.mixture import Mixture
from merge_env.batch.outer import OuterFilter
from merge_env.batch.task import Task
from merge_env.batch.undo import Undo
from merge_env.checks import check_actions
from merge_env.hooks.selection import Parts, copied
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Decision, Records
from merge_env.sim.step import Steps


class HookedEpisodes(Mixture):
    """A `Mixture` that takes the task's actions, and returns its observations and scores.

    `plain` holds the core's observations, and `last_step` the last step of the core. Within a
    decision, `step_filter` acts in each step and the `watchers` are called after each.
    """

    plain: NDArray[np.float32]
    step_filter: OuterFilter | None = None

    def __init__(
        self, task: Task, scenarios: Sequence[Scenario], settings: FilterSettings, *options: Any
    ) -> None:
        self.task, self.width = task, len(task.columns(scenarios[0])) * task.compact
        self._observes = task.observation is not None and not task.compact
        self.has_hooks = self._observes or task.shapes or task.action is not None
        super().__init__(scenarios, settings, *options)
        self.infos = BatchInfos(scenarios[0], settings, task)
        self.last_step = new_steps(idle_actions(scenarios[0], self.count))
        self._seen = task.blank(self.count if self._observes else 0)
        self.undo, self.watchers = Undo(), list[Callable[[], Any]]()

    def choose(self, scenarios: Sequence[Scenario]) -> None:
        self.task.fit(scenarios)
        if self.task.observation:  # it may refuse them
            self.task.observation_space(scenarios)
        super().choose(scenarios)
        self.observation_space = self.task.observation_space(scenarios)

    @property
    def holds_in_core(self) -> bool:
        """Whether nothing in Python has to see the steps of a decision."""
        ours = all(type(part.episodes) is Episodes for part in self._parts)
        return ours and not (self.outer or self.has_drivers or self.step_filter or self.watchers)

    @property
    def has_drivers(self) -> bool:
        """Whether a scenario has a `driver_model`."""
        return any(part.episodes.drivers for part in self._parts)

    @property
    def _may_fail_midway(self) -> bool:
        """Whether a user's code runs in a step when a filter or the core has begun its work."""
        if self.has_drivers:
            return bool(self.task.terms or self.outer or self._only is None)
        return self.task.steps > 1 and self.outer is not None

    def reset(self, chosen: NDArray[np.bool_] | None = None, last: Any = None) -> NDArray[Any]:
        if not self._observes:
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
        self.plain, seen = plain, self._observe(chosen) if self._observes else plain
        self.started = True
        return seen

    def step(
        self, actions: Any, restart: bool, followers: bool = False
    ) -> tuple[NDArray[Any], Records, Records]:
        task = self.task
        if not self.started or not (self.has_hooks or self._may_fail_midway):
            return self._drive(actions, restart, followers)
        stepped = ~self.ended
        with self.undo.block(self.outer.hook if self.outer else None, *task.hooks):
            self._keep(~stepped & restart)
            followers |= self._observes or task.shapes  # they may look behind
            controls = self._controls(actions, stepped) if task.action else actions
            seen, decisions, scores = self._drive(controls, restart, followers)
            if task.shapes:
                ended = stepped & self.ended
                trips = self.trips(ended) if ended.any() else None
                info = self.infos.uniform(scores, decisions, trips)
                scores = task.shape(self.select(stepped), info, scores)
            return self._observe(stepped | restart) if self._observes else seen, decisions, scores

    def _drive(self, actions: Any, restart: bool, followers: bool) -> tuple[Any, Records, Records]:
        """One step of the core, or with the task's terms a decision."""
        if not (self.task.terms and self.started):
            decisions, scores = self._step_core(actions, restart, followers)
            self.last_step = Steps(actions, decisions, scores)
            return self.plain, decisions, scores
        outer = self.step_filter or self.outer
        checked = check_actions(actions, self.count, self.episodes_of(0).action_size)
        holding = self.task.hold(checked, outer.dtype if outer else Decision)
        self.last_step = holding.last_step
        if self.holds_in_core:
            self._step_core(holding, restart, followers)
        else:
            self._hold_stepwise(holding, restart, followers)
        return self.plain, holding.decisions, holding.totals

    def _hold_stepwise(self, holding: Holding, restart: bool, followers: bool) -> None:
        resting, actions = self.ended, self.episodes_of(0).new_actions()
        for done in range(self.task.steps + 1):
            parts = self.select(~self.ended)
            for rows, selection in parts:
                actions[rows] = holding.follow(rows, selection)
            if done == self.task.steps or (done and not parts):
                break
            filtered = self.step_filter(parts, actions) if self.step_filter else None
            decisions, scores = self._step_core(actions, False, followers)
            decisions = decisions if filtered is None else filtered
            for rows, selection in parts:
                step = Steps(actions[rows], decisions.take(rows), scores.take(rows))
                holding.add(rows, selection.scenario, step)
            for watcher in self.watchers:
                watcher()
        for rows, selection in self.select(~resting):
            holding.close(rows, selection.scenario)
        if restart and resting.any():
            Mixture.reset(self, resting, self.plain)

    def _step_core(self, actions: Any, restart: bool, followers: bool) -> tuple[Records, Records]:
        self.plain, decisions, scores = super().step(actions, restart, followers)
        if self.undo.is_open and not self.episodes_of(0).can_undo:
            self.undo.on_failure(setattr, self, "started", False)
        return decisions, scores

    def copy_envs(self, sources: NDArray[np.intp]) -> None:
        """Put each env e into the state of `sources[e]`, with what the hooks remember of it."""
        for part in self._parts:
            part.episodes.copy_envs(sources)
            part.here[:], part.opened[:] = part.here[sources], part.opened[sources]
        self.plain = self.plain[sources]
        self._seen = self._seen[sources] if self._observes else self._seen
        for hook in filter(None, (self.outer.hook if self.outer else None, *self.task.hooks)):
            hook.memory = copied(hook.memory, sources)

    def masks(self) -> NDArray[np.bool_]:
        """Which of the discrete actions each env can take."""
        parts, name = self.select(np.ones(self.count, bool)), self.settings.name
        masks = np.concatenate([self.task.masks(selection, name) for _, selection in parts])
        return masks[np.argsort(np.concatenate([rows for rows, _ in parts]))]

    def select(self, chosen: NDArray[np.bool_]) -> Parts:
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
        late = self.task.may_fail_late or self._may_fail_midway
        if self.undo.is_open and late and self.episodes_of(0).can_undo:
            self.undo.keep(self, "plain", "last_step", "_seen")
            self.keep(self.undo, restarting)
