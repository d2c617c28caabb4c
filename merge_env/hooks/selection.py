"""Where the vehicles of a batch stand in the core's arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
