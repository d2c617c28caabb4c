"""What `Episodes` and `Fleet` call the core with: its arrays, and threads."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.checks import action_shape
from merge_env.errors import InputError
from merge_env.limits import MAX_STATE_BYTES
from merge_env.scenario import Scenario
from merge_env.sim.processor import CACHE_LINE
from merge_env.sim.records import Decision, Records, Score, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import World

# Compiled code does not notice Ctrl-C, so long work returns to Python after so many vehicle-steps.
WORK_PER_CALL = 5_000_000


def new_steps(actions: NDArray[np.float64]) -> Steps:
    return Steps(actions, allocate(Decision, len(actions)), allocate(Score, len(actions)))


def idle_actions(scenario: Scenario, count: int) -> NDArray[np.float64]:
    """Zeros, in the shape in which the core takes so many actions."""
    return np.zeros(action_shape(count, scenario.action_size))


def allocate_vehicles(world: World, *roads: int, room: str = "most_vehicles") -> Records:
    """Places for the vehicles of some roads; on each, as many as the `Params` field `room`."""
    places = int(world.params[room][0]) + 1  # a spare one, through which two change places
    if (size := math.prod(roads) * places * world.vehicle.itemsize) > MAX_STATE_BYTES:
        raise InputError(
            f"{roads[0]:,} envs with room for {places - 1:,} vehicles each would take "
            f"{size / 2**30:,.0f} GiB, and the limit is {MAX_STATE_BYTES / 2**30:g}. "
            "Use fewer envs, or a shorter road."
        )
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE  # so that a vehicle spans the fewest lines
    return memory[start : start + size].view(world.vehicle).reshape(*roads, places)


class Threads:
    """The caller's thread and `count` − 1 of its own, which end with it. The core frees the GIL.

    Numba's threads are not used: one pool serves the whole process there, and it survives neither
    a fork nor two callers at once.
    """

    def __init__(self, count: int) -> None:
        self.count = min(count, os.cpu_count() or 1)
        self._pool: ThreadPoolExecutor | None = None
        self._owner = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.count,)

    def share(self, function: Callable[..., int], parts: int, *arguments: Any) -> int:
        """Call `function(*arguments, start, end)` for each thread's share of the parts, and sum."""
        if self.count == 1:
            return function(*arguments, 0, parts)
        if self._pool is None or self._owner != os.getpid():  # a forked child has no threads
            self._pool, self._owner = ThreadPoolExecutor(self.count - 1), os.getpid()
        ends = [k * parts // self.count for k in range(self.count + 1)]
        others = [
            self._pool.submit(function, *arguments, *ends[k : k + 2]) for k in range(1, self.count)
        ]
        return function(*arguments, *ends[:2]) + sum(other.result() for other in others)
