"""A batch of ego episodes: the arrays behind every single-agent env and behind `evaluate`."""

import os
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from merge_env.checks import check_actions, check_flow, check_seed, check_traffic
from merge_env.errors import check_count
from merge_env.limits import MAX_ENVS
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim import ego
from merge_env.sim.params import compile_world, pack_filter, seed_key
from merge_env.sim.records import Decision, Records, Road, Score, Trip, Vehicle, allocate

_threads_owner: int | None = None  # the process in which Numba's threads were started
_threads_set = 0  # telling Numba at every step would cost as much as ten envs


class Episodes:
    """`count` independent envs. Every array that a method returns is new."""

    def __init__(
        self, scenario: Scenario, settings: FilterSettings, count: int, threads: int = 1
    ) -> None:
        self.count = check_count("num_envs", count, high=MAX_ENVS)
        self.threads = check_count("num_threads", threads)
        check_traffic(scenario)
        self.world = compile_world(scenario)
        self.filters = pack_filter(settings)
        self.roads = allocate(Road, count, 2)
        self.vehicles = allocate(Vehicle, count, 2, self.world.capacity)
        self.ended = np.ones(count, bool)
        self.started = False
        self.roads["key"] = np.random.default_rng().integers(2**64, size=(count, 2), dtype="u8")

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Give each env the stream of its seed. For None it keeps the one it has."""
        streams = self.roads[:, ego.STREAM]
        checked = [None if seed is None else check_seed(seed) for seed in seeds]
        for e, seed in enumerate(checked):
            if seed is not None:
                streams[e] = np.zeros((), streams.dtype)
                streams["key"][e] = seed_key(seed)

    def new_observations(self) -> NDArray[np.float32]:
        return np.empty((self.count, self.world.bounds.shape[1]), np.float32)

    def reset(
        self, chosen: NDArray[np.bool_] | None = None, last: NDArray[np.float32] | None = None
    ) -> NDArray[np.float32]:
        """Start the next episode of the chosen envs, or of all, and observe every env.

        Given the `last` observations, it updates those in place and so saves the other rows' work.
        """
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        observations = self.new_observations() if last is None else last
        params, replay, bounds, _ = self.world
        state = self.roads, self.vehicles
        self.started = False  # a gridlocked env has no ego to step
        check_flow(
            ego.reset_envs(params, replay, bounds, *state, chosen, last is None, observations)
        )
        self.ended[chosen] = False
        self.started = True
        return observations

    def step(self, actions: Any, restart: bool) -> tuple[NDArray[np.float32], Records, Records]:
        """Observations, `Decision`s and `Score`s. An env that had ended restarts or rests."""
        if not self.started:
            raise ResetNeeded("Call reset() before step().")
        flat = check_actions(actions, self.count)
        params, replay, bounds, _ = self.world
        results = (
            self.new_observations(),
            allocate(Decision, self.count),
            allocate(Score, self.count),
        )
        state = self.roads, self.vehicles, self.ended
        work = self.count, restart, params, self.filters, replay, bounds, *state, flat, *results
        if (threads := _usable_threads(self.threads)) > 1:
            check_flow(ego.step_envs_on_threads(threads, *work))
        else:
            check_flow(ego.step_envs(*work))
        return results

    def trips(self, chosen: NDArray[np.bool_]) -> Records:
        """The ego's `Trip` so far in each chosen env, and zeros in the others."""
        trips = allocate(Trip, self.count)
        ego.copy_trips(self.roads, self.vehicles, chosen, trips)
        return trips


def _usable_threads(wanted: int) -> int:
    """How many threads this process can step on, with Numba set to as many."""
    global _threads_owner, _threads_set
    threads = min(wanted, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads == 1:
        return 1
    _threads_owner = _threads_owner or os.getpid()
    if _threads_owner != os.getpid():  # GNU OpenMP's threads do not survive a fork
        return 1
    if threads != _threads_set:
        numba.set_num_threads(threads)
        _threads_set = threads
    return threads
