"""The kernels behind a `View`. Each reads `vehicles[road[k], index[k]]` into row k."""

import math

from numpy.typing import NDArray

from merge_env.sim.calls.states import store_vehicle
from merge_env.sim.compiler import chosen_by, entry_point, implements, kernel
from merge_env.sim.records import MAIN, RAMP, Params, Record, Records, Vehicle
from merge_env.sim.roads.freeway.neighbours import is_in
from merge_env.sim.roads.freeway.records import ONRAMP
from merge_env.sim.roads.queue.records import QUEUE
from merge_env.sim.roads.road import observe
from merge_env.sim.vehicle.sensing import Neighbour, exactly, felt, seen

BEHIND, ANYWHERE, AHEAD = -1, 0, 1


class Sighting(Record):
    """The fields of `Others`."""

    present: bool
    human: bool
    x: float
    gap: float
    v: float
    u: float
    age: float
    lane: int
    from_lane: int
    lateral: float
    length: float
    signal: int


@chosen_by("road")
def describe_body(out: Sighting, vehicle: Vehicle, p: Params) -> None:
    """Write what anyone can see without measuring: its lanes, length and indicator."""
    raise NotImplementedError


@chosen_by("road")
def is_in_lane(vehicle: Vehicle, lane: int, p: Params) -> bool:
    raise NotImplementedError


@chosen_by("road")
def outlook(p: Params) -> tuple[float, bool]:
    """How far a vehicle sees, and whether the road's vehicles stand in order of position."""
    raise NotImplementedError


@implements(describe_body, QUEUE)
def _queue_body(out: Sighting, vehicle: Vehicle, p: Params) -> None:
    out.lane = out.from_lane = vehicle.lane if vehicle.x < p.length else MAIN
    out.lateral = out.lane


@implements(is_in_lane, QUEUE)
def _in_queue_lane(vehicle: Vehicle, lane: int, p: Params) -> bool:
    return vehicle.lane == lane or (vehicle.x >= p.length and MAIN <= lane <= RAMP)


@implements(describe_body, ONRAMP)
def _onramp_body(out: Sighting, vehicle: Vehicle, p: Params) -> None:
    place = vehicle.place
    out.lane, out.from_lane = vehicle.lane, place.from_lane
    out.lateral = out.lane + (out.from_lane - out.lane) * place.changing / p.road.change_steps
    out.length, out.signal, out.human = place.length, place.signal, vehicle.trip.human


@implements(is_in_lane, ONRAMP)
def _in_onramp_lane(vehicle: Vehicle, lane: int, p: Params) -> bool:
    return is_in(vehicle, lane)


implements(outlook, QUEUE)(lambda p: (math.inf, False))
implements(outlook, ONRAMP)(lambda p: (p.road.sight, True))


@entry_point
def read_own(
    params: Records, vehicles: Records, road: NDArray, index: NDArray, out: Records
) -> None:
    p = params[0]
    for k in range(len(out)):
        vehicle = vehicles[road[k], index[k]]
        own = exactly(vehicle.x, vehicle.v, p) if vehicle.trip.human else felt(vehicle, p)
        out[k].x, out[k].v, out[k].u = own.x, own.v, vehicle.u
        describe_body(out[k], vehicle, p)


@kernel
def find_nearest(
    found: NDArray, vehicles: Records, count: int, i: int, side: int, lane: int, p: Params
) -> int:
    """List the indices of those on one side in a lane, or anywhere. Returns how many there are."""
    sight, ordered = outlook(p)
    x, room, listed = vehicles[i].x, len(found), 0
    for step in (-1, 1):
        j = -1 if ordered and step == side else i + step
        while 0 <= j < count:
            distance = abs(vehicles[j].x - x)
            farthest = abs(vehicles[found[room - 1]].x - x) if listed == room else sight
            if distance >= farthest and ordered:
                break
            ahead = j < i if ordered or distance == 0 else vehicles[j].x > x
            fits = side == ANYWHERE or (ahead == (side > 0) and is_in_lane(vehicles[j], lane, p))
            if fits and distance < farthest:
                listed = min(listed + 1, room)
                k = listed - 1
                while k > 0 and abs(vehicles[found[k - 1]].x - x) > distance:
                    found[k] = found[k - 1]
                    k -= 1
                found[k] = j
            j += step
    return listed


@entry_point
def read_others(
    params: Records,
    roads: Records,
    vehicles: Records,
    road: NDArray,
    index: NDArray,
    own: Records,
    side: int,
    lanes: NDArray,
    found: NDArray,
    out: Records,
) -> None:
    """Fill in each row of `out`, which holds zeros, nearest first. `found` is as long as one."""
    p = params[0]
    for k in range(len(out)):
        here = vehicles[road[k]]
        listed = find_nearest(found, here, roads[road[k]].count, index[k], side, lanes[k], p)
        for m in range(len(found)):
            sighting = out[k, m]
            if m >= listed:
                sighting.x, sighting.gap = -math.inf if side == BEHIND else math.inf, math.inf
                continue
            real, by_eye = here[found[m]], here[index[k]].trip.human
            other = Neighbour(real.x, real.v, real.u, 0.0, 0.0) if by_eye else seen(real, p)
            describe_body(sighting, real, p)
            sighting.present, sighting.age = True, other.age
            sighting.x, sighting.v, sighting.u = other.x, other.v, other.u
            distance = abs(other.x - own[k].x) if side == ANYWHERE else side * (other.x - own[k].x)
            sighting.gap = distance - (sighting.length + own[k].length) / 2


@entry_point
def read_states(
    params: Records, vehicles: Records, road: NDArray, index: NDArray, states: Records
) -> None:
    for k in range(len(states)):
        store_vehicle(states[k], vehicles[road[k]], index[k], params[0])


@entry_point
def read_observations(
    params: Records,
    bounds: NDArray,
    roads: Records,
    vehicles: Records,
    road: NDArray,
    index: NDArray,
    out: NDArray,
) -> None:
    for k in range(len(out)):
        observe(out[k], bounds, roads[road[k]], vehicles[road[k]], index[k], params[0])
