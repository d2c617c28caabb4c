"""A policy's episodes as arrays of transitions, in Minari's layout."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import Simulator
from merge_env.batch.episodes import Episodes
from merge_env.batch.infos import BatchInfos
from merge_env.batch.task import Task
from merge_env.errors import InputError
from merge_env.policy.driver import Driver, with_hooks
from merge_env.policy.rollout import Egos, Moment, roll_out
from merge_env.policy.stand_in import Wrapper
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import DRIVING, TIMEOUT, Records

_MEMORY = 100_000_000  # bytes, for the episodes that run at once
_STEP_BYTES = 200  # besides its observation
_MOST_ENVS, _GROWTH = 250, 8

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Player:
    """A policy in an env. `hooks` are the env's `TASK_OPTIONS`, and the policy's too."""

    policy: Any
    wrapper: Wrapper | None
    scenario: Scenario
    settings: FilterSettings
    hooks: dict[str, Any]
    actions: str  # "proposed" or "applied"

    def play(self, seeds: Sequence[int]) -> Iterator[Columns]:
        """Each seed's episode. A policy that does not fit is refused at once."""
        own = {name: hook for name, hook in self.hooks.items() if name != "reward"}
        policy, task = with_hooks(self.policy, **own), Task(**self.hooks)
        driver = Driver(policy, self.scenario, self.wrapper, self.settings.name)
        if task.action and (self.actions == "applied" or not driver.task.action):
            raise InputError(
                f'A dataset with action="{task.action.name}" holds the actions that a policy '
                "chose from those. A built-in agent and the filter give accelerations instead."
            )
        return self._in_groups(driver, task, seeds)

    def _in_groups(self, driver: Driver, task: Task, seeds: Sequence[int]) -> Iterator[Columns]:
        """As many run at once as fit in memory, to judge by those before."""
        space = task.observation_space([self.scenario])
        room = _MEMORY // (math.prod(space.shape) * space.dtype.itemsize + _STEP_BYTES)
        done, longest = 0, 1
        size = min(max(room // max_steps(self.scenario), 1), _MOST_ENVS)
        while group := seeds[done : done + size]:
            for observations, steps in self._run(driver, task, group):
                longest = max(longest, len(observations))
                yield self._laid_out(observations, steps)
            done += size
            size = min(max(room // longest, 1), _GROWTH * size, _MOST_ENVS)

    def _run(self, driver: Driver, task: Task, seeds: Sequence[int]) -> Iterator[tuple[Any, Any]]:
        episodes = Simulator().episodes(self.scenario, self.settings, len(seeds))
        egos = Egos(episodes, seeds, followers=bool(task))
        infos = BatchInfos(self.scenario, self.settings)
        # A hook must see each state once: it may remember, or add noise.
        its, ours = driver.task.observation, task.observation
        shared = its is not None and ours is not None and its.name == ours.name

        def look(envs: NDArray[np.intp]) -> tuple[NDArray[np.intp], Columns]:
            if ours is None:
                return envs, {"observations": egos.observations[envs]}
            seer = driver.task if shared else task
            return envs, {"observations": seer.observe(episodes.select(envs))}

        seen, steps = [], []
        for moment in roll_out(egos, driver, seeds):
            agents, _, moved, actions, decisions, scores, _ = moment
            if moved is not None:
                envs, ended = moved["road"].astype(np.intp), scores["outcome"] != DRIVING
                step = self._step(actions, decisions, scores)
                step["rewards"] = shaped_rewards(task, infos, episodes, moment)
                steps.append((envs, step | ({"chosen": driver.chosen} if task.action else {})))
                if shared:
                    seen.append((envs, {"observations": driver.seen}))
                seen.append(look(envs[ended]))
            if not shared:
                seen.append(look(agents["road"].astype(np.intp)))
        return zip((one["observations"] for one in _by_env(seen)), _by_env(steps), strict=True)

    def _step(self, actions: NDArray[Any], decisions: Records, scores: Records) -> Columns:
        proposed = applied = actions.clip(-1, 1).reshape(len(scores), -1)
        parts = ("action", "lane")[: self.scenario.action_size]
        flags = ("intervened", "infeasible", "refused")[: 1 + len(parts)]
        if filtered := self.settings.filtered:
            applied = np.column_stack([decisions[f"applied_{part}"] for part in parts])
        outcomes = scores["outcome"]
        return {f"infos/{name}": decisions[name] & filtered for name in flags} | {
            "infos/proposed_action": proposed.astype(np.float32),
            "infos/applied_action": applied.astype(np.float32),
            "infos/cost": scores["cost"],
            "terminations": (outcomes != DRIVING) & (outcomes != TIMEOUT),
            "truncations": outcomes == TIMEOUT,
        }

    def _laid_out(self, observations: NDArray[Any], steps: Columns) -> Columns:
        actions = steps.pop("chosen", steps[f"infos/{self.actions}_action"])
        if len(actions) == max_steps(self.scenario):
            steps["truncations"][-1] = True  # as the env's TimeLimit says, even of a merge
        for name in steps:
            if name.startswith("infos/"):  # which start with the reset's
                steps[name] = np.insert(steps[name], 0, 0, axis=0)
        return steps | {"observations": observations, "actions": actions}


def shaped_rewards(task: Task, infos: BatchInfos, episodes: Episodes, moment: Moment) -> NDArray:
    """What the egos earned in the step that led to a moment, after any reward hook."""
    if task.reward and moment.moved is not None:
        envs, trips = moment.moved["road"].astype(np.intp), episodes.trips(episodes.ended)
        info = infos.uniform(moment.scores, moment.decisions, trips[envs])
        task.shape(episodes.select(envs), info, moment.scores, slice(None))
    return moment.scores["reward"]


def _by_env(parts: list[tuple[NDArray[np.intp], Columns]]) -> Iterator[Columns]:
    """From rows in the order of time, each with its env, to each env's rows."""
    envs = np.concatenate([rows for rows, _ in parts])
    table = {name: np.concatenate([columns[name] for _, columns in parts]) for name in parts[0][1]}
    for rows in np.split(envs.argsort(kind="stable"), np.bincount(envs).cumsum()[:-1]):
        yield {name: values[rows] for name, values in table.items()}


def max_steps(scenario: Scenario) -> int:
    return scenario.steps(scenario.max_time)
