import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import agents
import merge_env

SPEED = merge_env.OBSERVATION_COLUMNS.index("speed")
LAST_CONTROL = merge_env.OBSERVATION_COLUMNS.index("last_control")
ALONE = {"main_rate": 0, "ramp_rate": 0, "position_noise": 0, "accel_noise": 0, "entry_speed": 18}


def sampled_observations(scenario, count=300):
    """In traffic, with speeds from rest to above the limit and any last control."""
    envs = gym.make_vec("SafeMerge-v0", num_envs=count, scenario=scenario)
    observations, _ = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(60):
        observations, *_ = envs.step(rng.uniform(0, 1, (count, 1)))
    observations[::2, SPEED] = rng.uniform(0.01, 1.1, count // 2)
    observations[:, LAST_CONTROL] = rng.uniform(-1, 1, count)
    return observations


@pytest.mark.parametrize("dynamics", ["linear", "resistance"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cbf_fuel", {"form": "qp", "speed_weight": 0.2}),
        ("cbf_fuel", {"form": "qp", "speed_weight": 0.001}),
        ("cbf_fuel", {"form": "lp", "speed_weight": 0.2}),
        ("cbf_comfort", {"speed_weight": 0.2, "jerk_weight": 0.05}),
        ("cbf_comfort", {"speed_weight": 3.0, "jerk_weight": 0.4}),
    ],
)
def test_the_filtered_action_solves_the_appendix_program_as_cvxpy_does(name, options, dynamics):
    scenario = merge_env.make_scenario(dynamics=dynamics, u_min=-5, u_max=3)
    observations = sampled_observations(scenario)
    proposed = agents.make(name, scenario, **options)(observations)
    applied = merge_env.safe_action(observations, proposed, scenario, mode="paper")[:, 0]
    ours, last = (np.where(a > 0, 3 * a, 5 * a) for a in (applied, observations[:, LAST_CONTROL]))
    low, high = merge_env.safe_interval(observations, scenario, mode="paper")
    v = merge_env.State.from_observation(observations, scenario).v

    u, y = cp.Variable(len(v)), v - 30
    drag = (0.1 + 5 * v + 0.25 * v**2) / 1650 * (dynamics == "resistance")
    slack = cp.pos(cp.multiply(2 * y, u - drag) + 10 * y**2)
    costs = (
        cp.multiply(0.07224 + 9.681e-2 * v + 1.075e-3 * v**2, cp.pos(u))
        + options["speed_weight"] * (cp.square(slack) if options.get("form") == "qp" else slack)
        + options.get("jerk_weight", 0) * cp.abs(u - last) / 0.1
    )
    scale = 1 + y**4  # the states are independent, so this only helps the solver's precision
    cp.Problem(cp.Minimize(cp.sum(costs / scale)), [low <= u, u <= high]).solve(cp.CLARABEL)
    least = costs.value
    u.value = ours
    np.testing.assert_allclose(costs.value, least, rtol=1e-4, atol=1e-3)


def test_the_linear_program_stops_accelerating_where_fuel_costs_what_speed_gains():
    # 0.07224 + 0.09681·v + 0.001075·v² = 2·0.2·(30 − v) at 22.88 m/s; a step adds 0.39 m/s.
    env = gym.make("SafeMerge-v0", **ALONE)
    policy, (observation, _) = agents.make("cbf_fuel"), env.reset(seed=0)
    for _ in range(100):
        observation, *_ = env.step(policy(observation))
    assert 22.88 <= env.unwrapped.state.v <= 22.88 + 0.4
    assert policy(observation) == 0


def test_comfort_ends_the_chatter_of_holding_a_speed_against_resistance():
    plain, comfort = (
        merge_env.evaluate(agents.make(name), 1, dynamics="resistance", **ALONE)
        for name in ("cbf_fuel", "cbf_comfort")
    )
    assert comfort.jerk.mean < plain.jerk.mean / 2
    assert comfort.travel_time.mean == pytest.approx(plain.travel_time.mean, rel=0.05)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cbf_fuel", {"form": "LP"}, "Did you mean 'lp'"),
        ("cbf_fuel", {"speed_weight": 0}, "speed_weight must be"),
        ("cbf_comfort", {"jerk_weight": -1}, "jerk_weight must be"),
    ],
)
def test_a_bad_option_is_named(name, options, message):
    with pytest.raises(merge_env.InputError, match=message):
        agents.make(name, **options)
