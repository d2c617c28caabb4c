"""Who is at fault in a collision. It judges the true state, and shares no code with the filter.

Four flags keep what has happened since a vehicle's pairs were last safe:

- `wronged`: a vehicle ahead broke an assumption. It cut in without leaving room to stop, or it
  braked harder than `assumed_braking`. The flag falls once there is room behind all of them.
- `negligent`: the vehicle lacked room to stop after a step in which it did not brake fully, or
  after its own lane change. The flag falls once it has room again.
- `lax`: the same, but for room to stop `min_gap` behind. It ends the excuse for a short gap.
- `cut_off`: its own change left a follower no room to stop after the response time. The flag falls
  once all its followers have that room.

A vehicle that hits one ahead is at fault unless it was wronged and not negligent. One that is hit
from behind is at fault if it cut the other off. One that runs off the ramp is at fault.
"""

from merge_env.sim.compiler import implements, kernel, routine
from merge_env.sim.records import RAMP, Params, Records, Vehicle
from merge_env.sim.roads import road as any_road
from merge_env.sim.roads.freeway.records import ONRAMP
from merge_env.sim.scoring import ROUNDING


@kernel
def occupies(vehicle: Vehicle, lane: int) -> bool:
    return vehicle.lane == lane or vehicle.place.from_lane == lane


@kernel
def share_a_lane(one: Vehicle, other: Vehicle) -> bool:
    return occupies(other, one.lane) or occupies(other, one.place.from_lane)


@kernel
def between_bumpers(rear: Vehicle, front: Vehicle) -> float:
    return front.x - rear.x - (rear.place.length + front.place.length) / 2


@kernel
def past_the_end(vehicle: Vehicle, p: Params) -> float:
    """How far its nose is beyond the ramp's end, if it is on the ramp."""
    return vehicle.x + vehicle.place.length / 2 - p.length


@routine
def left_at_rest(rear: Vehicle, front: Vehicle, delay: float, speed: float, p: Params) -> float:
    """The least distance between two that brake fully: the rear one after `delay`, from `speed`."""
    own, others, drift = p.own_braking, p.others_braking, p.position_noise
    if rear.trip.human:
        own, others, drift = -p.u_min, -p.u_min, 0.0
    travel = (speed + drift) * delay + (speed / 2 + drift) * speed / own
    distance = between_bumpers(rear, front)
    return min(distance, distance + max(front.v - drift, 0.0) ** 2 / (2 * others) - travel)


@kernel
def is_in_danger(rear: Vehicle, front: Vehicle, p: Params) -> bool:
    return left_at_rest(rear, front, 0.0, rear.v, p) < -ROUNDING


@kernel
def lacks_its_due(rear: Vehicle, front: Vehicle, p: Params) -> bool:
    """Whether it cannot be sure to stop `min_gap` behind, whatever its brakes are doing."""
    if rear.trip.human:
        return is_in_danger(rear, front, p)
    left = left_at_rest(rear, front, p.road.dead_time, rear.v + p.road.hidden_speed, p)
    return left < p.min_gap - p.road.vehicle_length - ROUNDING


@kernel
def lacks_response_time(rear: Vehicle, front: Vehicle, p: Params) -> bool:
    return left_at_rest(rear, front, p.road.response_time, rear.v, p) < -ROUNDING


@kernel
def note_change(vehicles: Records, count: int, i: int, p: Params) -> None:
    """Judge the pairs that vehicle i's change has just made."""
    own = vehicles[i]
    for j in range(count):
        other = vehicles[j]
        if not occupies(other, own.lane) or occupies(other, own.place.from_lane):
            continue
        if j < i:
            own.place.negligent |= is_in_danger(own, other, p)
        else:
            own.place.cut_off |= lacks_response_time(other, own, p)
            other.place.wronged |= lacks_its_due(other, own, p)


@kernel
def has_braked(own: Vehicle, p: Params) -> bool:
    """No throttle counts as full braking if it can be at rest by the time that the command acts."""
    resting = own.last_v == 0 or own.v <= p.own_braking * (p.road.dead_time - p.dt) + ROUNDING
    return own.u <= p.u_min or (resting and own.u <= 0)


@routine
def keep_watch(vehicles: Records, count: int, i: int, p: Params) -> None:
    """Bring vehicle i's flags up to date after a step, in the order of the step's start."""
    own, place = vehicles[i], vehicles[i].place
    braked = has_braked(own, p)
    speed = own.v + p.road.hidden_speed + p.position_noise
    reach = speed * (p.road.dead_time + speed / p.own_braking) + p.min_gap
    in_danger = short = False
    for j in range(i - 1, -1, -1):
        other = vehicles[j]
        if other.x - own.x > reach + p.road.drivers.truck_length:
            break
        if not share_a_lane(own, other) or not lacks_its_due(own, other, p):
            continue
        short = True
        outbraked = other.last_v - other.v > p.others_braking * p.dt + ROUNDING
        # An automated vehicle begins its change after the others have decided on the step.
        unforeseen = not other.trip.human and other.place.changing == p.road.change_steps
        place.wronged |= outbraked
        left = left_at_rest(own, other, 0.0, own.v, p)
        in_danger |= left < -ROUNDING
        if not (braked or outbraked or unforeseen):
            place.negligent |= left < -ROUNDING
            place.lax |= left < p.min_gap - p.road.vehicle_length - ROUNDING
    place.wronged &= short
    place.lax &= short
    place.negligent &= in_danger
    if place.cut_off:
        place.cut_off = False
        for j in range(i + 1, count):
            if share_a_lane(own, vehicles[j]):
                place.cut_off |= lacks_response_time(vehicles[j], own, p)


@routine
def _is_at_fault(vehicles: Records, count: int, i: int, p: Params) -> bool:
    keep_watch(vehicles, count, i, p)
    own, place = vehicles[i], vehicles[i].place
    fault = occupies(own, RAMP) and past_the_end(own, p) > ROUNDING
    for j in range(count):
        if j < i and share_a_lane(own, vehicles[j]):
            hit = between_bumpers(own, vehicles[j]) < -ROUNDING
            fault |= hit and (place.negligent or not place.wronged)
        elif j > i and share_a_lane(own, vehicles[j]):
            fault |= between_bumpers(vehicles[j], own) < -ROUNDING and place.cut_off
    return fault


implements(any_road.is_at_fault, ONRAMP)(_is_at_fault)
