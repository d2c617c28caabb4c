"""`Episodes` and `Fleet` on roads whose vehicles another simulator moves."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.backends import mirror
from merge_env.backends.road import MirroredRoad, Mover, run_idle
from merge_env.batch.base import check_flow
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.checks import check_seed
from merge_env.errors import InputError
from merge_env.policy import Driver
from merge_env.policy.rollout import roll_out
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE, STREAM
from merge_env.sim.records import Records, Trip, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import seed_key


class MirroredEpisodes(Episodes):
    """An env for each mover. With `human_ego`, a reset lets the mover drive the whole trip."""

    can_undo = False

    def __init__(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        movers: Sequence[Mover],
        human_ego: bool = False,
    ) -> None:
        super().__init__(scenario, settings, len(movers))
        self.mirrored = [
            MirroredRoad(
                mover,
                scenario,
                self.arrays.filters,
                self.roads[e, EPISODE:],
                self.vehicles[e, EPISODE],
                allocate(Trip, 1),
                human_ego,
            )
            for e, mover in enumerate(movers)
        ]

    def reset(
        self, chosen: NDArray[np.bool_] | None = None, last: NDArray[np.float32] | None = None
    ) -> NDArray[np.float32]:
        self.started = False
        self._start(np.arange(self.count) if chosen is None else np.flatnonzero(chosen))
        self.started = True
        observations = self.new_observations() if last is None else last
        self.observe(observations)
        return observations

    def step_into(
        self, steps: Steps, observations: NDArray[np.float32], restart: bool, followers: bool
    ) -> None:
        running, resting = np.flatnonzero(~self.ended), np.flatnonzero(self.ended)
        self.started = False  # after an interruption, the core and the movers are out of step
        for e in running:
            self.mirrored[e].send(_rows(steps, e, e + 1), observations[e : e + 1])
        for e in running:
            self.mirrored[e].receive()
            self.ended[e] = self.mirrored[e].state == mirror.OVER
        if restart:
            self._start(resting)
        self.started = True
        self.observe(observations)

    def observe(self, observations: NDArray[np.float32]) -> None:
        for road, observation in zip(self.mirrored, observations, strict=True):
            mirror.observe_ego(road.arrays, observation)

    def place(self, scene: Records) -> NDArray[np.float32]:
        raise InputError('A hand-set scene needs simulator="builtin".')

    def _start(self, envs: NDArray[np.intp]) -> None:
        """An ego that is hit before the policy has driven it makes way for the next episode's."""
        while len(envs):
            roads = [self.mirrored[e] for e in envs]
            for e, road in zip(envs, roads, strict=True):
                road.begin(mirror.open_episode(road.arrays, self.roads[e, STREAM:]))
            run_idle(roads)
            check_flow(sum(road.state == mirror.GRIDLOCKED for road in roads))
            self.ended[envs] = [road.state == mirror.OVER for road in roads]
            envs = envs[self.roads["ego_index"][envs, EPISODE] < 0]


class MirroredFleet(Fleet):
    """A stream for each mover and its seed."""

    def __init__(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize,
        movers: Sequence[Mover],
    ) -> None:
        self._scenario, self._movers = scenario, movers
        self.mirrored: list[MirroredRoad] = []
        super().__init__(scenario, settings, seeds, size)

    def restart(self, road: int, seed: int) -> None:
        self.roads["key"][road] = seed_key(check_seed(seed))
        arrays = self.arrays.filters, self.roads[road:], self.vehicles[road], self.trips[road]
        mirrored = MirroredRoad(self._movers[road], self._scenario, *arrays)
        self.mirrored[road : road + 1] = [mirrored]
        mirrored.begin(mirror.open_stream(mirrored.arrays, sum(self.size)))
        self._settle()
        self._rows = -1

    def step_into(self, steps: Steps, last_observations: NDArray[np.float32]) -> None:
        busy, first = [e for e, road in enumerate(self.mirrored) if road.state == mirror.BUSY], 0
        for e in busy:
            end = first + int(self.traffic(e)["driven"].sum())
            self.mirrored[e].send(_rows(steps, first, end), last_observations[first:end])
            first = end
        for e in busy:
            self.mirrored[e].receive()
        self._settle()

    def run_ocbf(self) -> None:
        deque(roll_out(self, Driver("ocbf", self._scenario), range(len(self.roads))), maxlen=0)

    def _settle(self) -> None:
        run_idle(self.mirrored)
        check_flow(sum(road.state == mirror.GRIDLOCKED for road in self.mirrored))


def _rows(steps: Steps, first: Any, end: Any) -> Steps:
    return Steps(*(column[first:end] for column in steps))
