"""One moment of an ego's or a fleet's episode: all that is needed to draw or record it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe

VEHICLE_DTYPE = np.dtype([("id", "i8"), ("lane", "i8"), ("x", "f8"), ("v", "f8"), ("u", "f8")])
# Where the ego takes a vehicle to be, and how many seconds old that knowledge is.
BELIEF_DTYPE = np.dtype([("x", "f8"), ("v", "f8"), ("age", "f8")])


def vehicle_dtype(scenario: Scenario) -> np.dtype[np.void]:
    return np.dtype([*VEHICLE_DTYPE.descr, *describe(scenario).vehicle_columns])


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """The state after a step, and what the ego did in that step. Units are SI."""

    time: float  # since the ego's entry
    vehicles: NDArray[Any]  # of `vehicle_dtype`, front first
    ego_id: int
    barriers: dict[str, float]  # headway, merge and speed, now; infinite without the other vehicle
    objective: float  # so far
    mode: str | None = None  # the filter's; None without one
    proposed: float = 0.0  # the policy's acceleration
    applied: float = 0.0
    intervened: bool = False
    infeasible: bool = False
    cost: float = 0.0
    outcome: str | None = None  # set at the last step
    # The room to spare for a lane change; infinite without that neighbour, and off the ramp.
    margin_ahead: float = math.inf
    margin_behind: float = math.inf
    grace: float = 0.0  # for how much longer a cut-in excuses a short headway
    # With a chosen lane change: the lane's part of the two actions, and what would be granted now.
    proposed_lane: float = 0.0
    applied_lane: float = 0.0
    refused: bool = False
    may_left: bool = False
    may_right: bool = False
    believed: NDArray[Any] | None = None  # BELIEF_DTYPE for each vehicle; None if it knows all


class Tally(NamedTuple):
    """Of the trips that have ended. The means are NaN before the first."""

    merged: int
    failed: int  # by a collision or a timeout
    violators: int
    objective: float  # this and the next two are means
    travel_time: float
    entry_delay: float


@dataclass(frozen=True, kw_only=True, eq=False)
class FleetSnapshot:
    """The state after a step in which one policy drove every automated vehicle. Units are SI."""

    time: float  # on the stream's clock, which jumps while the road is empty
    vehicles: NDArray[Any]  # as in a `Snapshot`
    tally: Tally
    intervened: frozenset[int] = frozenset()  # the ids of those whose action the filter changed
    violating: frozenset[int] = frozenset()
    refused: frozenset[int] = frozenset()  # a lane change


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FleetRecording:
    """A fleet's episode, as far as its frames need it. It has no file."""

    scenario: Scenario
    seed: int
    label: str
    mode: str | None
    vehicles: int  # that arrive, in all
    snapshots: tuple[FleetSnapshot, ...]
