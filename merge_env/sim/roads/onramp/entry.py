"""Who enters the on-ramp's two lanes, and when a trip begins."""

from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.randomness import subkey
from merge_env.sim.records import MAIN, Arrival, Key, Params, Placement, Records, Road, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.entry import count_in, entry_delay_of, make_ego, plan_trip
from merge_env.sim.roads.onramp.changing import sure_ahead
from merge_env.sim.roads.onramp.drivers import STANDSTILL, can_stop, draw_traits, drawn_human
from merge_env.sim.roads.onramp.neighbours import link, move_up, on_ramp
from merge_env.sim.roads.onramp.records import ONRAMP
from merge_env.sim.vehicle.sensing import felt, seen, switch_on

_TRIP_NOISE = -7  # the index of the key that a vehicle takes as its age restarts
_PLATOON_TIME = 3.0  # s; nearer than this behind a slower vehicle, one enters at its speed


@routine
def begin_trip(i: int, road: Road, vehicles: Records, p: Params) -> None:
    own = vehicles[i]
    own.key = subkey(own.key, _TRIP_NOISE)
    plan_trip(own, p.trip_length, 1.0, p)
    own.driven = road.fleet and not own.trip.human
    if own.number == road.ego.number:
        make_ego(i, road, vehicles)


@routine
def join(number: int, road: Road, vehicles: Records, p: Params) -> None:
    """Put the vehicle that has just been counted in into its place."""
    own = vehicles[road.count - 1]
    own.number, own.u = number, 0.0
    own.place.changing = own.place.grace = own.place.responding = 0
    i = move_up(road.count - 1, road, vehicles)
    link(road, vehicles)
    if vehicles[i].x >= 0:
        begin_trip(i, road, vehicles, p)


@kernel
def last_in_lane(lane: int, road: Road, vehicles: Records) -> int:
    j = road.count - 1
    while j >= 0 and not (vehicles[j].lane == MAIN if lane == MAIN else on_ramp(vehicles[j])):
        j -= 1
    return j


@kernel
def fits_behind(own: Vehicle, leader: Vehicle, p: Params) -> bool:
    gap = leader.x - own.x
    if not own.trip.human:
        return sure_ahead(felt(own, p), seen(leader, p), p) >= 0
    wanted = p.road.vehicle_length + STANDSTILL + own.v * own.place.traits.time_gap
    return gap >= wanted and can_stop(gap, own.v, leader, p)


@implements(any_road.try_to_enter, ONRAMP)
def try_to_enter(arrival: Arrival, road: Road, vehicles: Records, p: Params) -> bool:
    """The main road's vehicles come at their desired speed, or at that of their platoon."""
    own = vehicles[road.count]
    draw_traits(own.place.traits, arrival.key, p)
    own.trip.human = arrival.number != road.ego.number and drawn_human(arrival.key, p)
    own.lane, own.x, own.v = arrival.lane, 0.0, arrival.speed
    if own.lane == MAIN:
        own.x = p.road.upstream
        own.v = arrival.speed if p.road.replayed else own.place.traits.desired_speed
    j = last_in_lane(own.lane, road, vehicles)
    if j >= 0 and own.lane == MAIN and vehicles[j].x - own.x < _PLATOON_TIME * own.v:
        own.v = min(own.v, vehicles[j].v)
    switch_on(own, arrival.key, p)
    if j >= 0 and not fits_behind(own, vehicles[j], p):
        return False
    count_in(own, arrival.key, entry_delay_of(arrival, road, p), road, p)
    join(arrival.number, road, vehicles, p)
    return True


@implements(any_road.place, ONRAMP)
def place(placement: Placement, key: Key, road: Road, vehicles: Records, p: Params) -> None:
    own = vehicles[road.count]
    draw_traits(own.place.traits, key, p)
    own.lane, own.x, own.v = placement.lane, placement.x, placement.v
    own.trip.human = drawn_human(key, p) if placement.human < 0 else placement.human > 0
    switch_on(own, key, p)
    count_in(own, key, 0.0, road, p)
    join(road.count, road, vehicles, p)
