"""What a vehicle answers to: its leader in the lane and its predecessor in the queue."""

import math
from typing import NamedTuple

from merge_env.sim.compiler import kernel
from merge_env.sim.records import Records


class Neighbour(NamedTuple):
    x: float  # infinite when there is no such vehicle
    v: float
    u: float


class Situation(NamedTuple):
    x: float
    v: float
    leader: Neighbour
    predecessor: Neighbour  # absent when it is the leader, whose headway covers the merge too


@kernel
def present(other: Neighbour) -> bool:
    return other.x < math.inf


@kernel
def neighbour(vehicles: Records, i: int) -> Neighbour:
    """Vehicle i, or nobody for a negative i."""
    if i < 0:
        return Neighbour(math.inf, 0.0, 0.0)
    return Neighbour(vehicles[i].x, vehicles[i].v, vehicles[i].u)


@kernel
def leader_of(vehicles: Records, i: int) -> int:
    """The index of vehicle i's leader; negative if it has none in view."""
    offset = vehicles[i].leader_offset
    return i - offset if offset > 0 else -1


@kernel
def situation_of(vehicles: Records, i: int) -> Situation:
    leader = leader_of(vehicles, i)
    predecessor = -1 if leader == i - 1 else i - 1
    return Situation(
        vehicles[i].x, vehicles[i].v, neighbour(vehicles, leader), neighbour(vehicles, predecessor)
    )
