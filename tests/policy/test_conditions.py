import math

import gymnasium as gym
import numpy as np
import pytest

from merge_env import OBSERVATION_COLUMNS, InputError, make_scenario, optimal_plan
from merge_env.conditions import max_length, plan_conditions
from merge_env.sim.world import compile_world

EMPTY = {"main_rate": 0, "ramp_rate": 0}


def plan_of(speed, s):
    return optimal_plan(speed, s.length, s.beta, s.u_max)


def entering_behind(s, role, speed, other_speed, head_start, lag=0.0):
    """What a vehicle sees as it enters behind one that is `lag` metres short of its plan."""
    p = compile_world(s).params[0]
    columns = {
        "speed": speed / p["speed_scale"],
        "entry_speed": speed / p["speed_scale"],
        "predecessor_other_lane": role == "predecessor",
        f"{role}_present": 1,
        f"{role}_gap": (plan_of(other_speed, s).position(head_start) - lag) / 100,
        f"{role}_entry_speed": other_speed / p["speed_scale"],
        f"{role}_elapsed_time": head_start / p["time_scale"],
    }
    return [columns.get(name, 0) for name in OBSERVATION_COLUMNS]


def printed_head_start(s, speed, other_speed):
    epsilon = min(other_speed / speed, 1)
    final_speed = optimal_plan(other_speed, s.length, s.beta).final_speed
    catching_up = 3 * s.length * (1 - epsilon) / (other_speed + 2 * final_speed)
    return (s.reaction_time + s.min_gap / speed) / epsilon + catching_up


def least_margin(s, role, speed, other_speed, head_start):
    """The plans' least margin on a fine grid, wherever the constraint applies."""
    own, other = plan_of(speed, s), plan_of(other_speed, s)
    end = own.duration + s.exit_length / own.final_speed
    t = np.linspace(0 if role == "leader" else own.duration, end, 400)
    gap = other.position(t + head_start) - own.position(t)
    return (gap - s.reaction_time * own.speed(t) - s.min_gap).min()


@pytest.mark.parametrize(("role", "theorem"), [("leader", "headway"), ("predecessor", "merge")])
@pytest.mark.parametrize(("speed", "other_speed"), [(20, 15), (15, 20), (17, 17)])
def test_the_least_head_start_is_the_one_in_the_paper(role, theorem, speed, other_speed):
    s = make_scenario(min_gap=4)
    least = printed_head_start(s, speed, other_speed)
    rows = [entering_behind(s, role, speed, other_speed, least + more) for more in (-0.01, 0.01)]
    conditions = plan_conditions(rows, s)
    assert getattr(conditions, theorem).tolist() == conditions.met.tolist() == [False, True]


def test_plans_that_meet_the_conditions_break_no_constraint():
    rng, met, unsafe = np.random.default_rng(0), 0, 0
    for _ in range(150):
        s = make_scenario(
            length=rng.uniform(50, 800),
            exit_length=rng.choice([0, 400]),
            reaction_time=rng.choice([0, rng.uniform(0, 3)]),
            min_gap=rng.choice([0, 8]),
            u_max=rng.uniform(0.3, 4),
            alpha=rng.uniform(0.01, 0.9),
            v_max=rng.uniform(30, 60),
        )
        for role in ("leader", "predecessor") * 10:
            speeds = rng.uniform(1, 30, 2)
            pair = role, *speeds, printed_head_start(s, *speeds) * rng.uniform(0.5, 1.5)
            safe = least_margin(s, *pair) > -1e-3 and plan_of(speeds[0], s).final_speed <= s.v_max
            holds = plan_conditions(entering_behind(s, *pair), s).met
            assert safe or not holds
            met, unsafe = met + holds, unsafe + (not safe)
    assert min(met, unsafe) > 500


@pytest.mark.parametrize("role", ["leader", "predecessor"])
@pytest.mark.parametrize(
    "fields", [{"u_max": 0.5, "alpha": 0.8}, {"exit_length": 2000, "alpha": 0.05}]
)
def test_the_printed_head_start_is_too_short_after_an_arc_or_on_an_exit_lane(role, fields):
    s = make_scenario(v_max=60, **fields)
    pair = role, 20, 10, printed_head_start(s, 20, 10) + 0.01
    conditions = plan_conditions(entering_behind(s, *pair), s)
    assert least_margin(s, *pair) < -1
    assert conditions.speed
    assert conditions.on_plan
    assert not conditions.met


@pytest.mark.parametrize("role", ["leader", "predecessor"])
def test_a_vehicle_ahead_that_has_left_its_plan_voids_the_theorems(role):
    s = make_scenario()
    conditions = plan_conditions([entering_behind(s, role, 17, 17, 8, lag) for lag in (1, 10)])
    assert conditions.on_plan.tolist() == conditions.met.tolist() == [True, False]


@pytest.mark.parametrize(("speed", "alpha"), [(20, 0.25), (0, 0.1), (29, 0.6)])
def test_the_plan_over_the_longest_zone_ends_at_the_speed_limit(speed, alpha):
    s = make_scenario(alpha=alpha)
    assert optimal_plan(speed, max_length(speed, s), s.beta).final_speed == pytest.approx(30)


def test_the_longest_zone_at_the_ends_of_the_ranges():
    assert max_length(20, make_scenario(alpha=0)) == math.inf
    assert max_length(20, make_scenario(alpha=1)) == max_length(30) == 0
    with pytest.raises(InputError, match="entry_speed"):
        max_length(31)


@pytest.mark.parametrize(("alpha", "holds"), [(0.25, True), (0.26, False)])
def test_the_speed_condition_fails_where_the_plan_ends_above_the_limit(alpha, holds):
    env = gym.make("Merge-v0", entry_speed=20, alpha=alpha, **EMPTY)  # 30.08 m/s at α = 0.26
    conditions = plan_conditions(env.reset(seed=0)[0], env.unwrapped.scenario)
    assert conditions.speed == conditions.met == holds
