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
    grace: float  # s for which a leader that has cut in is owed only room to stop
    dead_end: float  # an x that it must not pass; infinite if its lane goes on
    dead_end_time: float  # s after which it has left that lane; infinite if it is not leaving


@kernel
def present(other: Neighbour) -> bool:
    return other.x < math.inf


@kernel
def nobody() -> Neighbour:
    return Neighbour(math.inf, 0.0, 0.0)


@kernel
def open_lane(x: float, v: float, leader: Neighbour, predecessor: Neighbour) -> Situation:
    """In a lane that does not end, and that nobody has cut into."""
    return Situation(x, v, leader, predecessor, 0.0, math.inf, math.inf)
