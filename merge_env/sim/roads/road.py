"""What every road provides. The record in `p.road` chooses whose version a kernel calls."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.sim.compiler import chosen_by, kernel
from merge_env.sim.filter.safe_set import Guard
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import Arrival, Key, Params, Placement, Records, Road
from merge_env.sim.vehicle.plan import PlanPoint
from merge_env.sim.vehicle.sensing import Neighbour, nobody, seen


class Layout(NamedTuple):
    """What a road's `lay_out(scenario, shared)` makes of a scenario and the shared `Params`."""

    params: dict[str, Any]  # the remaining fields of `Params`, and its own record as "road"
    place: np.dtype  # what it keeps in each `Vehicle.place`
    columns: dict[str, tuple[float, float]]  # the observation's, each with its range


@kernel
def neighbour(vehicles: Records, i: int, p: Params) -> Neighbour:
    """Vehicle i as the others know it, or nobody for a negative i."""
    return nobody() if i < 0 else seen(vehicles[i], p)


@chosen_by("road")
def try_to_enter(arrival: Arrival, road: Road, vehicles: Records, p: Params) -> bool:
    """Put a due arrival on the road, if it is safe there. Returns whether it was."""
    raise NotImplementedError


@chosen_by("road")
def place(placement: Placement, key: Key, road: Road, vehicles: Records, p: Params) -> None:
    """Put the next vehicle of a hand-set scene on the road, behind those that are there."""
    raise NotImplementedError


@chosen_by("road")
def rearrange(road: Road, vehicles: Records, p: Params) -> None:
    """After all have moved: who leaves the road, and who is now whose neighbour."""
    raise NotImplementedError


@chosen_by("road")
def situation_of(vehicles: Records, i: int, p: Params) -> Situation:
    """What vehicle i answers to."""
    raise NotImplementedError


@chosen_by("road")
def guard_of(vehicles: Records, i: int, s: Situation, p: Params) -> Guard:
    """The guard of vehicle i, whose situation is s."""
    raise NotImplementedError


@chosen_by("road")
def traffic_control(vehicles: Records, i: int, p: Params) -> float:
    """The control of a vehicle that the policy does not drive."""
    raise NotImplementedError


@chosen_by("road")
def inspect_gaps(vehicles: Records, count: int, i: int, p: Params) -> tuple[float, bool, bool]:
    """Vehicle i's worst shortfall in the last step, whether it collided, and if one was excused.

    It judges the true state, and must share no code with the filter.
    """
    raise NotImplementedError


@chosen_by("road")
def disturbance_by(vehicles: Records, i: int, p: Params) -> float:
    """The m/s that vehicle i's followers lost in the last step, beyond comfortable braking."""
    raise NotImplementedError


@chosen_by("road")
def is_at_fault(vehicles: Records, count: int, i: int, p: Params) -> bool:
    """Whether vehicle i is to blame for the collision that it has just had."""
    raise NotImplementedError


@chosen_by("road")
def observe(
    out: NDArray, bounds: NDArray, road: Road, vehicles: Records, i: int, p: Params
) -> None:
    """Write vehicle i's observation. `bounds` holds the space's low and high rows."""
    raise NotImplementedError


@chosen_by("road")
def read_situation(row: NDArray, p: Params) -> Situation:
    """The state behind an observation, to float32's precision."""
    raise NotImplementedError


@chosen_by("road")
def read_plan(row: NDArray, s: Situation, p: Params) -> PlanPoint:
    """The planned state behind an observation."""
    raise NotImplementedError
