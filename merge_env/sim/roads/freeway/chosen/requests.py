"""Lane requests: which the filter would grant, and how they are carried out."""

from merge_env.sim import steering
from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.records import RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads.freeway.changing import begin_change
from merge_env.sim.roads.freeway.chosen.debt import forgo_debt
from merge_env.sim.roads.freeway.gate import is_clear
from merge_env.sim.roads.freeway.neighbours import is_main, link_of
from merge_env.sim.roads.freeway.records import LANES
from merge_env.sim.steering import (
    ASKS,
    BLOCKED,
    CHOSEN,
    FREE,
    INDICATES,
    LEFT,
    NO_LANE,
    RIGHT,
    Openings,
)
from merge_env.sim.vehicle.sensing import felt


@kernel
def has_lane(own: Vehicle, side: int, p: Params) -> bool:
    """Whether there is a lane to change to. Nobody moves onto the ramp, or breaks a change off."""
    beside = own.lane != RAMP or felt(own, p).x >= p.road.lane_start
    return beside and own.place.changing == 0 and is_main(own.lane + side, p)


@routine
def opening(vehicles: Records, i: int, side: int, p: Params) -> float:
    if not has_lane(vehicles[i], side, p):
        return NO_LANE
    return FREE if is_clear(vehicles, i, vehicles[i].lane + side, p) else BLOCKED


@implements(steering.openings_of, CHOSEN)
def openings_of(vehicles: Records, i: int, p: Params) -> Openings:
    return Openings(opening(vehicles, i, LEFT, p), opening(vehicles, i, RIGHT, p))


@implements(steering.steer, CHOSEN)
def steer(vehicle: Vehicle, lane_action: float, p: Params) -> None:
    if vehicle.place.changing == 0:
        side = LEFT if lane_action < 0 else RIGHT
        shown = abs(lane_action) > INDICATES and is_main(vehicle.lane + side, p)
        vehicle.place.signal = side if shown else 0
        vehicle.place.going = abs(lane_action) > ASKS and has_lane(vehicle, side, p)


@kernel
def entry_bit(lane: int, side: int) -> int:
    return 1 << (link_of(lane) + (LANES if side == LEFT else 0))


@implements(steering.begin_changes, CHOSEN)
def begin_changes(road: Road, vehicles: Records, p: Params) -> bool:
    """Of two that would enter one lane from both sides, unaware of each other, the rear waits."""
    entered = 0
    for i in range(road.count):
        own = vehicles[i]
        if not own.place.going:
            continue
        own.place.going, side = False, own.place.signal
        if entered & entry_bit(own.lane + side, -side):
            continue
        entered |= entry_bit(own.lane + side, side)
        begin_change(i, side, road, vehicles, p)
        if own.place.credit_wait > 0:
            forgo_debt(own, vehicles)
    return entered != 0
