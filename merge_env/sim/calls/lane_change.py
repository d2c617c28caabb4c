"""The tests of a lane change, for callers outside an env."""

import math

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point
from merge_env.sim.records import Records
from merge_env.sim.roads.freeway.gate import sure_ahead, sure_behind
from merge_env.sim.vehicle.sensing import from_message, moved, own_state


@entry_point
def judge_lanes(
    params: Records, states: Records, others: NDArray, may_borrow: NDArray, free: NDArray
) -> None:
    """For each state, whether all its `others` are surely far enough ahead or behind.

    Each of those is a row of x, v, length and its message's age and surplus.
    """
    p = params[0]
    for k in range(len(states)):
        own, free[k] = own_state(states[k].x, states[k].v, states[k].actuator, p), True
        for row in others[k]:
            if row[0] < math.inf:
                other = from_message(row[0], row[1], 0.0, row[3], row[4])
                overhang = (row[2] - p.road.vehicle_length) / 2
                ahead = sure_ahead(own, moved(other, -overhang), may_borrow[k], p)
                free[k] &= ahead >= 0 or sure_behind(own, moved(other, overhang), p) >= 0
