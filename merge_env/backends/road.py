"""One road whose vehicles another simulator moves."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from merge_env.backends import mirror
from merge_env.batch.base import idle_actions, new_steps
from merge_env.scenario import Scenario
from merge_env.sim.records import Records, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import compile_world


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

    def __init__(
        self,
        mover: Mover,
        scenario: Scenario,
        filters: Records,
        roads: Records,
        vehicles: Records,
        trips: Records,
        human_ego: bool = False,
    ) -> None:
        world, places = compile_world(scenario), len(vehicles)
        self._mover, self._scenario, params = mover, scenario, world.params.copy()
        params["road"]["human_ego"] = human_ego
        self.arrays = mirror.Mirror(
            params=params,
            replay=world.replay,
            bounds=world.bounds,
            filters=filters,
            roads=roads,
            vehicles=vehicles,
            motions=allocate(mirror.Motion, places),
            trips=trips,
            deadline=np.zeros(1),
        )
        steps = new_steps(idle_actions(scenario, 1))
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
    while roads := [road for road in roads if road.state == mirror.IDLE]:
        for road in roads:
            road.send()
        for road in roads:
            road.receive()
