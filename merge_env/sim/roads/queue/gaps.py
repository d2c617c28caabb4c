"""The queue's constraints, judged on the true state."""

import math

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.records import Params, Records, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.queue.records import QUEUE
from merge_env.sim.scoring import ROUNDING, closing_rate, note_closing, part_before, shortfall


@kernel
def overlap(vehicle: Vehicle, other: Vehicle, p: Params) -> float:
    """Positive if the other is in the shared lane and the two touch or have changed places."""
    if other.x < p.length:
        return 0.0
    gap, last_gap = other.x - vehicle.x, other.last_x - vehicle.last_x
    return p.min_gap - (min(gap, last_gap) if gap * last_gap < 0 else abs(gap))


@implements(any_road.inspect_gaps, QUEUE)
def inspect_gaps(vehicles: Records, count: int, i: int, p: Params) -> tuple[float, bool, bool]:
    vehicle = vehicles[i]
    worst, collided = -math.inf, False
    if 0 < vehicle.place.leader_offset <= i:
        leader = vehicles[i - vehicle.place.leader_offset]
        worst = shortfall(vehicle, leader, 1.0, p)
        collided = leader.x - vehicle.x < p.min_gap - ROUNDING
        note_closing(vehicle, closing_rate(vehicle, leader, leader.x - vehicle.x - p.min_gap))
    if i > 0 and vehicle.x >= p.length:
        part = part_before(p.length, vehicle) if vehicle.last_x < p.length else 1.0
        worst = max(worst, shortfall(vehicle, vehicles[i - 1], part, p))
        for j in range(i):  # after a jump of the queue, any of them may be next in the shared lane
            depth = overlap(vehicle, vehicles[j], p)
            if depth > ROUNDING:
                worst, collided = max(worst, depth), True
    return worst, collided, False


# It has hit a vehicle that is before it in the queue, and those never break an assumption.
implements(any_road.is_at_fault, QUEUE)(lambda vehicles, count, i, p: True)


implements(any_road.disturbance_by, QUEUE)(lambda vehicles, i, p: 0.0)  # its order is fixed
