import math

import gymnasium as gym
import numpy as np
import pytest

import agents
import merge_env
from merge_env import InputError, State, evaluate, make_scenario, safe_interval
from merge_env.batch.episodes import Episodes
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.filter.worst_case import slowest
from merge_env.sim.vehicle.sensing import Neighbour
from merge_env.sim.world import compile_world

PRESETS = ["imperfect", "onramp_imperfect"]
TRIPLED = {name: 3 * size for name, size in IMPERFECT.items()}
LIGHT = {"main_rate": 150, "ramp_rate": 150}
EMPTY = {"main_rate": 0, "ramp_rate": 0, "position_noise": 0, "accel_noise": 0}


def throttle(observations):
    return np.ones(len(observations))


@pytest.mark.parametrize("fields", [{}, TRIPLED | {"noise": "worst_case"}, {"message_loss": 0.97}])
@pytest.mark.parametrize("preset", PRESETS)
def test_full_throttle_breaks_no_constraint(preset, fields):
    result = evaluate(throttle, 40, scenario=preset, barrier_gain=1000, **fields)
    assert result.violation_rate.mean == result.collision_rate.mean == 0
    assert result.merge_rate.mean > 0 or "message_loss" in fields


@pytest.mark.parametrize("preset", PRESETS)
def test_taking_the_measurements_at_face_value_does_break_some(preset):
    result = evaluate(throttle, 40, scenario=preset, mode="paper", **TRIPLED)
    assert result.violation_rate.mean > 0.1


def test_a_command_waits_and_then_acts_through_the_lag():
    env = gym.make("Merge-v1", actuation_delay=0.3, actuation_lag=0.5, **EMPTY).unwrapped
    env.reset(options={"ego": {"v": 10}})
    for step in range(1, 21):
        info = env.step([0.5])[4]
        t = max(step * 0.1 - 0.3, 0)
        speed = 10 + 1.962 * (t - 0.5 * (1 - math.exp(-t / 0.5)))
        assert env.vehicles["v"][0] == pytest.approx(speed)
        assert info["reward_effort"] == pytest.approx(-0.75 * 1.962**2 / 2 * 0.1)


def test_errors_keep_their_bounds_and_persist_and_messages_are_late_and_lost_in_bursts():
    env = gym.make("Merge-v1", scenario="imperfect", length=20000, max_time=900).unwrapped
    env.reset(seed=0, options={"ego": {"v": 15}, "others": [{"x": 100, "v": 20}]})
    truth, errors, ages = [env.vehicles], [], []
    for _ in range(3000):
        env.step([0])
        truth.append(env.vehicles)
        state, age = env.state, round(env.state.leader_age / 0.1)
        then = truth[-1 - age][0]
        assert abs(state.leader_x - then["x"]) <= 0.5
        assert abs(state.leader_v - then["v"]) <= 0.3
        errors.append(state.x - truth[-1][1]["x"])
        ages.append(age)
    errors, lost = np.array(errors), np.array(ages[2:]) > 2
    assert 0.35 < np.abs(errors).max() <= 0.5
    assert np.corrcoef(errors[:-10], errors[10:])[0, 1] > 0.6
    assert min(ages[2:]) == 2
    assert lost.mean() == pytest.approx(0.1, abs=0.03)
    assert lost[1:][lost[:-1]].mean() > 0.3


@pytest.mark.parametrize("preset", PRESETS)
def test_neither_the_observation_nor_the_filter_reads_the_true_state(preset):
    episodes = Episodes(make_scenario(preset), FilterSettings(), 16)
    episodes.seed(range(16))
    episodes.reset()
    for _ in range(90):
        episodes.step(np.full(16, 0.2), restart=False)

    def known():
        return episodes.reset(np.zeros(16, bool)), episodes.states(np.arange(16))["guard_bound"]

    before, rng = known(), np.random.default_rng(0)
    for name in ("x", "v", "last_x", "last_v"):
        episodes.vehicles[name] += rng.uniform(1, 50, episodes.vehicles.shape)
    assert all(map(np.array_equal, before, known()))


