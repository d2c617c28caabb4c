"""The on-ramp through every way in."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test

import merge_env
from merge_env import InputError

MIXED = {"scenario": "onramp_mixed", "dt": 0.5}
IDS = ["OnRamp-v0", "SafeOnRamp-v0"]


def episode(env, seed, action=None, **options):
    """Each step's five values, with a constant action or with seeded ones that lean forward."""
    rng, (observation, info) = np.random.default_rng(seed), env.reset(seed=seed, options=options)
    steps = [(observation, 0.0, False, False, info)]
    while not any(steps[-1][2:4]):
        steps.append(env.step(np.float32([rng.uniform(-0.5, 1) if action is None else action])))
    return steps


def cruise(observations):
    return np.full((len(observations), 1), 0.5)


@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_passes(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_a_pickled_copy_carries_on_like_the_original(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=1)
    env.step([0.3])
    frame, twin = env.render(), pickle.loads(pickle.dumps(env))
    assert np.array_equal(twin.render(), frame)
    assert data_equivalence(env.step([1.0]), twin.step([1.0]), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_a_seed_alone_decides_the_episode():
    used, new = (
        gym.make("SafeOnRamp-v0", dt=0.5),
        gym.make("SafeMerge-v1", scenario="onramp", dt=0.5),
    )
    other, again = episode(used, 1), episode(used, 2)
    assert data_equivalence(again, episode(new, 2), exact=True)
    assert not np.array_equal(other[0][0], again[0][0])


@pytest.mark.parametrize("env_id", IDS)
def test_infos_are_uniform_and_the_return_is_minus_the_objective(env_id):
    _, rewards, _, _, infos = zip(*episode(gym.make(env_id, dt=0.5), 0), strict=True)
    layouts = {tuple((key, v.dtype, v.shape) for key, v in sorted(i.items())) for i in infos}
    assert len(layouts) == 1
    assert {"excused", "imposed_braking", "stopped", "cut_ins"} <= set(infos[0])
    assert sum(rewards) == pytest.approx(-infos[-1]["objective"])


def test_observations_stay_in_their_space_and_every_column_varies():
    envs = gym.make_vec("SafeOnRamp-v0", 32, **MIXED, ramp_rate=600)
    actions = np.random.default_rng(0).uniform(-0.5, 1, (300, 32, 1))
    seen = np.concatenate([envs.reset(seed=0)[0], *(envs.step(a)[0] for a in actions)])
    space, columns = envs.single_observation_space, np.array(envs.observation_columns)
    assert np.all((space.low <= seen) & (seen <= space.high))
    assert columns[np.ptp(seen, axis=0) == 0].tolist() == []


@pytest.mark.parametrize("mode", ["guaranteed", "paper", "robust"])
def test_the_wrapper_equals_the_built_in_filter(mode):
    wrapped = merge_env.OCBFSafetyFilter(gym.make("OnRamp-v0", **MIXED), mode)
    built_in = gym.make("SafeOnRamp-v0", mode=mode, **MIXED)
    for seed in range(3):
        steps = episode(built_in, seed)
        assert data_equivalence(episode(wrapped, seed), steps, exact=True)
        assert any(info["intervened"] for *_, info in steps)


def test_the_plain_functions_agree_with_the_env_on_observations_and_on_states():
    env, phases = gym.make("SafeOnRamp-v0", **MIXED).unwrapped, set()
    for seed in range(8):
        (observation, _), ended = env.reset(seed=seed), False
        while not ended:
            state = env.state
            phases.add((state.dead_end < np.inf, state.dead_end_time < np.inf))
            assert merge_env.in_safe_set(state, **MIXED)
            _, high = merge_env.safe_interval(state, **MIXED)
            guesses = [merge_env.safe_action(given, 1.0, **MIXED) for given in (state, observation)]
            observation, _, ended, _, info = env.step([1.0])
            applied = info["applied_action"].item()
            assert guesses == pytest.approx([applied, applied], abs=1e-3)
            assert env.scenario.action(high) == pytest.approx(applied, abs=1e-6)
    assert phases == {(True, False), (True, True), (False, False)}  # ramp, changing and main lane


def test_a_state_must_say_where_the_ramp_ends():
    with pytest.raises(InputError, match="dead_end"):
        merge_env.safe_action(merge_env.State(340, 20), 1.0, "onramp")
    on_ramp, on_main = (merge_env.State(340, 20, dead_end=end) for end in (397.5, np.inf))
    assert merge_env.safe_action(on_ramp, 1.0, "onramp") < 0
    assert merge_env.safe_action(on_main, 1.0, "onramp") == 1


def test_cvxpy_finds_the_exact_solvers_actions():
    exact, literal = (
        episode(gym.make("SafeOnRamp-v0", dt=0.5, solver=solver), 0, action=1)
        for solver in ("exact", "cvxpy")
    )
    applied = [[info["applied_action"].item() for *_, info in steps] for steps in (exact, literal)]
    assert applied[1] == pytest.approx(applied[0], abs=1e-4)
    assert min(applied[0]) < 0


def test_a_users_barrier_holds():
    from merge_env.barriers import v

    def top_speed(**options):
        env = gym.make("SafeOnRamp-v0", dt=0.5, **options)
        steps = episode(env, 0, action=1, ego={"v": 15})
        assert steps[-1][4]["merged"]
        return merge_env.State.from_observation([s[0] for s in steps], "onramp").v.max()

    assert top_speed(barriers=[v <= 22]) <= 22 < 28 < top_speed()


@pytest.mark.parametrize("env_id", IDS)
def test_the_vector_env_equals_single_envs(env_id):
    ours, theirs = (
        gym.make_vec(env_id, 3, vectorization_mode=mode, **MIXED)
        for mode in ("vector_entry_point", "sync")
    )
    assert data_equivalence(ours.reset(seed=5), theirs.reset(seed=5), exact=True)
    ends = 0
    for actions in np.random.default_rng(0).uniform(-0.5, 1, (150, 3, 1)):
        (*mine, my_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, mine, other))
        np.testing.assert_equal(my_infos, other_infos)
        ends += mine[2].sum()
    assert ends >= 3


def test_sb3s_vec_env_equals_single_envs():
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = merge_env.make_sb3_env("SafeOnRamp-v0", 2, seed=3, dt=0.5)
    theirs = DummyVecEnv([lambda: gym.make("SafeOnRamp-v0", dt=0.5)] * 2)
    theirs.seed(3)
    assert np.array_equal(ours.reset(), theirs.reset())
    ends = 0
    for actions in np.random.default_rng(0).uniform(0, 1, (150, 2, 1)):
        (*mine, my_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, mine, other))
        for own, expected in zip(my_infos, other_infos, strict=True):
            filled = {"TimeLimit.truncated": False} | own
            assert all(np.array_equal(filled[key], value) for key, value in expected.items())
        ends += mine[2].sum()
    assert ends >= 2


