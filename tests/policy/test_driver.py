"""State and wrappers belong to a vehicle, and last for its trip."""

import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import merge_env
from merge_env import OBSERVATION_COLUMNS, InputError, Scenario, evaluate
from merge_env.policy import Driver, as_function

PLAN = OBSERVATION_COLUMNS.index("plan_control")
SHORT = {"length": 150, "dt": 0.2}


def follow(observations):
    return observations[..., [PLAN]]


def predict(observation, state, deterministic):
    return follow(observation), None


class ByState:
    """Eases towards the plan's control. This class and the next two drive alike."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert episode_start is None or all(episode_start) == (state is None)
        action = 0.9 * (state or {"last": 0})["last"] + 0.1 * follow(observation)
        return action, {"last": action}


class ByReset:
    def reset(self):
        self.last = 0

    def __call__(self, observations):
        self.last = 0.9 * self.last + 0.1 * follow(observations)
        return self.last


class ByWrapper(gym.ActionWrapper):
    last = 0

    def action(self, action):
        self.last = 0.9 * self.last + 0.1 * action
        return self.last


class Repeat(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[3] else self.env.step(action)


each_memory = pytest.mark.parametrize(
    ("policy", "wrapper"), [(ByState(), None), (ByReset(), None), (follow, ByWrapper)]
)


@each_memory
def test_memory_follows_a_vehicle_through_reordered_rows_and_ends_with_its_trip(policy, wrapper):
    driver = Driver(policy, Scenario(), wrapper)

    def step(*vehicles):
        return driver(
            np.ones((len(vehicles), len(OBSERVATION_COLUMNS)), "f"), *zip(*vehicles, strict=True)
        )

    a, b, c = (7, 1), (8, 0), (7, 0)
    assert step(a) == pytest.approx([0.1])
    assert step(b, a) == pytest.approx([0.1, 0.19])
    assert step(a, c, b) == pytest.approx([0.271, 0.1, 0.19])
    assert step(c) == pytest.approx([0.19])
    assert step(a, c) == pytest.approx([0.1, 0.271])


@each_memory
def test_a_stateful_ego_scores_as_in_a_plain_loop(policy, wrapper, plain_loop):
    result = evaluate(policy, 4, wrapper=wrapper, **SHORT)
    expected = plain_loop(ByState().predict, result.seeds, **SHORT)
    assert result.per_episode("objective") == pytest.approx(expected)


@each_memory
def test_a_stateful_fleet_scores_as_in_a_pettingzoo_loop(policy, wrapper):
    arrivals = {"time": [0, 1, 3, 12], "lane": ["main", "ramp"] * 2, "speed": [15, 20, 18, 16]}
    result = evaluate(policy, 2, control="fleet", wrapper=wrapper, arrivals=arrivals, **SHORT)
    env = merge_env.parallel_env(arrivals=arrivals, **SHORT)
    for seed, objective in zip(result.seeds, result.per_episode("objective"), strict=True):
        (observations, _), states, total = env.reset(seed=seed), {}, 0
        while env.agents:
            actions = {}
            for name in env.agents:
                actions[name], states[name] = ByState().predict(
                    observations[name], states.get(name)
                )
            observations, rewards, *_ = env.step(actions)
            total -= sum(rewards.values())
        assert objective == pytest.approx(total / 4)


@pytest.mark.parametrize(
    "wrapper",
    [
        Repeat,
        lambda env: wrappers.DelayObservation(env, 5),
        lambda env: wrappers.StickyAction(env, 0.8),
        lambda env: wrappers.TransformReward(wrappers.RecordEpisodeStatistics(env), np.sign),
        lambda env: wrappers.TimeLimit(env, 5),
    ],
)
def test_wrappers_act_as_in_a_plain_loop_and_the_figures_stay_the_envs(wrapper, plain_loop):
    result = evaluate(follow, 3, wrapper=wrapper, **SHORT)
    expected = plain_loop(predict, result.seeds, wrapper, **SHORT)
    assert result.per_episode("objective").tolist() == expected


def test_observations_may_be_a_dict():
    def wrapper(env):
        space = gym.spaces.Dict(all=env.observation_space)
        return wrappers.TransformObservation(env, lambda row: {"all": row}, space)

    result = evaluate(lambda batch: follow(batch["all"]), 3, wrapper=wrapper, **SHORT)
    assert result.objective == evaluate(follow, 3, **SHORT).objective


def test_every_wrapper_is_closed():
    built, closed = [], []

    class Counted(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            built.append(1)

        def close(self):
            closed.append(1)

    evaluate(follow, 2, wrapper=Counted, **SHORT)
    assert len(closed) == len(built) > 2


def stepping(step):
    return type("Mine", (gym.Wrapper,), {"step": lambda self, action: step(self.env, action)})


def observe_reward(env, action):
    observation, reward, *rest = env.step(action)
    return observation + np.float32(reward), reward, *rest


@pytest.mark.parametrize(
    ("wrapper", "cause"),
    [
        (3, "must be a function"),
        (lambda env: gym.make("SafeMerge-v0"), "return the env that it is given"),
        (wrappers.NormalizeObservation, "has no statistics"),
        (merge_env.OCBFSafetyFilter, "choose the filter with mode"),
        (lambda env: wrappers.DiscretizeAction(env, 5), r"takes actions in Discrete\(5\)"),
        (stepping(observe_reward), "reward is NaN"),
        (stepping(lambda env, _: env.unwrapped.safe_interval()), "env's 'safe_interval'"),
        (stepping(lambda env, a: env.step(a)[4].get("cost", 0)), r"info\['cost'\]"),
        (stepping(lambda env, _: env.reset()), "resets the env"),
        (stepping(lambda env, _: [env.observation_space.low]), "never steps"),
    ],
)
def test_a_wrapper_that_cannot_be_served_is_refused(wrapper, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(follow, 2, wrapper=wrapper)


def test_a_memory_that_cannot_be_kept_is_refused():
    locked = ByReset()
    locked.lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be copied"):
        evaluate(locked, 2)
    with pytest.raises(InputError, match="has a memory"):
        as_function(ByState(), Scenario())(np.ones((2, len(OBSERVATION_COLUMNS))))


def test_state_by_row_and_indices_as_actions_get_a_warning():
    class ByRow:
        def __call__(self, observations):
            self.last = follow(observations)
            return self.last

    with pytest.warns(UserWarning, match="state by row in 'last'"):
        evaluate(ByRow(), 2, **SHORT)
    with pytest.warns(UserWarning, match="Are they indices"):
        evaluate(lambda observations: np.full(len(observations), 2), 2, **SHORT)


class ThreeActions(gym.ActionWrapper):
    """Left, idle and faster."""

    action_space, kept = gym.spaces.Discrete(3), np.array([0, 1, 3])

    def action(self, action):
        return self.kept[action]

    def action_masks(self):
        return self.env.get_wrapper_attr("action_masks")()[self.kept]


@pytest.mark.parametrize(
    "wrapper", [lambda env: gym.wrappers.FrameStackObservation(env, 2), ThreeActions]
)
def test_masks_pass_through_wrappers_to_a_function_that_takes_them(wrapper):
    def first_allowed(observations, action_masks):
        return action_masks.argmax(axis=1)

    options = {"scenario": "freeway", "dt": 0.5, "action": "meta"}
    plain, wrapped = (evaluate(first_allowed, 2, wrapper=w, **options) for w in (None, wrapper))
    assert plain.lane_changes.mean >= 1
    assert wrapped.rows() == plain.rows()
