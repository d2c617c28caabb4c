"""The compiled parts of stress.py: policies that know the true state, and a check of all pairs."""

import math

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.randomness import uniform_pair
from merge_env.sim.records import MAIN, RAMP
from merge_env.sim.roads.baseline import ocbf_proposal
from merge_env.sim.roads.road import situation_of
from merge_env.sim.vehicle.dynamics import action_of

POLICIES = ("full_throttle", "full_brake", "random_switching", "creeping", "ocbf", "stop_dead")
THROTTLE, BRAKE, SWITCHING, CREEPING, OCBF, STOP_DEAD = range(len(POLICIES))
ROUNDING = 1e-9


@kernel
def coin(vehicle, seconds, p):
    """True or False for each vehicle, tossed again after so many seconds."""
    return uniform_pair(vehicle.key, -100 - int(vehicle.age * p.dt / seconds))[0] < 0.5


@kernel
def hostile_action(policy, knob, vehicles, i, p):
    """`knob` is between 0 and 1."""
    own, go = vehicles[i], True
    if policy == OCBF:
        return action_of(ocbf_proposal(own, situation_of(vehicles, i, p), p), p)
    if policy == BRAKE:  # from a point of the road on
        go = own.x < max(1.5 * knob - 0.5, 0.0) * p.trip_length
    elif policy == SWITCHING:
        go = coin(own, 0.04 * 250**knob, p)
    elif policy == CREEPING:  # down to a crawl just before the merge point, then lunging at random
        left = p.length - own.x
        wanted = math.sqrt(max(-p.u_min * left / 2, (0.05 + 3 * knob) ** 2))
        go = own.v < wanted or (left < p.min_gap + 3 and coin(own, 1.0, p))
    elif policy == STOP_DEAD:  # from the moment of its lane change, and later on at random
        go = own.lane == own.trip.lane or (own.age * p.dt > 60 * knob and coin(own, 8.0, p))
    return 1.0 if go else -1.0


@entry_point
def act(params, roads, vehicles, policy, knob, by_road, actions):
    """Write the driven vehicles' actions, in a fleet's rows or one for each road. Returns rows."""
    p, row = params[0], 0
    for e in range(len(roads)):
        for i in range(roads[e].count):
            if vehicles[e, i].driven:
                actions[e if by_road else row] = hostile_action(policy, knob, vehicles[e], i, p)
                row += 1
    return row


@entry_point
def check_queues(params, roads, vehicles):
    """Vehicles that are too near to anyone ahead of them in the queue, after a scored step."""
    p, collisions = params[0], 0
    for e in range(len(roads)):
        for i in range(roads[e].count):
            own = vehicles[e, i]
            if 0 < own.trip.steps == own.age:
                for j in range(i):
                    other = vehicles[e, j]
                    if other.lane == own.lane or own.x >= p.length:
                        collisions += other.x - own.x < p.min_gap - ROUNDING
    return collisions


@kernel
def on_ramp(vehicle):
    return vehicle.lane == RAMP or vehicle.place.changing > 0


@entry_point
def check_onramps(params, roads, vehicles):
    """Vehicles of any kind that have run off the ramp, overlap, or have passed through another."""
    p, body, collisions = params[0], params[0].road.vehicle_length, 0
    reach = body + (2 * p.v_max + p.position_noise) * p.dt
    for e in range(len(roads)):
        for i in range(roads[e].count):
            own = vehicles[e, i]
            collisions += on_ramp(own) and own.x + body / 2 > p.length + ROUNDING
            for j in range(i - 1, -1, -1):
                other = vehicles[e, j]
                if other.x - own.x > reach:  # the vehicles stand in order
                    break
                if (own.lane == other.lane == MAIN) or (on_ramp(own) and on_ramp(other)):
                    fresh = max(own.place.changing, other.place.changing) == p.road.change_steps
                    passed = other.last_x < own.last_x and not fresh and own.age > 0
                    collisions += passed or other.x - own.x < body - ROUNDING
    return collisions
