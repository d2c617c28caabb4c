"""What all agents share, and the two that ignore the road."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import kstest

import agents
from merge_env import InputError, evaluate

POLICIES = [name for name in agents.names() if name not in ("constrained_oc", "human")]


@pytest.fixture(scope="module")
def observations():
    return gym.make_vec("Merge-v0", num_envs=5).reset(seed=0)[0]


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_takes_one_observation_or_a_batch_by_call_or_predict(name, observations):
    actions = agents.make(name)(observations)
    assert (actions.shape, actions.dtype) == ((5, 1), np.float32)
    assert np.all(abs(actions) <= 1)
    assert np.array_equal(agents.make(name).predict(observations)[0], actions)
    assert agents.make(name)(observations[0]) == pytest.approx(actions[0], abs=1e-5)


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_refuses_another_envs_observations(name):
    with pytest.raises(InputError, match="columns"):
        agents.make(name)(np.zeros((5, 3)))


def test_a_misspelt_agent_or_option_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'constrained_oc'"):
        agents.make("constrained-oc")
    with pytest.raises(InputError, match="Did you mean 'feedback'"):
        agents.make("oc", feedbak=None)


def test_random_actions_are_uniform_and_follow_the_seed(observations):
    batch = np.repeat(observations, 400, axis=0)
    first, again, other = (agents.make("random", seed=seed)(batch)[:, 0] for seed in (1, 1, 2))
    assert kstest(first, "uniform", (-1, 2)).pvalue > 0.01
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_evaluation_of_the_random_agent_can_be_repeated():
    agent = agents.make("random")
    assert evaluate(agent, 5).objective == evaluate(agent, 5).objective


def test_full_throttle_accelerates_at_u_max_all_the_way():
    fields = {"main_rate": 0, "ramp_rate": 0, "entry_speed": 10, "u_max": 1.5}
    result = evaluate(agents.make("full_throttle"), 1, scenario="noiseless", mode=None, **fields)
    assert result.travel_time.mean == pytest.approx((1300**0.5 - 10) / 1.5, abs=1e-3)
