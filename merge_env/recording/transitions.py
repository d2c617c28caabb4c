"""A policy's episodes as arrays of transitions, in Minari's layout."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import Simulator
from merge_env.batch.task import Task
from merge_env.errors import InputError
from merge_env.policy.driver import Driver
from merge_env.policy.interface import GIVE_ENV
from merge_env.policy.rollout import Egos, Scorer, roll_out
from merge_env.policy.setting import Setting
from merge_env.policy.stand_in import Wrapper
from merge_env.sim.records import DRIVING, TIMEOUT, Records

_MEMORY = 100_000_000  # bytes, for the episodes that run at once
_STEP_BYTES = 200  # besides its observation
_MOST_ENVS, _GROWTH = 250, 8

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Player:
    """A policy in an env."""

    policy: Any
    wrapper: Wrapper | None
    setting: Setting
    actions: str  # "proposed" or "applied"

    @cached_property
    def task(self) -> Task:
        return self.setting.task()

    @property
    def max_steps(self) -> int:
        """Of the env, in an episode."""
        scenario = self.setting.scenario
        return math.ceil(scenario.steps(scenario.max_time) / self.task.steps)

    def driver(self) -> Driver:
        """It refuses a policy that does not fit."""
        driver, task = self.setting.driver(self.policy, self.wrapper), self.task
        if task.action and (self.actions == "applied" or not driver.task.action):
            raise InputError(
                f'A dataset with action="{task.action.name}" holds the actions that a policy '
                "chose from those. A built-in agent and the filter give accelerations instead."
            )
        if task.acting and self.actions == "applied":
            raise InputError(
                "The filter acts in every step of a held action and beyond its range, so no action "
                'of this env repeats what it applied. Leave out actions="applied": the mean over '
                'each decision is in infos["applied_action"].'
            )
        if task.acting and task.acting != driver.task.acting:
            if driver.task.acting or driver.task.action:
                raise InputError(f"This env cannot take the policy's actions. {GIVE_ENV}")
            driver.holder = task
        return driver

    def play(self, seeds: Sequence[int]) -> Iterator[Columns]:
        """Each seed's episode. A policy that does not fit is refused at once."""
        return self._in_groups(self.driver(), self.setting.task(), seeds)

    def _in_groups(self, driver: Driver, task: Task, seeds: Sequence[int]) -> Iterator[Columns]:
        """As many run at once as fit in memory, to judge by those before."""
        space = task.observation_space([self.setting.scenario])
        room = _MEMORY // (math.prod(space.shape) * space.dtype.itemsize + _STEP_BYTES)
        done, longest = 0, 1
        size = min(max(room // self.max_steps, 1), _MOST_ENVS)
        while group := seeds[done : done + size]:
            for observations, steps in self._run(driver, task, group):
                longest = max(longest, len(observations))
                yield self._laid_out(observations, steps)
            done += size
            size = min(max(room // longest, 1), _GROWTH * size, _MOST_ENVS)

    def _run(self, driver: Driver, task: Task, seeds: Sequence[int]) -> Iterator[tuple[Any, Any]]:
        _, scenario, settings, _ = self.setting
        episodes = Simulator().episodes(scenario, settings, len(seeds))
        egos = Egos(episodes, seeds, followers=bool(task))
        scorer = Scorer(egos, task, settings)
        # A hook must see each state once: it may remember, or add noise.
        its, ours = driver.task.observation, task.observation
        shared = its and ours and its.name == ours.name and driver.holder.steps == task.steps

        def look(envs: NDArray[np.intp]) -> tuple[NDArray[np.intp], Columns]:
            if ours is None:
                return envs, {"observations": egos.observations[envs]}
            seer = driver.task if shared else task
            return envs, {"observations": seer.observe(episodes.select(envs))}

        seen, steps = [], []
        for moment in roll_out(egos, driver, seeds):
            if decided := scorer.see(moment):
                envs, _, decisions, scores = decided
                chosen = driver.chosen if task.acting or task.action else moment.actions
                steps.append((envs, self._step(chosen, moment.actions, decisions, scores)))
                if shared:
                    seen.append((envs, {"observations": driver.seen}))
                seen.append(look(envs[scores["outcome"] != DRIVING]))
            if not shared and (decided or moment.moved is None):
                seen.append(look(moment.agents["road"].astype(np.intp)))
        return zip((one["observations"] for one in _by_env(seen)), _by_env(steps), strict=True)

    def _step(self, chosen: Any, controls: Any, decisions: Records, scores: Records) -> Columns:
        """`chosen` are the env's actions, and `controls` the core's in the last step."""
        parts = ("action", "lane")[: self.setting.scenario.action_size]
        flags = ("intervened", "infeasible", "refused")[: 1 + len(parts)]
        filtered, held = self.setting.filter.filtered, bool(self.task.acting)
        columns = {f"infos/{name}": decisions[name] & filtered for name in flags}
        for kind, known in (("proposed", held), ("applied", held or filtered)):
            own = [decisions[f"{kind}_{part}"] for part in parts]
            values = np.column_stack(own) if known else controls.clip(-1, 1)
            columns[f"infos/{kind}_action"] = values.reshape(len(scores), -1).astype(np.float32)
        if self.actions == "applied":
            chosen = columns["infos/applied_action"]
        elif not self.task.action:
            chosen = chosen.clip(-1, 1).reshape(len(scores), -1).astype(np.float32)
        outcomes = scores["outcome"]
        return columns | {
            **{f"infos/{name}": scores[name] for name in self.task.cost_keys},
            "actions": chosen,
            "rewards": scores["reward"],
            "terminations": (outcomes != DRIVING) & (outcomes != TIMEOUT),
            "truncations": outcomes == TIMEOUT,
        }

    def _laid_out(self, observations: NDArray[Any], steps: Columns) -> Columns:
        if len(steps["actions"]) == self.max_steps:
            steps["truncations"][-1] = True  # as the env's TimeLimit says, even of a merge
        for name in steps:
            if name.startswith("infos/"):  # which start with the reset's
                steps[name] = np.insert(steps[name], 0, 0, axis=0)
        return steps | {"observations": observations}


def _by_env(parts: list[tuple[NDArray[np.intp], Columns]]) -> Iterator[Columns]:
    """From rows in the order of time, each with its env, to each env's rows."""
    envs = np.concatenate([rows for rows, _ in parts])
    table = {name: np.concatenate([columns[name] for _, columns in parts]) for name in parts[0][1]}
    for rows in np.split(envs.argsort(kind="stable"), np.bincount(envs).cumsum()[:-1]):
        yield {name: values[rows] for name, values in table.items()}
