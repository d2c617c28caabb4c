"""What all agents share, and the two that ignore the road."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import kstest

import agents
from merge_env import InputError, evaluate
from merge_env.conditions import max_length, plan_conditions

ONRAMP_ONLY = ["idm", "gap_seeker", "clairvoyant"]
QUEUE_ONLY = ["keep_turn", "mpc", "oc_or_ocbf", "constrained_oc"]
POLICIES = [
    name
    for name in agents.names()
    if name not in ("constrained_oc", "human", "keyboard", *ONRAMP_ONLY) and "onramp" not in name
]
ENVS = {
    "ppo_freeway": "FreewayMerge-v0",
    "ppo_freeway_fleet": "FreewayMerge-v0",
    "ppo_lagrangian": "FreewayMerge-v1",
}


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_takes_one_observation_or_a_batch_by_call_or_predict(name):
    env_id, size = (ENVS[name], 2) if name in ENVS else ("Merge-v0", 1)
    observations = gym.make_vec(env_id, num_envs=5).reset(seed=0)[0]
    actions = agents.make(name)(observations)
    assert (actions.shape, actions.dtype) == ((5, size), np.float32)
    assert np.all(abs(actions) <= 1)
    assert np.array_equal(agents.make(name).predict(observations)[0], actions)
    assert agents.make(name)(observations[0]) == pytest.approx(actions[0], abs=1e-5)


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_refuses_another_envs_observations(name):
    expected = "observation compact" if name == "ppo_lagrangian" else "columns"
    with pytest.raises(InputError, match=rf"{expected}.*got shape \(5, 3\)"):
        agents.make(name)(np.zeros((5, 3)))


@pytest.mark.parametrize("name", [*ONRAMP_ONLY, *QUEUE_ONLY])
def test_an_agent_refuses_the_road_that_it_does_not_fit(name):
    road, other = ("queue", "onramp") if name in QUEUE_ONLY else ("onramp", "default")
    with pytest.raises(InputError, match=f'{name} needs road="{road}"'):
        agents.make(name, other)
    with pytest.raises(InputError, match=f'{name} needs road="{road}"'):
        evaluate(agents.make(name), 1, scenario=other)


def test_the_theorems_refuse_the_on_ramp():
    with pytest.raises(InputError, match="assume a queue"):
        plan_conditions(np.zeros(70), "onramp")
    with pytest.raises(InputError, match="assume a queue"):
        max_length(20, "onramp")


@pytest.mark.parametrize("name", ["cbf", "cbf_fuel", "cbf_comfort", "idm", "gap_seeker"])
def test_an_agent_for_the_on_ramp_gets_to_its_end_safely(name):
    result = evaluate(agents.make(name), 10, scenario="onramp", main_rate=400)
    assert (result.merge_rate.mean, result.violation_rate.mean) == (1, 0)


def test_a_misspelt_agent_or_option_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'constrained_oc'"):
        agents.make("constrained-oc")
    with pytest.raises(InputError, match="Did you mean 'feedback'"):
        agents.make("oc", feedbak=None)


def test_random_actions_are_uniform_and_follow_the_seed():
    batch = np.repeat(gym.make_vec("Merge-v0", num_envs=5).reset(seed=0)[0], 400, axis=0)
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