@pytest.mark.parametrize("preset", PRESETS)
def test_the_plain_functions_agree_with_the_env(preset):
    env = gym.make("SafeMerge-v1", scenario=preset, message_loss=0.6).unwrapped
    scenario, bound = env.scenario, 0
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        for _ in range(150):
            assert observation in env.observation_space
            high = env.safe_interval()[1]
            assert safe_interval(env.state, scenario)[1] == pytest.approx(high, abs=1e-6)
            assert safe_interval(observation, scenario)[1] == pytest.approx(high, abs=0.02)
            bound += high < scenario.u_max
            observation, _, terminated, _, _ = env.step([1])
            if terminated:
                break
    assert bound > 100


def test_older_messages_and_waiting_throttle_allow_less():
    def high(**changes):
        known = {"leader_age": 0.2, "acceleration": 0, "waiting": [0]} | changes
        state = State(100, 20, 152 - 20 * known["leader_age"], 20, **known)
        return safe_interval(state, "imperfect", barrier_gain=1000)[1]

    assert high() > high(leader_age=0.4) > high(leader_age=2) == -3.924
    assert high(leader_age=0.4) > high(leader_age=0.4, waiting=[3])
    assert high(leader_age=0.4) > high(leader_age=0.4, acceleration=3)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"acceleration": 0, "waiting": [0]}, "leader_age"),
        ({"leader_age": 0, "waiting": [0]}, "acceleration"),
        ({"leader_age": 0, "acceleration": 0, "waiting": [0, 0]}, "must list 1 commands"),
        ({"leader_age": -1, "acceleration": 0, "waiting": [0]}, "at least 0"),
    ],
)
def test_a_state_that_lacks_what_the_scenario_needs_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        safe_interval(State(100, 20, 150, 20, **keywords), "imperfect")


def test_an_age_is_not_ignored_in_silence():
    with pytest.raises(InputError, match="no meaning in this scenario"):
        merge_env.in_safe_set(State(100, 20, 150, 20, leader_age=3))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"actuation_lag": 8}, "what the lag and the speed error can hide"),
        ({"length": 80, "actuation_delay": 1}, "too short to stop"),
        ({"message_delay": 4}, "at most 31 steps"),
    ],
)
def test_a_scenario_in_which_the_promise_cannot_hold_names_the_condition(fields, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("SafeMerge-v1", **fields)


def test_traffic_flows_again_after_an_outage():
    env = gym.make("SafeMerge-v1", scenario="imperfect", message_loss=0.97, **LIGHT)
    policy, recovered = agents.make("keep_turn", env.unwrapped.scenario), 0
    for seed in range(60):
        observation, _ = env.reset(seed=seed)
        done, stopped = False, False
        while not done:
            observation, _, terminated, truncated, info = env.step(policy(observation))
            state, done = env.unwrapped.state, terminated or truncated
            stopped |= state.v == 0 and max(state.leader_age, state.predecessor_age) > 3
        assert info["merged"]
        recovered += stopped
    assert recovered >= 2


@pytest.mark.parametrize("dt", [0.1, 0.5, 1])
def test_a_vehicle_that_lags_stays_ahead_of_its_stand_in(dt):
    fields = {"actuation_lag": 0.3, "dt": dt, "length": 2000} | EMPTY
    env = gym.make("Merge-v1", **fields).unwrapped
    env.reset(options={"ego": {"v": 10}})
    env.step([1])
    start, p = env.state, compile_world(env.scenario).params.view(np.recarray)[0]
    message = Neighbour(start.x, start.v, 0.0, 0.0, 0.3 * (start.acceleration + 3.924))
    for step in range(1, round(5 / dt)):
        env.step([-1])
        assert env.vehicles["x"][0] >= slowest(message, step * dt, p).x


@pytest.mark.parametrize(("steps", "waiting"), [(6, 3), (31, 31)])
def test_the_longest_delays_that_each_size_of_vehicle_holds(steps, waiting):
    delays = {"message_delay": steps / 10, "actuation_delay": waiting / 10}
    env = gym.make("Merge-v1", length=2000, **delays, **EMPTY).unwrapped
    env.reset(options={"ego": {"v": 10}, "others": [{"x": 300, "v": 20}]})
    truth = [env.vehicles]
    for _ in range(40):
        env.step([0.25])
        truth.append(env.vehicles)
    assert env.state.leader_x == truth[-1 - steps]["x"][0]
    assert env.vehicles["v"][1] == pytest.approx(10 + 0.981 * (40 - waiting) / 10)
