"""One decision of a policy: its action is held for some steps, whose results add up.

In each step, `follow` gives the core's action and `add_up` takes the step's result. `close` then
turns the sums into the decision's reward and cost.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import kernel, routine
from merge_env.sim.processor import copy
from merge_env.sim.records import (
    COLLISION,
    DRIVING,
    MERGED,
    RAMP,
    Count,
    Decision,
    Params,
    Record,
    Records,
    Score,
    Vehicle,
)
from merge_env.sim.steering import ASKS, INDICATOR, chooses, parts_of, put_action
from merge_env.sim.vehicle.dynamics import action_of, clip, control_of
from merge_env.sim.vehicle.plan import best_plan, energy_of


class Terms(Record):
    """How a policy's actions are read and scored. A zero keeps what one step of the core does."""

    steps: int  # of a decision
    max_acceleration: float  # m/s² for an action of ±1
    reward_scale: float  # of the reward that counts only what the traffic costs
    failure_share: float  # of the objective's price of a failure, in that reward
    collision_cost: float  # in the cost that has parts
    indicates: bool  # the lane action has three choices, and on the ramp the indicator is on


class Hold(Record):
    """A vehicle's decision under way."""

    x: float  # its state before the coming step
    v: float
    first_x: float
    first_v: float
    control: float  # the sum of those that the filter let through
    age: Count  # of its trip, at the decision
    lane: Count
    steps: Count  # that have been added up
    begun: bool


class Total(Score):
    """What a decision earned."""

    reward_progress: float
    cost_collision: float
    cost_violation: float
    cost_disturbance: float


class Held(NamedTuple):
    """`terms` is one `Terms`. The others have a row for each vehicle that has decided."""

    terms: Records
    holds: Records
    actions: NDArray  # the policy's
    decisions: Records
    totals: Records


@kernel
def request_in(lane_action: float) -> float:
    return math.copysign(1.0, lane_action) if abs(lane_action) > ASKS else 0.0


@kernel
def follow(out: NDArray, k: int, held: Held, row: int, vehicle: Vehicle, p: Params) -> None:
    """Note where a vehicle is, and write the core's action for its coming step into `out[k]`."""
    hold, t = held.holds[row], held.terms[0]
    hold.x, hold.v = vehicle.x, vehicle.v
    if not hold.begun:
        hold.first_x, hold.first_v, hold.control = vehicle.x, vehicle.v, 0.0
        hold.age, hold.lane, hold.steps, hold.begun = vehicle.age, vehicle.lane, 0, True
    throttle, lane = parts_of(held.actions[row], p)
    if t.max_acceleration > 0:
        u = clip(clip(throttle, -1.0, 1.0) * t.max_acceleration, p.u_min, p.u_max)
        throttle = action_of(u, p)
    if vehicle.lane != hold.lane:  # a request makes at most one change
        lane = 0.0
    elif t.indicates:
        lane = request_in(lane)
        lane = -INDICATOR if vehicle.lane == RAMP and lane >= 0 else lane
    put_action(out, k, throttle, lane, p)


@kernel
def add_up(held: Held, row: int, decision: Any, score: Score, p: Params) -> None:
    """What describes a state stays that of the first step, in which the policy decided."""
    hold, all_steps, total = held.holds[row], held.decisions[row], held.totals[row]
    if hold.steps == 0:
        copy(all_steps, decision)
        total.reward_time = total.reward_effort = total.cost = total.disturbance = 0.0
        total.excused = False
    all_steps.intervened |= decision.intervened
    all_steps.infeasible |= decision.infeasible
    if abs(decision.proposed_lane) > ASKS:
        all_steps.applied_lane = decision.applied_lane
        all_steps.refused &= decision.refused
    hold.control += control_of(decision.applied_action, p)
    hold.steps += 1
    total.reward_time += score.reward_time
    total.reward_effort += score.reward_effort
    total.cost += score.cost
    total.disturbance += score.disturbance
    total.excused |= score.excused
    total.reward_failure, total.outcome = score.reward_failure, score.outcome


@routine
def cost_to_go(x: float, v: float, p: Params) -> float:
    """What the rest of a trip would cost on an empty road."""
    plan = best_plan(v, max(p.trip_length - x, 1e-6), p.beta, p.u_max)
    return p.time_cost * plan.duration + p.effort_weight * energy_of(plan)


@kernel
def price_traffic(total: Total, hold: Hold, t: Terms, p: Params) -> None:
    """Pay back what the road that was covered would have cost if it were empty.

    A failed trip is not paid for the rest of its road. A collision costs all the time that was
    left and twice the price of a timeout, so it is never a way out of a long wait.
    """
    left = 0.0 if total.outcome == MERGED else cost_to_go(hold.x, hold.v, p)
    total.reward_progress = t.reward_scale * (cost_to_go(hold.first_x, hold.first_v, p) - left)
    total.reward_time *= t.reward_scale
    total.reward_effort *= t.reward_scale
    if total.outcome != DRIVING and total.outcome != MERGED:
        unused = (p.max_steps - hold.age - hold.steps) * p.dt
        price = t.failure_share * p.failure_cost * (2 if total.outcome == COLLISION else 1)
        total.reward_failure = -t.reward_scale * (price + p.time_cost * unused)


@kernel
def in_policys_units(decision: Decision, hold: Hold, t: Terms, p: Params) -> None:
    """The applied action is the mean over the steps. The filter may take it beyond −1."""
    proposed, applied = control_of(decision.proposed_action, p), hold.control / hold.steps
    if t.max_acceleration > 0:
        decision.proposed_action = proposed / t.max_acceleration
        decision.applied_action = applied / t.max_acceleration
    else:
        decision.applied_action = action_of(applied, p)
    if not decision.intervened:  # but for rounding
        decision.applied_action = decision.proposed_action
    if chooses(p) and t.indicates:
        decision.proposed_lane = request_in(decision.proposed_lane)
        decision.applied_lane = request_in(decision.applied_lane)


@kernel
def close(held: Held, row: int, p: Params) -> None:
    """After the last step, and after a last `follow` if the trip goes on."""
    hold, total, t = held.holds[row], held.totals[row], held.terms[0]
    in_policys_units(held.decisions[row], hold, t, p)
    if t.reward_scale > 0:
        price_traffic(total, hold, t, p)
    total.reward = total.reward_time + total.reward_effort
    total.reward += total.reward_failure + total.reward_progress
    if t.collision_cost > 0:
        total.cost_collision = t.collision_cost if total.outcome == COLLISION else 0.0
        total.cost_violation, total.cost_disturbance = total.cost * p.dt, total.disturbance
        total.cost = total.cost_collision + total.cost_violation + total.cost_disturbance
    hold.begun = False
