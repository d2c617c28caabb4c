"""The one loop in which a policy drives: a batch of egos, or of fleets, to its end."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.episodes import Episodes
from merge_env.batch.holding import Holding
from merge_env.hooks.selection import Selection
from merge_env.policy.driver import Driver
from merge_env.sim.records import Agent, Records, allocate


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
