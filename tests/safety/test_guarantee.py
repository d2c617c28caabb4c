import gymnasium as gym
import numpy as np
import pytest

import merge_env
from merge_env import InputError, OCBFSafetyFilter, evaluate

POSITION, ELAPSED = map(merge_env.OBSERVATION_COLUMNS.index, ("position", "elapsed_time"))

POLICIES = {
    "full throttle": lambda o: np.ones(len(o)),
    "stop and go": lambda o: np.sign(np.sin(25 * o[:, ELAPSED]) + 0.3),
    "late braking": lambda o: np.where((o[:, POSITION] > 0.7) & (o[:, ELAPSED] < 1.2), -1.0, 1.0),
}
SCENARIOS = [
    {},
    {"noise": "worst_case"},
    {"noise": "worst_case", "reaction_time": 0, "min_gap": 5},
    {"noise": "worst_case", "u_min": -2, "u_max": 5, "dt": 0.5, "exit_length": 150},
    {"noise": "worst_case", "dynamics": "resistance", "length": 120, "v_min": 10},
]


@pytest.mark.parametrize("control", ["ego", "fleet"])
@pytest.mark.parametrize("fields", SCENARIOS, ids=str)
@pytest.mark.parametrize("policy", POLICIES)
def test_no_policy_breaks_a_constraint(policy, fields, control):
    episodes = 60 if control == "ego" else 2
    result = evaluate(POLICIES[policy], episodes, control=control, scenario="heavy", **fields)
    assert result.violation_rate.mean == result.collision_rate.mean == 0
    assert result.infeasible_rate.mean == 0 or "v_min" in fields


@pytest.mark.parametrize("mode", ["paper", None])
def test_the_same_check_finds_violations_in_other_modes(mode):
    result = evaluate(POLICIES["stop and go"], 2, control="fleet", scenario="heavy", mode=mode)
    assert result.violation_rate.mean > 0.05


def test_the_true_state_keeps_the_constraints_by_a_check_outside_the_package():
    env = gym.make("SafeMerge-v0", scenario="heavy", noise="worst_case", min_gap=3).unwrapped
    crossings = 0
    for seed in range(10):
        env.reset(seed=seed)
        done = False
        while not done:
            before = env.vehicles
            done = env.step([1])[2]
            after = env.vehicles
            for lane in (0, 1):
                own = after[(after["lane"] == lane) & (after["x"] < 400)]
                assert np.all(-np.diff(own["x"]) >= 1.8 * own["v"][1:] + 3)
            assert after["v"].max() <= 30
        old, new = (v[np.isin(v["id"], [env.ego_id - 1, env.ego_id])] for v in (before, after))
        if len(new) == 2:
            part = (400 - old["x"][1]) / (new["x"][1] - old["x"][1])
            x, v = (old[name] + part * (new[name] - old[name]) for name in "xv")
            assert x[0] - x[1] >= 1.8 * v[1] + 3
            crossings += 1
    assert crossings > 5


def test_the_guarantee_costs_ocbf_little():
    def price(**options):
        safe, paper = (evaluate("ocbf", mode=m, **options) for m in ("guaranteed", "paper"))
        return safe.objective.mean / paper.objective.mean - 1

    assert price(episodes=40, control="fleet") < 0.03
    assert price(episodes=200, main_rate=0, ramp_rate=0) < 0.005


def test_without_a_reaction_time_every_avoidable_collision_is_avoided():
    env = gym.make(
        "SafeMerge-v0", scenario="noiseless", reaction_time=0, min_gap=2, u_max=0.01, max_time=15
    )
    for v in (5, 15, 30):
        stopping_distance = v**2 / (2 * 3.924)
        scene = {"ego": {"v": v}, "others": [{"x": stopping_distance + 2.05, "v": 0}]}
        env.reset(options=scene)
        truncated = False
        while not truncated:
            _, _, terminated, truncated, info = env.step([1])
            assert not terminated
            assert info["cost"] == 0


@pytest.mark.parametrize("mode", ["guaranteed", "robust", "paper"])
def test_a_hopeless_scene_gets_full_braking_and_a_flag(mode):
    env = gym.make("SafeMerge-v0", mode=mode)
    _, info = env.reset(options={"ego": {"x": 100, "v": 30}, "others": [{"x": 110, "v": 0}]})
    assert not info["in_safe_set"]
    while "outcome" not in info:
        observation, _, _, _, info = env.step([1])
        assert (info["applied_action"], info["infeasible"], info["cost"]) == (-1, True, 1)
        assert np.isfinite(observation).all()
        assert env.unwrapped.vehicles["v"].min() >= 0
    assert info["outcome"] == "collision"


def test_safety_outranks_the_minimum_speed():
    state = merge_env.State(x=100, v=10, leader_x=125, leader_v=0)
    low, high = merge_env.safe_interval(state, v_min=10)
    assert low == high < 0


@pytest.mark.parametrize(
    ("fields", "condition"),
    [({"accel_noise": 4}, "brakes"), ({"length": 50}, "too short to stop")],
)
def test_the_filter_refuses_a_scenario_in_which_it_cannot_hold(fields, condition):
    with pytest.raises(InputError, match=condition):
        gym.make("SafeMerge-v0", **fields)
    with pytest.warns(UserWarning, match=condition):
        env = gym.make("Merge-v0", **fields)
    with pytest.raises(InputError, match=condition):
        OCBFSafetyFilter(env)
    OCBFSafetyFilter(env, mode="paper").reset(seed=0)


@pytest.mark.parametrize("wrapped", [False, True])
def test_the_promise_holds_when_the_traffic_ahead_leaves_the_queues_order(wrapped):
    fields = {"scenario": "heavy", "dt": 1, "min_gap": 5, "traffic_mode": "paper"}
    env = gym.make("Merge-v0" if wrapped else "SafeMerge-v0", **fields)
    env = OCBFSafetyFilter(env) if wrapped else env
    _, info = env.reset(seed=27)
    disorder = False
    while "outcome" not in info:
        info = env.step([1])[4]
        assert info["in_safe_set"]
        x = env.unwrapped.vehicles["x"]
        disorder |= any(x[j] > max(x[:j].min(), 400) for j in range(1, len(x)))
    assert disorder
    assert info["outcome"] == "merged"


def test_a_scene_is_not_safe_if_the_leader_hides_a_vehicle_that_it_will_hit():
    env = gym.make("SafeMerge-v0", exit_length=100)
    others = [{"lane": "ramp", "x": 401, "v": 0}, {"lane": "main", "x": 399, "v": 30}]
    _, info = env.reset(options={"ego": {"lane": "main", "x": 340, "v": 25}, "others": others})
    assert not info["in_safe_set"]
