import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from merge_env import Scenario, State, in_safe_set, safe_interval
from merge_env.sim.filter.guard import braking_margin
from merge_env.sim.vehicle.dynamics import next_state
from merge_env.sim.world import compile_world

GUARD_ALONE = {"barrier_gain": 1e6}


def zero_or_up_to(high):
    return st.one_of(st.just(0.0), st.floats(0.01, high))


scenarios = st.builds(
    Scenario,
    entry_speed=st.just(5),
    u_min=st.floats(-9, -1.5),
    u_max=st.floats(0.6, 6),
    reaction_time=zero_or_up_to(3),
    min_gap=zero_or_up_to(10),
    position_noise=zero_or_up_to(4),
    accel_noise=zero_or_up_to(0.5),
    dt=st.sampled_from([0.02, 0.1, 0.5, 1.0]),
    dynamics=st.sampled_from(["linear", "resistance"]),
)
speeds = st.one_of(zero_or_up_to(3), st.floats(3, 30))


def params(scenario):
    return compile_world(scenario).params.view(np.recarray)[0]


def nearest_safe(scenario, state_at):
    """The state at the edge of the safe set, where `state_at(gap)` grows safer with the gap."""
    low, high = -100.0, 1000.0
    for _ in range(4):
        gaps = np.linspace(low, high, 200)
        first = max(int(np.argmax(in_safe_set(state_at(gaps), scenario))), 1)
        low, high = gaps[first - 1], gaps[first]
    return high


@settings(max_examples=150)
@given(scenarios, speeds, speeds, st.floats(0, 3))
def test_the_closed_form_is_the_minimum_of_a_rolled_out_braking(s, v, v_ahead, tau):
    p = params(s)
    t, h = np.linspace(0, 35, 70_001, retstep=True)
    own = np.maximum(v - (-s.u_min - s.accel_noise) * t, 0)
    ahead = np.maximum(v_ahead - p.others_braking * t - s.position_noise, 0)
    closing = own + s.position_noise * (own > 0) - ahead
    margin = 50 - (np.cumsum(closing) - closing) * h - s.reaction_time * own - s.min_gap
    assert braking_margin(50, v, v_ahead, tau, s.reaction_time, p) == pytest.approx(
        margin[t >= tau].min(), abs=0.04
    )


@settings(max_examples=60)
@given(scenarios.filter(lambda s: s.dt >= 0.1), speeds, speeds)
def test_the_closed_form_never_promises_more_than_the_real_dynamics_give(s, v, v_ahead):
    p = params(s)
    promised = braking_margin(50, v, v_ahead, 0.0, s.reaction_time, p)
    own, ahead = (0.0, v), (50.0, v_ahead)
    while own[1] > 0:
        own = next_state(*own, s.u_min, s.position_noise, s.accel_noise, p)
        ahead = next_state(*ahead, s.u_min, -s.position_noise, -s.accel_noise, p)
        assert ahead[0] - own[0] - s.reaction_time * own[1] - s.min_gap >= promised - 1e-9


@pytest.mark.parametrize("other", ["leader", "predecessor"])
@settings(max_examples=120)
@given(
    s=scenarios,
    to_go=st.one_of(st.floats(0.001, 12), st.floats(-20, 200)),
    v=speeds,
    v_ahead=speeds,
    spare=st.one_of(st.just(1e-6), st.floats(1e-6, 8)),
)
def test_one_filtered_step_stays_in_the_safe_set(other, s, to_go, v, v_ahead, spare):
    def state(x, v, x_ahead, v_ahead):
        return State(x, v, **{f"{other}_x": x_ahead, f"{other}_v": v_ahead})

    p, x = params(s), s.length - to_go
    gap = nearest_safe(s, lambda gaps: state(x, v, x + gaps, v_ahead)) + spare
    low, high = safe_interval(state(x, v, x + gap, v_ahead), s, **GUARD_ALONE)
    assert s.u_min <= low <= high <= s.u_max
    noises = list(
        itertools.product([-s.position_noise, s.position_noise], [-s.accel_noise, s.accel_noise])
    )
    own = np.array([next_state(x, v, u, *w, p) for u in (low, high) for w in noises])
    ahead = np.array(
        [next_state(x + gap, v_ahead, u, *w, p) for u in (s.u_min, s.u_max) for w in noises]
    )
    ahead[:, 1] = np.minimum(ahead[:, 1], s.v_max)
    after = state(own[:, :1], own[:, 1:], ahead[:, 0], ahead[:, 1])
    assert in_safe_set(after, s).all()
    if other == "leader" or own[:, 0].max() >= s.length:
        assert gap >= s.reaction_time * v + s.min_gap


@settings(max_examples=100)
@given(scenarios.filter(lambda s: s.dynamics == "linear"), st.floats(15, 22), speeds)
def test_the_guard_forbids_no_more_than_it_must(s, v, v_ahead):
    p = params(s)
    w1, w2, u = s.position_noise, s.accel_noise, s.u_min / 3
    own, ahead = next_state(0.0, v, u, w1, w2, p), next_state(0.0, v_ahead, s.u_min, -w1, -w2, p)
    # The gap at which u leads to the very edge of the safe set.
    gap = nearest_safe(s, lambda gaps: State(*own, gaps + ahead[0], ahead[1]))
    _, high = safe_interval(State(0, v, gap + p.clearance, v_ahead), s, **GUARD_ALONE)
    rows_allow_it = gap > s.reaction_time * v + s.min_gap + p.buffer + 0.01
    assert high <= u + 1e-3
    assert high >= u - 1e-3 or not rows_allow_it


def test_a_vehicle_that_can_still_stop_need_not_be_behind_its_predecessor():
    assert in_safe_set(State(x=300, v=20, predecessor_x=0, predecessor_v=0))
    assert not in_safe_set(State(x=350, v=20, predecessor_x=0, predecessor_v=0))
    assert in_safe_set(State(x=350, v=20, predecessor_x=math.inf))
