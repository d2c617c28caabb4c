"""The gap rows of the guaranteed mode under imperfect information.

The guard's worst case jumps with every lost message, and a row that followed it would jerk. So
these rows hold the guard's margin m(t) for a smooth stand-in: the estimate, taken to be as old as
a message is when none is lost. They only make for smooth driving, and prove nothing.
"""

import math

from merge_env.sim.compiler import implements, kernel
from merge_env.sim.filter import barriers
from merge_env.sim.filter.barriers import Row, class_k
from merge_env.sim.filter.guard import margin_at, turning_speed
from merge_env.sim.filter.situation import Situation
from merge_env.sim.filter.worst_case import slowest
from merge_env.sim.records import GUARANTEED, Filter, Params
from merge_env.sim.vehicle.dynamics import resistance
from merge_env.sim.vehicle.imperfect import IMPERFECT
from merge_env.sim.vehicle.sensing import Neighbour, present


@kernel
def margin_row(
    needed: float, t: float, s: Situation, other: Neighbour, growth: float, f: Filter, p: Params
) -> Row:
    """The row of b = gap − share·needed, where share = min(growth·x, 1), or 1 without growth.

    `needed` is the gap at which m(t) = 0.
    """
    share = max(growth * s.x, 0.0) if growth * s.x < 1 and growth > 0 else 1.0
    rate = other.v - s.v - (growth * s.v * needed if share < 1 else 0.0)
    its_stop = max(other.v - p.position_noise, 0.0) / p.others_braking
    rate += share * min(t, its_stop) * (other.u - resistance(other.v, p))
    grip = share * (t + max(p.reaction_time, p.position_noise / p.own_braking))
    b = other.x - s.x - share * needed
    return Row(b, grip, rate + class_k(b, f) + grip * resistance(s.v, p))


@kernel
def tighter(row: Row, other: Row, p: Params) -> Row:
    """`row`, with the other's bound on u if that is lower and within reach."""
    lower = other.limit * row.grip < row.limit * other.grip if row.grip > 0 else row.limit >= 0
    lower &= (other.grip > 0) & (other.limit < other.grip * p.u_max)  # `and` would branch
    return Row(row.value, other.grip if lower else row.grip, other.limit if lower else row.limit)


@implements(barriers.cautious, IMPERFECT)
def cautious(row: Row, s: Situation, other: Neighbour, merging: bool, f: Filter, p: Params) -> Row:
    if f.mode != GUARANTEED or not present(other):
        return row
    q, own = p.sensing, s.outlook
    phi = 0.0 if s.grace > 0 and not merging else p.reaction_time
    growth = q.growth if merging and p.merge_point > -math.inf else 0.0
    # What the guard would make of a step at a steady speed, if the estimated gap were 0.
    ahead = slowest(Neighbour(s.x, other.v, other.u, q.usual_age, other.surplus), q.delay + p.dt, p)
    gap = ahead.x - own.x - (own.v + p.position_noise) * p.dt
    turn = max(own.v - turning_speed(phi, p), 0.0) / p.own_braking
    now, then = p.min_gap + phi * own.v - gap, -margin_at(turn, gap, own.v, ahead.v, phi, p)
    row = tighter(row, margin_row(now, 0.0, s, other, growth, f, p), p)
    return tighter(row, margin_row(then, turn, s, other, growth, f, p), p)
