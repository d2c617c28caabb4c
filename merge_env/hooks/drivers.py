"""A user's `driver_model`: what the built-in drivers would do, and what they do in its place.

A human changes lanes at the end of a step, and answers the indicators of that same step. So only
the step itself tells what the built-in drivers would do, and it is rehearsed on a copy of the road.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError
from merge_env.hooks.hook import Hook
from merge_env.hooks.selection import Selection
from merge_env.scenario import Scenario
from merge_env.sim.calls.fleet import is_over, propose_ocbf
from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.holding import request_in
from merge_env.sim.processor import copy
from merge_env.sim.records import DRIVING, Decision, Params, Records, Road, Score, allocate
from merge_env.sim.roads.freeway.records import TOLD
from merge_env.sim.roads.road import rearrange
from merge_env.sim.step import Steps, step_road
from merge_env.sim.vehicle.dynamics import action_of, control_of


class DriverModel:
    """For the batch that has these `vehicles`. Call it before each step of the core."""

    def __init__(self, scenario: Scenario, vehicles: Records) -> None:
        if isinstance(name := scenario.driver_model, str):
            raise InputError(
                f"The driver_model {name} is only a name here, and a name runs no code. Give the "
                "function itself as driver_model= in Python, or --driver-model in a command."
            )
        self.hook, self._scenario = Hook("driver_model", scenario.driver_model), scenario
        self._spare = allocate(Road, 1), allocate(vehicles.dtype, vehicles.shape[-1])

    def __call__(self, arrays: Any, chosen: NDArray[np.intp], actions: NDArray, ocbf: bool) -> None:
        """Tell the humans of the chosen roads what to do. After an error nothing has changed.

        `arrays` have one axis for the roads. `actions` are those of their driven vehicles, or with
        `ocbf` room for one road's.
        """
        params, roads, vehicles = arrays.params, arrays.roads, arrays.vehicles
        most, rows = int(roads["count"][chosen].sum()), len(actions)
        (road, place), proposed = np.empty((2, most), np.int64), np.empty((most, 2))
        steps = Steps(actions, allocate(Decision, rows), allocate(Score, rows))
        state = params, arrays.filters, roads, vehicles, *self._spare
        if count := _rehearse(*state, chosen, steps, ocbf, road, place, proposed):
            road, place, proposed = road[:count], place[:count], proposed[:count]
            humans = Selection(self._scenario, roads, vehicles, road, place, humans=True)
            told = np.array(self.hook(humans, (2,), proposed.copy()), np.float64, order="C")
            _tell(params, vehicles, road, place, proposed, told)


@kernel
def _note_changes(after: Records, before: Records, place: NDArray, out: NDArray, p: Params) -> None:
    """Write the side of each change that has just begun. The vehicles may have changed places."""
    for own in after:
        if own.place.changing == p.road.change_steps and own.trip.human:
            for k in range(len(place)):
                if before[place[k]].id == own.id:
                    out[k, 1] = own.place.signal


@entry_point
def _rehearse(
    params: Records,
    filters: Records,
    roads: Records,
    vehicles: Records,
    spare_roads: Records,
    spare: Records,
    chosen: NDArray,
    steps: Steps,
    ocbf: bool,
    road: NDArray,
    place: NDArray,
    out: NDArray,
) -> int:
    """List the humans of the chosen roads, with their built-in actions. Returns their number."""
    p, stage, row, count = params[0], spare_roads[0], 0, 0
    for e in chosen:
        copy(stage, roads[e])
        if stage.fleet and is_over(stage, vehicles[e], p):
            continue
        for i in range(stage.count):
            copy(spare[i], vehicles[e, i])
            spare[i].place.told = 0
        if ocbf:
            propose_ocbf(steps.actions, stage, spare, p)
            row = 0
        row = step_road(stage, spare, range(stage.count), steps, row, p, filters[0])[0]
        first = count
        for i in range(stage.count):
            own = spare[i]
            if stage.fleet and own.trip.outcome != DRIVING:  # so that a wreck leaves the road
                own.watched = False
            if own.trip.human:
                road[count], place[count] = e, i
                out[count, 0], out[count, 1] = action_of(own.u, p), 0.0
                count += 1
        rearrange(stage, spare, p)
        _note_changes(spare[: stage.count], vehicles[e], place[first:count], out[first:count], p)
    return count


@entry_point
def _tell(
    params: Records,
    vehicles: Records,
    road: NDArray,
    place: NDArray,
    proposed: NDArray,
    told: NDArray,
) -> None:
    """An acceleration that the model left alone stays the built-in one, down to its last bit."""
    for k in range(len(road)):
        own, changed = vehicles[road[k], place[k]], told[k, 0] != proposed[k, 0]
        own.command = control_of(told[k, 0], params[0]) if changed else math.nan
        own.place.told = TOLD + int(request_in(told[k, 1]))
