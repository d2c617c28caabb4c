"""What a hook keeps about each vehicle from one step to the next."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.hooks.selection import Selection

# By the hook's own key: the vehicles' names in order, and a row for each. It is never changed in
# place, so whoever holds an earlier one can undo a step.
Memory: TypeAlias = dict[str, tuple[NDArray[np.int64], NDArray[Any]]]


class Recall:
    """One call's use of a memory. A trip that has at most `first` steps behind it is new."""

    def __init__(self, memory: Memory, selection: Selection, first: int = 0) -> None:
        self._memory, self._selection, self._first = memory, selection, first
        self._lent: dict[str, NDArray[Any]] = {}

    def lend(self, key: str, initial: ArrayLike) -> NDArray[Any]:
        if key not in self._lent:
            names, start = self._selection.names(), np.asarray(initial)
            rows = self._lent[key] = np.repeat(start[None], len(names), axis=0)
            known, stored = self._memory.get(key, ((), ()))
            if len(known):
                places = np.searchsorted(known, names).clip(max=len(known) - 1)
                old = (known[places] == names) & ~self._new()
                rows[old] = stored[places[old]]
        return self._lent[key]

    def afterwards(self) -> Memory:
        """The memory with the changes to what was lent."""
        if not (self._memory or self._lent):
            return self._memory
        names, memory = self._selection.names(), {}
        for key in self._memory.keys() | self._lent.keys():
            parts = [(names, self._lent[key])] if key in self._lent else []
            if key in self._memory:
                known, stored = self._memory[key]
                kept = ~np.isin(known, names if parts else names[self._new()])
                if self._selection.whole:
                    kept &= np.isin(known, names)
                elif self._selection.humans:  # those who have left these roads are forgotten
                    kept &= np.isin(known, names) | ~np.isin(known >> 32, self._selection.road)
                parts.append((known[kept], stored[kept]))
            known, stored = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(known, kind="stable")
            memory[key] = known[order], stored[order]
        return memory

    def _new(self) -> NDArray[np.bool_]:
        if self._selection.humans:  # most of their trips are not scored
            return self._selection.read("place", "told") == 0
        return self._selection.read("trip", "steps") <= self._first


def copied(memory: Memory, sources: NDArray[np.intp]) -> Memory:
    """A batch of envs' memory, once each env e is a copy of `sources[e]`. An env has two roads."""
    result = {}
    for key, (names, rows) in memory.items():
        first, end = np.searchsorted(names >> 33, [sources, sources + 1])
        envs = np.repeat(np.arange(len(sources)), end - first)
        kept = np.concatenate([np.arange(*ends) for ends in zip(first, end, strict=True)])
        result[key] = names[kept] + ((envs - sources[envs]) << 33), rows[kept]
    return result
