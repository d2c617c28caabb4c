"""The safe set of a whole situation, and the bound on u that keeps a vehicle in it.

The closed forms of `guard.py` are applied at the time when the next command begins to act, to the
vehicle's `Outlook` and to the others at their `slowest`.
"""

import math
from typing import NamedTuple

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.filter.guard import (
    braking_margin,
    dead_end_bound,
    following_bound,
    merging_bound,
    merging_margin,
    most_travel,
    speed_bound,
)
from merge_env.sim.filter.situation import Situation
from merge_env.sim.filter.worst_case import command_delay, slowest
from merge_env.sim.records import Params
from merge_env.sim.vehicle.sensing import Neighbour, Outlook, present


class Guard(NamedTuple):
    bound: float  # on u
    safe: bool  # whether the state is in the safe set


@kernel
def waiting_margin(own: Outlook, other: Neighbour, phi: float, p: Params) -> float:
    """A lower bound on the headway's margin until the next command acts."""
    if command_delay(p) == 0:
        return math.inf
    return slowest(other, 0.0, p).x - own.x - phi * own.fastest - p.min_gap


@kernel
def leader_margin(own: Outlook, other: Neighbour, grace: float, phi: float, p: Params) -> float:
    """The least margin of the headway after `grace`, under full braking."""
    ahead, tau = slowest(other, command_delay(p), p), max(grace - command_delay(p), 0.0)
    margin = braking_margin(ahead.x - own.x, own.v, ahead.v, tau, phi, p)
    return margin if tau > 0 else min(margin, waiting_margin(own, other, phi, p))


@kernel
def leader_bound(own: Outlook, other: Neighbour, grace: float, phi: float, p: Params) -> float:
    ahead = slowest(other, command_delay(p), p)
    tau = max(grace - command_delay(p) - p.dt, 0.0) if grace > 0 else 0.0  # a constant 0 is quicker
    return following_bound(ahead.x - own.x, own.v, ahead.v, tau, phi, p)


@kernel
def predecessor_margin(
    own: Outlook, other: Neighbour, phi: float, clearance: float, p: Params
) -> float:
    margin = merging_margin(own.x, own.v, slowest(other, command_delay(p), p), phi, clearance, p)
    past = own.x >= p.merge_point - p.min_gap
    return min(margin, waiting_margin(own, other, phi, p)) if past else margin


@kernel
def predecessor_bound(own: Outlook, other: Neighbour, phi: float, p: Params) -> float:
    return merging_bound(own.x, own.v, slowest(other, command_delay(p), p), phi, p)


@kernel
def keeps_gaps(s: Situation, clearance: float, p: Params) -> bool:
    """Whether full braking keeps every gap, with `clearance` metres to spare."""
    own, phi, margin = s.outlook, p.reaction_time, math.inf
    if present(s.leader):
        margin = leader_margin(own, s.leader, s.grace, phi, p)
        if s.grace > 0:
            margin = min(margin, leader_margin(own, s.leader, 0.0, 0.0, p))
    if present(s.predecessor):
        margin = min(margin, predecessor_margin(own, s.predecessor, phi, clearance, p))
    if s.dead_end < math.inf and s.dead_end_time > command_delay(p):
        travel = most_travel(own.v, s.dead_end_time - command_delay(p), p)
        margin = min(margin, s.dead_end - own.x - travel)
    return margin >= clearance


@kernel
def guard_for(s: Situation, p: Params) -> Guard:
    """Any u up to its bound, and full braking in any case, keeps a state in the safe set."""
    own, phi, bound = s.outlook, p.reaction_time, speed_bound(s.outlook.peak, p)
    if present(s.leader):
        bound = min(bound, leader_bound(own, s.leader, s.grace, phi, p))
        if s.grace > 0:
            bound = min(bound, leader_bound(own, s.leader, 0.0, 0.0, p))
    if present(s.predecessor):
        bound = min(bound, predecessor_bound(own, s.predecessor, phi, p))
    if s.dead_end < math.inf and s.dead_end_time > command_delay(p):
        time = s.dead_end_time - command_delay(p)
        bound = min(bound, dead_end_bound(s.dead_end - own.x, own.v, time, p))
    return Guard(bound, own.peak <= p.v_max and keeps_gaps(s, 0.0, p))


@routine
def keep_clear(guard: Guard, own: Outlook, other: Neighbour, same_lane: bool, p: Params) -> Guard:
    """The guard, narrowed so that the vehicle also has room to stop behind one further ahead."""
    if same_lane:
        bound = leader_bound(own, other, 0.0, 0.0, p)
        margin = leader_margin(own, other, 0.0, 0.0, p)
    else:
        bound = predecessor_bound(own, other, 0.0, p)
        margin = predecessor_margin(own, other, 0.0, 0.0, p)
    return Guard(min(guard.bound, bound), guard.safe and margin >= 0)
