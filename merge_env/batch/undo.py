"""Undoing a step in which a user's hook has failed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.hooks.hook import Hook
from merge_env.sim.compiler import entry_point
from merge_env.sim.processor import copy
from merge_env.sim.records import Records


class Undo:
    """Within `block()`, whoever is about to change something asks to keep it first.

    If the block fails, all that was kept is put back. Outside a block nothing is kept.
    """

    def __init__(self) -> None:
        self._notes: list[tuple[Any, ...]] | None = None
        self._backups: set[Backup] = set()

    @property
    def is_open(self) -> bool:
        return self._notes is not None

    @contextmanager
    def block(self, *hooks: Hook | None) -> Iterator[None]:
        """It keeps the hooks' memories. A block inside another is undone with that one."""
        outermost = not self.is_open
        notes = self._notes = [] if self._notes is None else self._notes
        for hook in filter(None, hooks):
            self.keep(hook, "memory")
        try:
            yield
        except BaseException:
            for restore, *arguments in reversed(notes) if outermost else ():
                restore(*arguments)
            raise
        finally:
            if outermost:
                self._notes, self._backups = None, set()

    def on_failure(self, restore: Callable[..., Any], *arguments: Any) -> None:
        if self._notes is not None:
            self._notes.append((restore, *arguments))

    def keep(self, owner: Any, *names: str) -> None:
        """Attributes that will be assigned to."""
        for name in names:
            self.on_failure(setattr, owner, name, getattr(owner, name))

    def keep_values(self, *arrays: NDArray[Any]) -> None:
        """Arrays that will be changed in place."""
        for array in arrays if self.is_open else ():
            self.on_failure(np.copyto, array, array.copy())

    def keep_roads(self, backup: "Backup", roads: Records, vehicles: Records, chosen: Any) -> None:
        """Within a block: the chosen roads, unless it has kept them already."""
        if backup not in self._backups:
            backup.saved[:] = False
            self._backups.add(backup)
            self.on_failure(backup.restore, roads, vehicles)
        backup.save(roads, vehicles, chosen)


class Backup:
    """`roads` has one axis and `vehicles` two. Only the vehicles that are there are copied."""

    def __init__(self, roads: Records, vehicles: Records) -> None:
        self.roads, self.vehicles = np.zeros_like(roads), np.zeros(vehicles.shape, vehicles.dtype)
        self.saved = np.zeros(len(roads), bool)

    def save(self, roads: Records, vehicles: Records, chosen: NDArray[np.bool_]) -> None:
        new = np.flatnonzero(chosen & ~self.saved)
        copy_roads(self.vehicles, self.roads, new, vehicles, roads, new)
        self.saved |= chosen

    def restore(self, roads: Records, vehicles: Records) -> None:
        saved = np.flatnonzero(self.saved)
        copy_roads(vehicles, roads, saved, self.vehicles, self.roads, saved)


@entry_point
def copy_roads(
    vehicles: Records,
    roads: Records,
    targets: NDArray,
    from_vehicles: Records,
    from_roads: Records,
    sources: NDArray,
) -> None:
    for k in range(len(targets)):
        copy(roads[targets[k]], from_roads[sources[k]])
        for i in range(from_roads[sources[k]].count):
            copy(vehicles[targets[k], i], from_vehicles[sources[k], i])
