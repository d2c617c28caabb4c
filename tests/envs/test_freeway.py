import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test

import agents
import merge_env
from merge_env import InputError
from merge_env.barriers import v

ID = "SafeFreewayMerge-v0"


def weaving(seed, count):
    """Actions that are held for a while, so that requests meet both gaps and cars."""
    held = np.random.default_rng(seed).uniform((-0.1, -1), (1, 0.8), (count // 10, 2))
    return held.repeat(10, axis=0)


@pytest.mark.filterwarnings("ignore:.*infinity")
@pytest.mark.parametrize("env_id", [ID, "FreewayMerge-v0"])
def test_gymnasiums_checker_passes(env_id):
    env = gym.make(env_id).unwrapped
    assert env.action_space == gym.spaces.Box(-1, 1, (2,))
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize("scenario", ["freeway", "freeway_imperfect"])
def test_every_form_of_the_env_drives_the_same_trip(scenario):
    env, envs = gym.make(ID, scenario=scenario), gym.make_vec(ID, 1, scenario=scenario)
    wrapped = merge_env.OCBFSafetyFilter(gym.make("FreewayMerge-v0", scenario=scenario))
    venv = merge_env.make_sb3_env(ID, seed=3, scenario=scenario)
    assert data_equivalence(env.reset(seed=3), wrapped.reset(seed=3), exact=True)
    envs.reset(seed=3), venv.reset()
    refusals = 0
    for action in weaving(0, 1200):
        state = env.unwrapped.state
        step = env.step(action)
        observation, reward, over, _, info = step
        assert data_equivalence(step, wrapped.step(action), exact=True)
        batch, rewards, _, _, infos = envs.step(action[None])
        assert (batch[0].tolist(), rewards[0]) == (observation.tolist(), reward)
        rows = venv.step(action[None])[3][0]
        for key, value in info.items():
            assert infos[key][0] == pytest.approx(value) == rows[key]
        safe = merge_env.safe_action(state, action, scenario)
        assert safe == pytest.approx(info["applied_action"], abs=1e-6)
        assert (info["may_left"], info["may_right"]) == (state.may_left > 0, state.may_right > 0)
        refusals += info["refused"]
        if over:
            break
    assert info["merged"]
    assert refusals > 0


def test_the_observation_shows_both_sides_and_no_drivers_traits():
    others = [{"lane": lane, "x": x, "v": 25} for lane, x in ((-1, 230), (-1, 170), (1, 240))]
    scene = {"ego": {"lane": 0, "x": 200, "v": 25}, "others": others}
    traits = {"truck_share": 0, "merge_start": 0}  # a length and an indicator can be seen
    kinds = (
        {"drivers": traits | {"preset": "cautious"}, "courtesy": 1},
        {"drivers": traits | {"preset": "aggressive", "careless_share": 1}, "courtesy": 0},
    )
    envs = [gym.make(ID, **kind).unwrapped for kind in kinds]
    first, second = (env.reset(seed=0, options=scene)[0] for env in envs)
    assert first.tolist() == second.tolist()
    seen = dict(zip(envs[0].observation_columns, first, strict=True))
    gaps = [seen[f"{name}_gap"] for name in ("left_ahead_1", "left_behind_1", "right_ahead_1")]
    assert np.divide(gaps, gaps[0]) == pytest.approx([1, -1, 4 / 3])


def test_a_refused_request_is_an_indicator_that_a_courteous_driver_answers():
    def gap_after(lane_action):
        steady = {"desired_speed": 20 / 36, "truck_share": 0}
        options = {"main_lanes": 1, "courtesy": 1, "main_rate": 0, "ramp_rate": 0}
        env = gym.make(ID, drivers=steady, **options).unwrapped
        env.reset(seed=0, options={"ego": {"x": 160, "v": 20}, "others": [{"x": 145, "v": 20}]})
        for _ in range(15):
            assert env.step([0, lane_action])[4]["refused"] == abs(lane_action)
        return -np.diff(env.vehicles["x"])[0]

    assert gap_after(-1) > gap_after(0) + 0.5


@pytest.mark.parametrize("action", [[0.5], 0.5, [[0, 0], [0, 0]]])
def test_an_action_without_its_lane_is_refused(action):
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="acceleration and the lane request"):
        env.step(action)
    with pytest.raises(InputError, match="NaN"):
        env.step(np.array([0, np.nan]))


@pytest.mark.parametrize("control", ["ego", "fleet"])
@pytest.mark.parametrize("name", ["ocbf", "random", "full_throttle"])
def test_the_simple_agents_drive_there_safely(name, control):
    options = {"vehicles": 10, "scenario": "freeway_mixed"} if control == "fleet" else {}
    options = {"scenario": "freeway", "max_time": 60} | options
    result = merge_env.evaluate(agents.make(name), 2, 0, control, **options)
    assert result.violation_rate.mean == 0
    assert name == "random" or result.merge_rate.mean > 0


@pytest.mark.parametrize("name", ["oc", "idm", "cbf_fuel", "ppo_onramp"])
def test_an_agent_that_asks_for_no_lane_is_refused(name):
    with pytest.raises(InputError, match="asks for no lane"):
        agents.make(name, "freeway")


@pytest.mark.parametrize("options", [{"solver": "cvxpy"}, {"barriers": [v <= 99]}], ids=str)
def test_the_filter_in_python_grants_and_refuses_as_the_compiled_one(options):
    envs = gym.make(ID), gym.make(ID, **options)
    for env in envs:
        env.reset(seed=0, options={"ego": {"x": 200}, "others": [{"x": 199, "v": 5}]})
    refusals = 0
    for _ in range(40):
        ours, its = (env.step([1, -1])[4] for env in envs)
        assert its["applied_action"] == pytest.approx(ours["applied_action"], abs=1e-5)
        assert its["intervened"] == ours["intervened"]
        refusals += its["refused"]
    assert refusals > 0
    assert envs[1].unwrapped.vehicles["lane"].max() == 0


@pytest.mark.parametrize("slots", [None, 3])
def test_pettingzoos_api_test_passes(slots):
    env = merge_env.parallel_env("freeway_mixed", slots=slots, vehicles=8, max_time=20)
    parallel_api_test(env, 400)
    env.reset(seed=0)
    assert env.state() in env.state_space


def test_the_masks_allow_the_lanes_that_the_filter_grants():
    envs, rng = gym.make_vec(ID, 8, action="meta"), np.random.default_rng(0)
    envs.reset(seed=0)
    changes = 0
    for _ in range(300):
        masks, over = envs.action_masks(), envs.episodes.ended
        actions = (masks * rng.random(masks.shape) * (1, 1, 1, 1, 0.5)).argmax(1)
        infos = envs.step(actions)[4]
        assert not infos["refused"].any()
        assert (infos["may_left"] == masks[:, 0])[~over].all()
        changes += np.isin(actions, (0, 2)).sum()
    assert changes >= 8


@pytest.mark.parametrize(
    "wrap", [merge_env.SafeIntervalActions, merge_env.AdaptiveBarriers, merge_env.CorrectionPenalty]
)
def test_the_wrappers_for_learning_merge_there(wrap):
    env = wrap(gym.make(ID, main_rate=0, ramp_rate=0))
    env.reset(seed=0)
    action = (env.action_space.high * (0.6, -1))[: env.action_space.shape[0]]
    while not (step := env.step(action))[2] and not step[3]:
        pass
    assert step[4]["merged"]


def test_a_policys_wrappers_see_both_numbers():
    def halved(env):
        return gym.wrappers.TransformAction(env, lambda action: action / 2, env.action_space)

    ocbf = agents.make("ocbf", "freeway")
    doubled = merge_env.evaluate(lambda o: 2 * ocbf(o), 2, scenario="freeway", wrapper=halved)
    assert doubled.objective == merge_env.evaluate(ocbf, 2, scenario="freeway").objective


@pytest.mark.parametrize(
    ("action", "signal", "lane"), [(-0.29, 0, 1), (-0.32, -1, 1), (-0.34, -1, 0)]
)
def test_a_lane_action_just_short_of_a_request_only_indicates(action, signal, lane):
    env = gym.make("SafeFreewayMerge-v0", main_rate=0)
    env.reset(seed=0, options={"ego": {"lane": "ramp", "x": 200, "v": 20}})
    env.step(np.array([0, action], np.float32))
    assert env.unwrapped.vehicles[["signal", "lane"]][0].tolist() == (signal, lane)
