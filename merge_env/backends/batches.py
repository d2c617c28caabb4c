"""`Episodes` and `Fleet` on roads whose vehicles another simulator moves."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from merge_env.backends import mirror
from merge_env.batch.base import idle_actions, new_steps
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet
from merge_env.batch.traffic_checks import check_flow
from merge_env.checks import check_seed
from merge_env.errors import InputError
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE, STREAM
from merge_env.sim.records import Records, Trip, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import seed_key


class Mover(Protocol):
    """Moves the vehicles of one road. It learns from their `Motion`s who has come and gone."""

    def begin(self, scenario: Scenario, seed: int) -> None:
        """Start on an empty road."""

    def send(self, motions: Records) -> None:
        """Begin a step. Other roads' movers may work until `receive`."""

    def receive(self, motions: Records) -> None:
        """Write the step's result into the same `motions`."""

    def close(self) -> None: ...


class MirroredRoad:
    """A `Mover` and the core's view of its road, which is a part of a batch's arrays."""

    def __init__(self, mover: Mover, batch: Any, *own: Records, human_ego: bool = False) -> None:
        """`own` are its part of the batch's roads, vehicles and trips."""
        (roads, vehicles, trips), world = own, batch.world
        self._mover, self._scenario, params = mover, batch.scenario, world.params.copy()
        params["road"]["human_ego"] = human_ego
        self.arrays = mirror.Mirror(
            params=params,
            replay=world.replay,
            bounds=world.bounds,
            filters=batch.arrays.filters,
            roads=roads,
            vehicles=vehicles,
            motions=allocate(mirror.Motion, len(vehicles)),
            trips=trips,
            deadline=np.zeros(1),
        )
        steps = new_steps(idle_actions(batch.scenario, 1))
        self._unused = steps, np.empty((1, len(world.columns)), np.float32)
        self.state = mirror.OVER

    def begin(self, state: int) -> None:
        """Start the mover, once a kernel of `mirror` has opened the road."""
        self.state = state
        self._mover.begin(self._scenario, int(self.arrays.roads["key"][0]))

    def send(self, steps: Steps | None = None, observations: NDArray | None = None) -> None:
        """Begin a step. It needs rows only if the policy has vehicles to drive."""
        self._rows = self._unused if steps is None else (steps, observations)
        self._motions = self.arrays.motions[: mirror.ask(self.arrays, self._rows[0])]
        self._mover.send(self._motions)

    def receive(self) -> None:
        self._mover.receive(self._motions)
        self.state = mirror.follow(self.arrays, *self._rows)


def run_idle(roads: Sequence[MirroredRoad]) -> None:
    """Step the roads side by side, through the time in which the policy has nobody to drive."""
    while idle := [road for road in roads if road.state == mirror.IDLE]:
        for road in idle:
            road.send()
        for road in idle:
            road.receive()
    check_flow(sum(road.state == mirror.GRIDLOCKED for road in roads))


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
        self.mirrored: list[MirroredRoad] = []
        for e, mover in enumerate(movers):
            own = self.roads[e, EPISODE:], self.vehicles[e, EPISODE], allocate(Trip, 1)
            self.mirrored.append(MirroredRoad(mover, self, *own, human_ego=human_ego))

    def reset_into(self, chosen: NDArray[np.bool_], observations: Any, blank: bool) -> None:
        self._start(np.flatnonzero(chosen))
        self.observe(observations)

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
            self.ended[envs] = [road.state == mirror.OVER for road in roads]
            envs = envs[self.roads["ego_index"][envs, EPISODE] < 0]


class MirroredFleet(Fleet):
    """A stream for each mover. The other arguments are those of `Fleet`."""

    def __init__(self, movers: Sequence[Mover], *arguments: Any) -> None:
        self._movers = movers
        self.mirrored: list[MirroredRoad] = []
        super().__init__(*arguments)

    def restart(self, road: int, seed: int) -> None:
        self.roads["key"][road] = seed_key(check_seed(seed))
        own = self.roads[road:], self.vehicles[road], self.trips[road]
        mirrored = MirroredRoad(self._movers[road], self, *own)
        self.mirrored[road : road + 1] = [mirrored]
        mirrored.begin(mirror.open_stream(mirrored.arrays, sum(self.size)))
        run_idle(self.mirrored)
        self._rows = -1

    def step_into(self, steps: Steps, last_observations: NDArray[np.float32]) -> None:
        busy, first = [e for e, road in enumerate(self.mirrored) if road.state == mirror.BUSY], 0
        for e in busy:
            end = first + int(self.traffic(e)["driven"].sum())
            self.mirrored[e].send(_rows(steps, first, end), last_observations[first:end])
            first = end
        for e in busy:
            self.mirrored[e].receive()
        run_idle(self.mirrored)

    def run_ocbf(self) -> None:
        raise RuntimeError("Compiled code cannot call another simulator.")


def _rows(steps: Steps, first: Any, end: Any) -> Steps:
    return Steps(*(column[first:end] for column in steps))
