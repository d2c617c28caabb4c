import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import merge_env
from merge_env.sim.vehicle.dynamics import next_state
from merge_env.sim.world import compile_world


def params(**fields):
    return compile_world(merge_env.Scenario(**fields)).params.view(np.recarray)[0]


@settings(max_examples=200)
@given(st.floats(0.01, 6), st.floats(-4, 4), st.floats(-2, 2), st.floats(-0.2, 0.2))
def test_a_step_is_the_integral_of_the_model_also_through_a_stop(v, u, w1, w2):
    times = (np.arange(20_000) + 0.5) / 20_000
    speeds = np.maximum(v + (u + w2) * times, 0)
    expected = np.mean(speeds + np.clip(w1, -speeds, speeds)), max(v + u + w2, 0)
    assert next_state(0.0, v, u, w1, w2, params(dt=1)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("u", [-3.9, 0, 3.9])
def test_resistance_matches_scipys_integrator(u):
    def model(_, state):
        v = state[1]
        return v, u - (0.1 + 5 * v + 0.25 * v**2) / 1650

    expected = solve_ivp(model, (0, 0.1), (0, 25), rtol=1e-11, atol=1e-11).y[:, -1]
    found = next_state(0.0, 25.0, u, 0.0, 0.0, params(dynamics="resistance"))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("action", [0, -1])
def test_a_parked_car_neither_drifts_nor_reverses(action):
    env = gym.make("Merge-v0")
    env.reset(seed=0, options={"ego": {"x": 100, "v": 0}})
    for _ in range(50):
        env.step([action])
    assert env.unwrapped.vehicles[["x", "v"]].tolist() == [(100, 0)]


def test_uniform_noise_fills_its_bounds_without_bias_or_memory():
    env = gym.make("Merge-v0", length=5000, max_time=400)
    env.reset(seed=0, options={"ego": {"v": 20}})
    states = []
    for _ in range(2000):
        states.append(env.unwrapped.state[:2])
        env.step([0])
    x, v = np.array(states).T
    w1, w2 = (np.diff(x) / 0.1 - (v[1:] + v[:-1]) / 2) / 2, np.diff(v) / 0.1 / 0.2
    for w in (w1, w2):
        assert 0.99 < np.abs(w).max() <= 1
        assert (w.mean(), w.var()) == pytest.approx((0, 1 / 3), abs=0.04)
    assert np.abs(np.corrcoef([w1[1:], w2[1:], w1[:-1]])[0, 1:]).max() < 0.07


def test_worst_case_noise_closes_both_of_the_egos_gaps():
    env = gym.make("Merge-v0", noise="worst_case")
    others = [{"x": 200, "v": 20}, {"x": 10, "v": 20}]
    env.reset(seed=0, options={"ego": {"x": 100, "v": 20}, "others": others})
    env.step([0])
    now = env.unwrapped.vehicles
    w1 = (now["x"] - [200, 100, 10]) / 0.1 - (now["v"] + 20) / 2
    assert w1 == pytest.approx([-2, 2, 2])
    assert (now["v"] - 20) / 0.1 - now["u"] == pytest.approx([-0.2, 0.2, 0.2])
