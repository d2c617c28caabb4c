"""One moment of an episode: all that is needed to draw or record it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

VEHICLE_DTYPE = np.dtype([("id", "i8"), ("lane", "i8"), ("x", "f8"), ("v", "f8"), ("u", "f8")])
# On the on-ramp also: who is human, and the share of a lane change that is still to come.
ONRAMP_VEHICLE_DTYPE = np.dtype([*VEHICLE_DTYPE.descr, ("human", "?"), ("changing", "f8")])


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """The state after a step, and what the ego did in that step. Units are SI."""

    time: float  # since the ego's entry
    vehicles: NDArray[Any]  # VEHICLE_DTYPE, in queue order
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
