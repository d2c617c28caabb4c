"""What a vehicle answers to. It is all that the filter knows of a road."""

import math
from typing import NamedTuple

from merge_env.sim.compiler import kernel


class Neighbour(NamedTuple):
    x: float  # infinite when there is no such vehicle
    v: float
    u: float


class Situation(NamedTuple):
    x: float
    v: float
    leader: Neighbour  # is owed the headway at all times
    predecessor: Neighbour  # another vehicle, which is owed it from the merge point on


@kernel
def present(other: Neighbour) -> bool:
    return other.x < math.inf


@kernel
def nobody() -> Neighbour:
    return Neighbour(math.inf, 0.0, 0.0)
