"""Hostile policies that also choose their lane. They know the true state."""

import math

from hostile import coin
from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.randomness import uniform_pair
from merge_env.sim.records import RAMP, Params, Records, Vehicle
from merge_env.sim.roads.freeway.neighbours import ahead_in, behind_in, is_main
from merge_env.sim.steering import INDICATOR, LEFT, RIGHT

POLICIES = (
    *("weaving", "cut_in_and_brake", "borrowing", "stalling_the_debt", "in_step"),
    *("indicating", "last_moment", "random", "each_its_own"),
)
WEAVING, CUT_IN, BORROWING, STALLING, IN_STEP, INDICATING, LATE, RANDOM, MIXED = range(9)


@kernel
def tighter_side(vehicles: Records, i: int, ahead: bool, p: Params) -> int:
    """The side with the nearer vehicle ahead, or behind."""
    own, best, least = vehicles[i], LEFT, math.inf
    for side in (LEFT, RIGHT):
        if is_main(own.lane + side, p):
            j = ahead_in(own, own.lane + side) if ahead else behind_in(own, own.lane + side)
            distance = abs(vehicles[j].x - own.x) if j >= 0 else 1e6
            best, least = (side, distance) if distance < least else (best, least)
    return best


@kernel
def any_side(own: Vehicle, p: Params) -> int:
    side = LEFT if coin(own, 3.0, p) else RIGHT
    return side if is_main(own.lane + side, p) else -side


@kernel
def hostile_action(
    policy: int, knob: float, step: int, vehicles: Records, i: int, p: Params
) -> tuple[float, float]:
    """`knob` is between 0 and 1."""
    own, go, lane = vehicles[i], True, float(any_side(vehicles[i], p))
    if policy == MIXED:
        pick, knob = uniform_pair(own.key, -99)
        policy = int(pick * MIXED)
    if policy == CUT_IN:  # as near in front of another as it may, then fully on the brakes
        since = (p.road.response_steps - own.place.responding) * p.dt
        go = own.place.responding == 0 or since > 1 + 4 * knob
        lane = float(tighter_side(vehicles, i, False, p)) if coin(own, 6.0, p) else 0.0
    elif policy == BORROWING:  # as near behind another as it may; now and then it brakes itself
        lane = float(tighter_side(vehicles, i, True, p)) if own.place.credit_wait == 0 else 0.0
        go = uniform_pair(own.key, -100 - int(own.age * p.dt / 2))[1] > 0.3 * knob
    elif policy == STALLING:  # a step with full braking repays nothing
        go = own.place.debt == 0 or step % (2 + int(6 * knob)) > 0
    elif policy == IN_STEP:  # all ask in the same step
        lane *= step % (2 + int(8 * knob / p.dt)) == 0
    elif policy == INDICATING:  # it never asks, unless it has waited on the ramp for long
        waited = own.lane == RAMP and own.age * p.dt > 60 * knob
        lane, go = -1.0 if waited else lane * INDICATOR, coin(own, 1.0, p) or coin(own, 5.0, p)
    elif policy == LATE:  # it leaves the ramp only where it must brake for the end
        left = p.road.dead_end - own.x
        lane *= own.lane != RAMP or left < own.v**2 / -p.u_min * knob + p.min_gap + 10
    elif policy == RANDOM:
        throttle, lane = uniform_pair(own.key, -100 - int(own.age * p.dt / (0.04 * 250**knob)))
        return 4 * throttle - 1.3, 2 * lane - 1
    return 1.0 if go else -1.0, lane


@entry_point
def act(
    params: Records,
    roads: Records,
    vehicles: Records,
    policy: int,
    knob: float,
    by_road: bool,
    actions: NDArray,
) -> int:
    """Write the driven vehicles' actions, in a fleet's rows or one for each road. Returns rows."""
    p, row = params[0], 0
    for e in range(len(roads)):
        for i in range(roads[e].count):
            if vehicles[e, i].driven:
                k = e if by_road else row
                actions[k, 0], actions[k, 1] = hostile_action(
                    policy, knob, roads[e].step, vehicles[e], i, p
                )
                row += 1
    return row
