import gymnasium as gym
import numpy as np
import pytest

from merge_env.errors import InputError
from merge_env.wrappers.safety_gymnasium import SafetyGymnasiumStep


def test_the_cost_comes_third_also_after_a_rebuild_from_the_spec():
    plain = gym.make("Merge-v0", position_noise=0, accel_noise=0, max_time=0.3)
    env = gym.make(SafetyGymnasiumStep(plain).spec)
    env.reset(options={"ego": {"lane": "main", "x": 100, "v": 29.5}})
    steps = [env.step(np.ones(1, np.float32)) for _ in range(3)]
    # Full throttle adds 0.39 m/s a step, so the second step passes 30 m/s.
    assert [step[2:5] for step in steps] == [(0, False, False), (1, False, False), (1, False, True)]
    assert steps[0][1] == pytest.approx(-(3.924**2) / 2 * 0.1)
    assert steps[2][5]["outcome"] == "timeout"


def test_an_env_without_costs_is_named():
    env = SafetyGymnasiumStep(gym.make("CartPole-v1"))
    env.reset(seed=0)
    with pytest.raises(InputError, match="cost"):
        env.step(0)
