import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import agents
import merge_env
from merge_env import InputError

ENV_IDS = ["Merge-v0", "SafeMerge-v0"]


def drive(env, policy, **reset):
    observation, info = env.reset(**reset)
    observations, total = [observation], 0
    while "outcome" not in info:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        assert (terminated or truncated) == ("outcome" in info)
        observations.append(observation)
        total += reward
    assert truncated == (info["outcome"] == "timeout")
    return np.array(observations), total, info


@pytest.mark.parametrize("env_id", [*ENV_IDS, "Merge-v1", "SafeMerge-v1"])
def test_gymnasiums_and_sb3s_checkers_pass_without_a_display(env_id, monkeypatch):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "There is no display")  # it tries render_mode="human"
        warnings.filterwarnings("ignore", ".*v0 is out of date")
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_like_the_original(env_id, clone):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=1)
    env.step([0.3])
    env.render()
    twin = clone(env)
    assert data_equivalence(env.step([1.0]), twin.step([1.0]), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_a_seed_gives_the_same_trajectory_in_another_process_without_heavy_imports():
    program = """
import sys, gymnasium as gym, merge_env
env = gym.make("SafeMerge-v0")
env.reset(seed=7)
print([env.step([0.4])[0] for _ in range(100)][-1].tolist())
heavy = {"torch", "cvxpy", "sympy", "pygame", "matplotlib", "agents", "train"}
print(sorted(heavy & set(sys.modules)))
"""
    env = gym.make("SafeMerge-v0")
    env.reset(seed=7)
    last = [env.step([0.4])[0] for _ in range(100)][-1]
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.splitlines() == [str(last.tolist()), "[]"]


@pytest.mark.parametrize(("name", "lane"), [("main", 0), ("ramp", 1)])
@pytest.mark.parametrize(
    "fields", [{}, {"main_rate": 0}, {"main_rate": 0, "ramp_rate": 0}], ids=str
)
def test_the_ego_starts_at_the_entry_of_the_lane_asked_for(name, lane, fields):
    env = gym.make("Merge-v0", ego_lane=name, **fields).unwrapped
    for seed in [*range(20), *[None] * 20]:
        env.reset(seed=seed)
        assert env.vehicles[env.vehicles["id"] == env.ego_id][["lane", "x"]].tolist() == [(lane, 0)]


def test_stopping_and_crashing_score_below_merging():
    for alpha in (0, 0.25, 1):
        safe, bare = (gym.make(env_id, scenario="heavy", alpha=alpha) for env_id in ENV_IDS[::-1])
        outcomes = set()
        for seed in range(8):
            _, merged, _ = drive(safe, agents.make("ocbf"), seed=seed)
            for policy in (lambda o: [-1.0 if o[1] > 0 else 0.0], lambda _: [1.0]):
                _, total, info = drive(bare, policy, seed=seed)
                outcomes.add(info["outcome"])
                assert total < merged or info["outcome"] == "merged"
        assert outcomes >= {"timeout", "collision"}


@pytest.mark.parametrize("fields", [{}, {"exit_length": 200, "u_max": 2, "v_max": 40}], ids=str)
def test_every_column_moves_stays_in_the_space_and_never_saturates(fields):
    env = gym.make("SafeMerge-v0", **fields)
    policy = agents.make("ocbf", env.unwrapped.scenario)
    seen = np.concatenate([drive(env, policy, seed=seed)[0] for seed in range(40)])
    space = env.observation_space
    assert all(space.contains(observation) for observation in seen)
    assert np.abs([space.low, space.high]).max() < 15
    for name, column, high in zip(merge_env.OBSERVATION_COLUMNS, seen.T, space.high, strict=True):
        assert column.std() > 0.005, name
        if not name.endswith(("lane", "present", "margin", "control")):
            assert column.max() < high, name


def test_the_reward_is_the_objective_of_the_applied_control_cut_at_the_crossing():
    env = gym.make("Merge-v0", scenario="noiseless", alpha=0.4, u_min=-5, u_max=2)
    env.reset(options={"ego": {"x": 397, "v": 20}})
    _, first, _, _, info = env.step([-0.5])
    assert first == pytest.approx(-(0.4 * 25 / 2 + 0.6 * 2.5**2 / 2) * 0.1)
    assert info["reward_time"] + info["reward_effort"] + info["reward_failure"] == first
    _, last, terminated, _, info = env.step([7.0])
    part = (3 - 1.9875) / 1.985
    assert last == pytest.approx(-(0.4 * 25 / 2 + 0.6 * 2**2 / 2) * 0.1 * part)
    assert (terminated, info["outcome"]) == (True, "merged")
    assert info["objective"] == pytest.approx(-first - last)
    assert env.unwrapped.vehicles["id"].tolist() == [env.unwrapped.ego_id]


@pytest.mark.parametrize(("action", "rate"), [(0, 0.8283), (0.5, 5.6460), (-0.1, 0)])
def test_fuel_follows_kamals_model_and_can_be_the_objective(action, rate):
    env = gym.make("Merge-v0", scenario="noiseless", objective="fuel", alpha=0, max_time=0.1)
    env.reset(options={"ego": {"v": 20}})
    info = env.step([action])[4]
    assert info["fuel"] == -info["reward_effort"] == pytest.approx(rate * 0.1, rel=1e-4)


@pytest.mark.parametrize(
    ("ego", "other", "cost"),
    [
        ({"x": 100, "v": 20}, {"x": 135.9, "v": 20}, 1),
        ({"x": 100, "v": 20}, {"x": 136.5, "v": 20}, 0),
        ({"x": 100, "v": 20}, {"x": 101, "v": 20, "lane": "ramp"}, 0),
        ({"x": 100, "v": 30.1}, {"x": 300, "v": 20}, 1),
        # The merge gap counts at the crossing instant, a quarter of the way through the step.
        ({"x": 399.5, "v": 20, "lane": "ramp"}, {"x": 435.2, "v": 30}, 1),
        ({"x": 399.5, "v": 20, "lane": "ramp"}, {"x": 435.8, "v": 10}, 0),
    ],
)
def test_cost_marks_exactly_the_steps_that_break_a_constraint(ego, other, cost):
    env = gym.make("Merge-v0", scenario="noiseless")
    env.reset(options={"ego": ego, "others": [other]})
    assert env.step([0])[4]["cost"] == cost


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize(
    ("action", "cause"), [([np.nan], "NaN"), ([0, 1], "shape"), ("go", "number"), (None, "number")]
)
def test_a_bad_action_names_its_cause_and_leaves_the_state(env_id, action, cause):
    env = gym.make(env_id)
    env.reset(seed=0)
    env.step([0])
    before = env.unwrapped.vehicles
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert np.array_equal(before, env.unwrapped.vehicles)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_step_outside_an_episode_is_refused(env_id):
    env = gym.make(env_id).unwrapped
    with pytest.raises(ResetNeeded, match="no episode yet"):
        env.step([0])
    drive(env, lambda _: [1], seed=0)
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"egos": {}}, "Did you mean 'ego'"),
        ({"others": []}, "needs an"),
        ({"ego": {"lane": "rmp"}}, "Did you mean 'ramp'"),
        ({"ego": {"speed": 3}}, "'speed'"),
        ({"ego": {"x": 400}}, "before the trip's end"),
        ({"ego": {}, "others": [{"v": -1}]}, r"others\[0\] v"),
    ],
)
def test_a_bad_scene_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("Merge-v0").reset(options=options)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_misspelt_keyword_names_the_nearest_real_one(env_id):
    with pytest.raises(InputError, match=r"'reaction_tme'\. Did you mean 'reaction_time'"):
        gym.make(env_id, reaction_tme=1)
