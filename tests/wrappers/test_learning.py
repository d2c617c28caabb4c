import gymnasium as gym
import numpy as np
import pytest

import merge_env
from merge_env import AdaptiveBarriers, CorrectionPenalty, InputError, SafeIntervalActions
from merge_env.policy.ways import AdaptiveGain


def constant(value):
    return lambda observations: np.full(len(observations), value)


def test_the_penalty_is_the_price_of_the_squared_correction():
    plain, priced = gym.make("SafeMerge-v1"), CorrectionPenalty(gym.make("SafeMerge-v1"), 3)
    plain.reset(seed=0), priced.reset(seed=0)
    paid = []
    for _ in range(80):
        _, reward, *_, info = plain.step(np.ones(1, np.float32))
        paid.append(reward - priced.step(np.ones(1, np.float32))[1])
        assert paid[-1] == pytest.approx(3 * (1 - info["applied_action"][0]) ** 2, abs=1e-6)
    assert max(paid) > 1


@pytest.mark.parametrize("place", [-0.5, 0.2, 0.5])
def test_an_action_is_a_place_in_the_envs_own_interval(place):
    env = SafeIntervalActions(gym.make("SafeMerge-v1", scenario="heavy"))
    env.reset(seed=1)
    for _ in range(80):
        low, high = env.unwrapped.scenario.action(env.unwrapped.safe_interval())
        info = env.step(np.array([place]))[4]
        assert info["applied_action"] == pytest.approx(low + (place + 0.5) * (high - low), abs=1e-3)


@pytest.mark.parametrize(("action", "gain"), [(2.5, 1), (0.5, 0.25)])
def test_a_constant_gain_is_ocbf_under_a_filter_with_that_gain(action, gain):
    adaptive = merge_env.evaluate(constant(action), 2, wrapper=AdaptiveBarriers)
    ocbf = merge_env.evaluate("ocbf", 2, barrier_gain=gain)
    assert adaptive.objective.mean == pytest.approx(ocbf.objective.mean, rel=1e-3)


def test_each_row_of_a_batch_has_its_own_gain():
    observations, _ = gym.make_vec("SafeMerge-v1", 32, scenario="heavy").reset(seed=0)
    act, outputs = AdaptiveGain(merge_env.make_scenario("heavy")), np.linspace(-1, 1, 32)
    alone = [act(observations[[k]], outputs[[k]])[0] for k in range(32)]
    assert act(observations, outputs).tolist() == alone != act(observations, np.ones(32)).tolist()


def test_what_would_give_a_wrong_number_is_refused():
    policy = constant(0.0)
    policy.action_space = SafeIntervalActions(gym.make("SafeMerge-v1")).action_space
    with pytest.raises(InputError, match="wrapper"):
        merge_env.evaluate(policy, 1)
    with pytest.raises(InputError, match="own observations"):
        AdaptiveBarriers(gym.wrappers.NormalizeObservation(gym.make("SafeMerge-v1")))
    env = CorrectionPenalty(gym.make("Merge-v1"))
    env.reset(seed=0)
    with pytest.raises(InputError, match="needs a filter"):
        env.step(np.zeros(1, np.float32))