def test_evaluate_equals_a_plain_loop():
    result, env = merge_env.evaluate(cruise, 4, **MIXED), gym.make("SafeOnRamp-v0", **MIXED)
    objectives = [episode(env, int(seed), action=0.5)[-1][4]["objective"] for seed in result.seeds]
    assert result.per_episode("objective") == pytest.approx(objectives)


@pytest.mark.parametrize("slots", [None, 12])
def test_pettingzoos_api_test_passes(slots):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "No agents present but not all possible_agents")  # humans
        parallel_api_test(merge_env.parallel_env(vehicles=8, slots=slots, **MIXED), 200)


@pytest.mark.parametrize("slots", [None, 2, 12])
def test_the_agents_drive_the_automated_vehicles_and_the_state_has_all(slots):
    env = merge_env.parallel_env(vehicles=12, slots=slots, **MIXED)
    env.reset(seed=0)
    humans, automated, driven, upstream = set(), set(), set(), 0
    while env.agents:
        vehicles, table = env.vehicles, env.state().reshape(-1, len(env.state_columns))
        assert env.state() in env.state_space
        positions = table[table[:, 0] == 1, env.state_columns.index("position")]
        assert np.sort(positions) * 400 == pytest.approx(np.sort(vehicles["x"]), abs=1e-3)
        upstream = min(upstream, vehicles["x"].min())
        humans |= set(vehicles["id"][vehicles["human"]])
        automated |= set(vehicles["id"][~vehicles["human"]])
        *_, infos = env.step({agent: [0.5] for agent in env.agents})
        driven |= {i["vehicle"] if slots else int(a.split("_")[1]) for a, i in infos.items()} - {-1}
    assert driven == automated
    assert humans
    assert upstream < -250


@pytest.mark.parametrize("slots", [None, 4])
def test_a_fleet_of_humans_is_refused_with_the_cause(slots):
    with pytest.raises(InputError, match=r"human_share=1 every driver is human.*onramp_mixed"):
        merge_env.parallel_env("onramp", slots=slots)


def test_replayed_arrivals_enter_in_their_lanes_at_their_speeds():
    arrivals = merge_env.Arrivals([0, 4, 6], ["main", "main", "ramp"], [21, 19, 14])
    env = gym.make("SafeOnRamp-v0", arrivals=arrivals, dt=0.5).unwrapped
    env.reset(seed=0)
    ego, second, first = env.vehicles[np.argsort(-env.vehicles["id"])]
    assert (ego["id"], ego["lane"], ego["x"], ego["v"]) == (env.ego_id, 1, 0, 14)
    # They have driven for 6 and 2 s from 300 m upstream, and gained less than 1.5 m/s each second.
    for car, time, speed in ((first, 6, 21), (second, 2, 19)):
        assert (car["lane"], car["human"]) == (0, True)
        assert 0 < car["x"] + 300 - speed * time < 0.75 * time**2
    assert episode(env, 0, action=0.5)[-1][4]["merged"]


def test_a_hand_set_scene_says_who_is_human_and_holds_up_the_change():
    env = gym.make("SafeOnRamp-v0").unwrapped
    others = [{"x": 205, "v": 20, "human": True}, {"x": -50, "v": 20, "human": False}]
    for beside, lane in ((others, 1), (others[1:], 0)):
        env.reset(seed=0, options={"ego": {"x": 200, "v": 20}, "others": beside})
        listed = env.vehicles[env.vehicles["id"] != env.ego_id]
        assert listed[["x", "human"]].tolist() == [(car["x"], car["human"]) for car in beside]
        env.step([0.0])
        assert env.vehicles["lane"][env.vehicles["id"] == env.ego_id] == lane
