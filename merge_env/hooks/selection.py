"""Where the vehicles of a batch stand in the core's arrays, and what a hook keeps about each."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.scenario import Scenario
from merge_env.sim.records import Records


class Selection(NamedTuple):
    """Row k is `vehicles[road[k], place[k]]`. It holds until the roads are stepped."""

    scenario: Scenario
    roads: Records
    vehicles: Records
    road: NDArray[np.int64]
    place: NDArray[np.int64]
    whole: bool = False  # no other vehicle of the fleet is under way
    humans: bool = False  # the rows are all the human drivers of their roads

    def only(self, rows: Any) -> "Selection":
        return self._replace(road=self.road[rows], place=self.place[rows], whole=False)

    def read(self, *path: str) -> NDArray[Any]:
        """A copy of a field of each row's `Vehicle`, such as `read("trip", "steps")`."""
        field = self.vehicles
        for name in path:
            field = field[name]
        return field[self.road, self.place]

    def names(self) -> NDArray[np.int64]:
        """A number for each that lasts through its trip. An env's egos all have the same."""
        return self.road << 32 | self.read("id") * (self.roads["fleet"][self.road] | self.humans)

    def count_interventions(self, decisions: Records) -> None:
        """Add to the trips what a filter outside the core has done."""
        trips, s = self.vehicles["trip"], self.scenario
        if len(rows := np.flatnonzero(decisions["infeasible"])):
            trips["infeasible_steps"][self.road[rows], self.place[rows]] += 1
        if len(rows := np.flatnonzero(decisions["intervened"])):
            pair = decisions["applied_action"][rows], decisions["proposed_action"][rows]
            applied, proposed = (a * np.where(a >= 0, s.u_max, -s.u_min) for a in pair)
            places = self.road[rows], self.place[rows]
            trips["interventions"][places] += 1
            trips["correction"][places] += abs(applied - proposed)


Parts: TypeAlias = list[tuple[Any, Selection]]  # of a batch: some rows each, with their vehicles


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
