"""The filter and the tracker for callers outside an env, over batches of states."""

from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.filter.barriers import Rows, barrier_rows, recovering
from merge_env.sim.filter.qp import decide, record_control
from merge_env.sim.filter.safe_set import Guard, guard_for
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import Params, Records, StateRow
from merge_env.sim.roads.baseline import propose_from
from merge_env.sim.roads.road import guard_of, read_plan, read_situation, situation_of
from merge_env.sim.steering import (
    Openings,
    chooses,
    decide_lane,
    openings_of,
    parts_of,
    read_openings,
)
from merge_env.sim.vehicle.dynamics import resistance
from merge_env.sim.vehicle.sensing import (
    Outlook,
    copy_actuator,
    from_message,
    own_state,
    reported_x,
)
from merge_env.sim.vehicle.tracking import planned, ratio_speed


@kernel
def unpack(state: StateRow) -> Situation:
    outlook = state.outlook
    return Situation(
        state.x,
        state.v,
        Outlook(outlook[0], outlook[1], outlook[2], outlook[3], outlook[4]),
        from_message(
            state.leader_x, state.leader_v, state.leader_u, state.leader_age, state.leader_surplus
        ),
        from_message(
            state.predecessor_x,
            state.predecessor_v,
            state.predecessor_u,
            state.predecessor_age,
            state.predecessor_surplus,
        ),
        state.grace,
        state.dead_end,
        state.dead_end_time,
        state.debt,
    )


@kernel
def guard_in(state: StateRow) -> Guard:
    return Guard(state.guard_bound, state.guard_safe)


@kernel
def store_outlook(state: StateRow, outlook: Outlook) -> None:
    for k, value in enumerate(outlook):
        state.outlook[k] = value


@kernel
def store(state: StateRow, s: Situation, guard: Guard, reference_speed: float) -> None:
    state.x, state.v, state.reference_speed = s.x, s.v, reference_speed
    store_outlook(state, s.outlook)
    state.leader_x, state.predecessor_x = reported_x(s.leader), reported_x(s.predecessor)
    _, state.leader_v, state.leader_u, state.leader_age, state.leader_surplus = s.leader
    (
        _,
        state.predecessor_v,
        state.predecessor_u,
        state.predecessor_age,
        state.predecessor_surplus,
    ) = s.predecessor
    state.grace, state.dead_end, state.dead_end_time = s.grace, s.dead_end, s.dead_end_time
    state.debt, (state.guard_bound, state.guard_safe) = s.debt, guard


@kernel
def store_vehicle(state: StateRow, vehicles: Records, i: int, p: Params) -> None:
    s = situation_of(vehicles, i, p)
    store(state, s, guard_of(vehicles, i, s, p), ratio_speed(s.x, planned(vehicles[i], p)))
    state.may_left, state.may_right = openings_of(vehicles, i, p)
    copy_actuator(state.actuator, vehicles[i], p)


@entry_point
def guard_states(params: Records, states: Records) -> None:
    """Complete states that a caller has filled in."""
    p = params[0]
    for k in range(len(states)):
        state = states[k]
        store_outlook(state, own_state(state.x, state.v, state.actuator, p).outlook)
        state.guard_bound, state.guard_safe = guard_for(unpack(state), p)


@entry_point
def read_states(params: Records, observations: NDArray, states: Records) -> None:
    """It leaves the actuators' columns for the caller to copy."""
    p = params[0]
    for k in range(len(states)):
        s = read_situation(observations[k], p)
        store(states[k], s, guard_for(s, p), ratio_speed(s.x, read_plan(observations[k], s, p)))
        states[k].may_left, states[k].may_right = read_openings(observations[k], p)


@entry_point
def read_true_state(params: Records, vehicles: Records, i: int, states: Records) -> None:
    store_vehicle(states[0], vehicles, i, params[0])


@entry_point
def filter_states(
    params: Records,
    filters: Records,
    states: Records,
    actions: NDArray,
    decisions: Records,
    targets: NDArray,
    low: NDArray,
    high: NDArray,
) -> None:
    """Filter each action. Also write the safe interval of u, and the u that was clipped to it.

    There is one filter for all the states, or one for each.
    """
    p = params[0]
    for k in range(len(states)):
        s, v_ref, f = unpack(states[k]), states[k].reference_speed, filters[k % len(filters)]
        throttle, lane = parts_of(actions[k], p)
        if chooses(p):
            decide_lane(decisions[k], lane, Openings(states[k].may_left, states[k].may_right))
        targets[k], allowed = decide(decisions[k], throttle, s, guard_in(states[k]), v_ref, p, f)
        low[k], high[k] = allowed.low, allowed.high


@entry_point
def qp_terms(
    params: Records, filters: Records, states: Records
) -> tuple[Rows, tuple[bool, bool, bool, bool], float, float, float]:
    """The first state's rows, which of them recover, the guard, the hardest braking, the drag."""
    p, f, s = params[0], filters[0], unpack(states[0])
    rows = barrier_rows(s, p, f)
    broken = (
        recovering(rows.headway.value, f),
        recovering(rows.merge.value, f),
        recovering(rows.speed.value, f),
        recovering(rows.min_speed.value, f),
    )
    return rows, broken, states[0].guard_bound, s.outlook.braking, resistance(s.v, p)


@entry_point
def track(params: Records, trackers: Records, observations: NDArray, actions: NDArray) -> None:
    for k in range(len(actions)):
        propose_from(actions, k, observations[k], trackers[0], params[0])


@entry_point
def overrule(params: Records, decisions: Records, u: float) -> None:
    """Put another solver's control into the first decision."""
    record_control(decisions[0], u, params[0])
