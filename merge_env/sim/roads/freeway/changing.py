"""How a lane change begins and ends, and what it means for the vehicle behind."""

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.records import Params, Records, Road, Vehicle
from merge_env.sim.roads.freeway.blame import note_change
from merge_env.sim.roads.freeway.drivers import put_up_with, relax
from merge_env.sim.roads.freeway.gate import sure_headway
from merge_env.sim.roads.freeway.neighbours import as_leader, behind_in, gap_between, link
from merge_env.sim.steering import chooses
from merge_env.sim.vehicle.sensing import felt


@kernel
def has_headway(own: Vehicle, leader: Vehicle, p: Params) -> bool:
    """Whether a vehicle is in the safe set behind a leader, without any grace or debt."""
    return sure_headway(felt(own, p), as_leader(leader, p), p) >= -p.clearance / 2


@routine
def begin_change(i: int, side: int, road: Road, vehicles: Records, p: Params) -> None:
    own, place = vehicles[i], vehicles[i].place
    place.from_lane, own.lane, place.signal = own.lane, own.lane + side, side
    place.changing, place.responding = p.road.change_steps, p.road.response_steps
    place.wait, place.look = 0, p.road.change_steps + p.road.response_steps
    own.trip.lane_changes += 1
    link(road, vehicles)
    note_change(vehicles, road.count, i, p)
    if place.leader >= 0:
        put_up_with(gap_between(own, vehicles[place.leader], p), own.v, place.traits, p)
    if behind_in(own, own.lane) < 0:
        return
    follower = vehicles[behind_in(own, own.lane)]
    put_up_with(gap_between(follower, own, p), follower.v, follower.place.traits, p)
    if not has_headway(follower, own, p):
        follower.trip.cut_ins += 1
        follower.place.grace = 0 if follower.trip.human or chooses(p) else p.road.grace_steps


@kernel
def count_down(vehicles: Records, i: int, p: Params) -> bool:
    """Run vehicle i's clocks, and note what it cost its follower. True if its change ends."""
    own, place = vehicles[i], vehicles[i].place
    relax(place.traits, p)
    if place.responding > 0:
        place.responding -= 1
        j = behind_in(own, own.lane)
        if j >= 0 and vehicles[j].last_v > 0:
            own.trip.imposed_braking = max(own.trip.imposed_braking, -vehicles[j].u)
    if place.grace > 0:
        back = place.leader < 0 or has_headway(own, vehicles[place.leader], p)
        place.grace = 0 if back else place.grace - 1
    if place.changing > 0:
        place.changing -= 1
        return place.changing == 0
    return False


@kernel
def end_change(vehicle: Vehicle) -> None:
    """Take a vehicle whose change has run out off its old lane."""
    if vehicle.place.changing == 0 and vehicle.place.from_lane != vehicle.lane:
        vehicle.place.from_lane, vehicle.place.signal = vehicle.lane, 0
