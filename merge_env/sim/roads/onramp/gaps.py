"""The on-ramp's constraints, judged on the true state and without the filter's neighbours."""

import math

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.records import MAIN, RAMP, Params, Records, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.onramp.records import ONRAMP
from merge_env.sim.scoring import ROUNDING, shortfall


@kernel
def occupies(vehicle: Vehicle, lane: int) -> bool:
    return vehicle.lane == lane or (lane == RAMP and vehicle.place.changing > 0)


@kernel
def next_in_lane(vehicles: Records, i: int, lane: int, end: int) -> int:
    """The nearest vehicle in a lane from i towards `end`, in the order of the step's start."""
    for j in range(i - 1, end, -1) if end < i else range(i + 1, end, 1):
        if occupies(vehicles[j], lane):
            return j
    return -1


@implements(any_road.inspect_gaps, ONRAMP)
def inspect_gaps(vehicles: Records, count: int, i: int, p: Params) -> tuple[float, bool, bool]:
    """Humans owe no headway. Anyone can be in a collision, also by being hit from behind."""
    own, body = vehicles[i], p.road.vehicle_length
    worst, overlap, excused = -math.inf, -math.inf, False
    for lane in (MAIN, RAMP):
        if not occupies(own, lane):
            continue
        if lane == RAMP:
            overlap = max(overlap, own.x + body / 2 - p.length)
        j = next_in_lane(vehicles, i, lane, count)
        if j >= 0:
            overlap = max(overlap, body - (own.x - vehicles[j].x))
        j = next_in_lane(vehicles, i, lane, -1)
        if j < 0:
            continue
        overlap = max(overlap, body - (vehicles[j].x - own.x))
        short = -math.inf if own.trip.human else shortfall(own, vehicles[j], 1.0, p)
        if own.place.grace > 0 and j == next_in_lane(vehicles, i, MAIN, -1):
            excused = short > ROUNDING
            short -= p.reaction_time * own.v  # min_gap is never excused
        worst = max(worst, short)
    return max(worst, overlap), overlap > ROUNDING, excused
