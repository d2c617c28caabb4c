"""A copy of some roads, from which a step can be undone."""

import numpy as np
from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point
from merge_env.sim.processor import copy
from merge_env.sim.records import Records


class Backup:
    """`roads` has one axis and `vehicles` two. Only the vehicles that are there are copied."""

    def __init__(self, roads: Records, vehicles: Records) -> None:
        self.roads, self.vehicles = np.zeros_like(roads), np.zeros(vehicles.shape, vehicles.dtype)
        self._saved = np.zeros(len(roads), bool)

    def clear(self) -> None:
        self._saved[:] = False

    def save(self, roads: Records, vehicles: Records, chosen: NDArray[np.bool_]) -> None:
        """Keep the chosen roads as they are now, unless they have been saved since `clear`."""
        _copy_roads(self.vehicles, self.roads, vehicles, roads, chosen & ~self._saved)
        self._saved |= chosen

    def restore(self, roads: Records, vehicles: Records) -> None:
        _copy_roads(vehicles, roads, self.vehicles, self.roads, self._saved)


@entry_point
def _copy_roads(
    vehicles: Records, roads: Records, from_vehicles: Records, from_roads: Records, chosen: NDArray
) -> None:
    for e in range(len(chosen)):
        if chosen[e]:
            copy(roads[e], from_roads[e])
            for i in range(roads[e].count):
                copy(vehicles[e, i], from_vehicles[e, i])
