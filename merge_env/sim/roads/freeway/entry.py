"""Who enters which of the on-ramp's lanes, and when a trip begins."""

from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.randomness import subkey
from merge_env.sim.records import (
    MAIN,
    RAMP,
    Arrival,
    Key,
    Params,
    Placement,
    Records,
    Road,
    Vehicle,
)
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.entry import count_in, entry_delay_of, make_ego, plan_trip
from merge_env.sim.roads.freeway.chosen.debt import review_debt
from merge_env.sim.roads.freeway.drivers import can_stop, draw_traits, drawn_human, drawn_pace
from merge_env.sim.roads.freeway.gate import sure_headway
from merge_env.sim.roads.freeway.neighbours import as_leader, gap_between, is_in, link, move_up
from merge_env.sim.roads.freeway.records import ONRAMP
from merge_env.sim.steering import LEFT, chooses
from merge_env.sim.vehicle.sensing import felt, switch_on

_TRIP_NOISE = -7  # the index of the key that a vehicle takes as its age restarts
_PLATOON_TIME = 3.0  # s; nearer than this behind a slower vehicle, one enters at its speed
_PATIENCE = 1.0  # s for which a car waits for the lane that it prefers
_TRUCKS_PATIENCE = 10.0  # s; any longer, and a jam on the right would starve the other lanes


@routine
def begin_trip(i: int, road: Road, vehicles: Records, p: Params) -> None:
    own = vehicles[i]
    own.key = subkey(own.key, _TRIP_NOISE)
    own.trip.delay += own.age * p.dt
    own.trip.finish_time = road.step * p.dt
    plan_trip(own, p.trip_length, 1.0, p)
    own.driven = road.fleet
    if own.number == road.ego.number:
        make_ego(i, road, vehicles)
    own.driven &= not own.trip.human


@kernel
def indicate(own: Vehicle, p: Params) -> None:
    """Set the indicator of a vehicle on the ramp, unless its policy does."""
    if own.trip.human or not chooses(p):
        own.place.signal = LEFT if own.x >= p.road.lane_start else 0


@routine
def join(number: int, road: Road, vehicles: Records, p: Params) -> None:
    """Put the vehicle that has just been counted in into its place."""
    own, place = vehicles[road.count - 1], vehicles[road.count - 1].place
    own.number, own.u = number, 0.0
    own.wary |= p.road.drivers.careless_share > 0
    own.trip.delay -= (p.trip_length - own.x) / place.traits.desired_speed
    place.changing = place.grace = place.responding = place.wait = place.credit_wait = 0
    place.told = 0
    place.from_lane, place.signal, place.look = own.lane, 0, p.road.look_steps
    place.debt, place.creditor, place.old_creditor = 0.0, -1, -1
    place.going = place.negligent = place.lax = place.cut_off = False
    place.wronged = own.wary  # nobody is to blame for where it starts
    if own.lane == RAMP:
        indicate(own, p)
    i = move_up(road.count - 1, road, vehicles)
    link(road, vehicles)
    review_debt(vehicles, i, p)
    if vehicles[i].x >= 0:
        begin_trip(i, road, vehicles, p)


@kernel
def fits_behind(own: Vehicle, leader: Vehicle, p: Params) -> bool:
    if not own.trip.human:
        return sure_headway(felt(own, p), as_leader(leader, p), p) >= 0
    gap, standstill = gap_between(own, leader, p), p.road.drivers.standstill_gap
    wanted = p.road.vehicle_length + standstill + own.v * own.place.traits.time_gap
    return gap >= wanted and can_stop(gap, own.v, leader, p)


@kernel
def fits_into(lane: int, arrival: Arrival, road: Road, vehicles: Records, p: Params) -> bool:
    """The main road's vehicles come at their desired speed, or at that of their platoon."""
    own, j = vehicles[road.count], road.count - 1
    own.lane, own.x, own.v = lane, 0.0, arrival.speed
    if lane != RAMP:
        own.x = p.road.upstream
        own.v = arrival.speed if p.road.replayed else own.place.traits.desired_speed
    while j >= 0 and not is_in(vehicles[j], lane):
        j -= 1
    if j >= 0 and lane != RAMP and vehicles[j].x - own.x < _PLATOON_TIME * own.v:
        own.v = min(own.v, vehicles[j].v)
    switch_on(own, arrival.key, p)
    return j < 0 or fits_behind(own, vehicles[j], p)


@implements(any_road.try_to_enter, ONRAMP)
def try_to_enter(arrival: Arrival, road: Road, vehicles: Records, p: Params) -> bool:
    """The faster a driver wants to go, the further left it comes. If that lane is full, any."""
    own, is_ego = vehicles[road.count], arrival.number == road.ego.number
    own.trip.human = p.road.human_ego if is_ego else drawn_human(arrival.key, p)
    draw_traits(own, arrival.key, (own.trip.human or p.road.keeps_trucks) and not is_ego, p)
    lanes, waited = p.road.main_lanes, entry_delay_of(arrival, road, p)
    patience = _TRUCKS_PATIENCE if own.place.traits.truck else _PATIENCE
    first, flexible = int(drawn_pace(arrival.key) * lanes), waited >= patience
    for k in range(lanes if flexible and arrival.lane == MAIN else 1):
        lane = RAMP if arrival.lane == RAMP else -((first + k) % lanes)
        if fits_into(lane, arrival, road, vehicles, p):
            count_in(own, arrival.key, waited, road, p)
            join(arrival.number, road, vehicles, p)
            return True
    return False


@implements(any_road.place, ONRAMP)
def place(placement: Placement, key: Key, road: Road, vehicles: Records, p: Params) -> None:
    """A scene's vehicles are cars, so that they fit where they are put."""
    own = vehicles[road.count]
    own.lane, own.x, own.v = placement.lane, placement.x, placement.v
    own.trip.human = drawn_human(key, p) if placement.human < 0 else placement.human > 0
    draw_traits(own, key, own.trip.human, p)
    if own.place.traits.truck:
        draw_traits(own, key, False, p)
    switch_on(own, key, p)
    count_in(own, key, 0.0, road, p)
    own.wary |= placement.is_ego
    join(road.count, road, vehicles, p)
