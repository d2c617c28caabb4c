import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import quad

import agents
import merge_env
from merge_env import InputError, Scenario, optimal_plan


@pytest.mark.parametrize(
    ("v0", "alpha", "duration", "final_speed", "first_control", "energy"),
    [
        (20, 0.26, 14.97078, 30.07809, 1.34637, 4.52294),
        (15, 0.25, 16.88181, 28.04121, 1.54500, 6.71623),
        (17.5, 0.01, 22.00479, 18.51679, 0.09242, 0.03132),
    ],
)
def test_plan_meets_the_reference_values(v0, alpha, duration, final_speed, first_control, energy):
    plan = optimal_plan(v0, 400, Scenario(alpha=alpha).beta)
    found = plan.duration, plan.speed(plan.duration), plan.control(0), plan.energy
    assert found == pytest.approx((duration, final_speed, first_control, energy), abs=1e-5)


@pytest.mark.parametrize("v0", [0, 5, 20, 40])
@pytest.mark.parametrize(("length", "beta"), [(400, 8 / 3), (50, 0.01), (3000, 40)])
def test_plan_solves_the_papers_five_equations(v0, length, beta):
    plan = optimal_plan(v0, length, beta)
    end = plan.duration
    times = np.linspace(0, end, 9)
    a, b, c, d = np.polyfit(times, plan.position(times), 3) * [6, 2, 1, 1]
    residuals = [
        c - v0,
        d,
        a * end**3 / 6 + b * end**2 / 2 + c * end + d - length,
        a * end + b,
        beta + a**2 * end**2 / 2 + a * b * end + a * c,
    ]
    assert residuals == pytest.approx([0] * 5, abs=1e-7)
    assert plan.control(times) == pytest.approx(a * times + b, abs=1e-8)
    assert plan.energy == pytest.approx(quad(lambda t: plan.control(t) ** 2 / 2, 0, end)[0])


def test_plan_holds_its_final_speed_past_the_end():
    plan = optimal_plan(entry_speed=20, length=400, beta=8 / 3)
    assert (plan.position(17), plan.speed(17), plan.control(17)) == pytest.approx((460, 30, 0))


def test_free_time_means_coasting_and_minimum_time_means_full_throttle():
    assert optimal_plan(20, 400, 0).duration == pytest.approx(20)
    fastest = optimal_plan(20, 400, math.inf, u_max=2)
    assert fastest.duration == pytest.approx((math.sqrt(20**2 + 2 * 2 * 400) - 20) / 2)


@pytest.mark.parametrize("alpha", [0.01, 0.25, 0.6, 0.9, 1])
@pytest.mark.parametrize("agent", ["oc", "ocbf"])
def test_return_on_an_empty_road_is_minus_the_analytic_objective(alpha, agent):
    scenario = merge_env.make_scenario(
        "noiseless", main_rate=0, ramp_rate=0, entry_speed=17, v_max=100, alpha=alpha
    )
    env, policy = gym.make("Merge-v0", scenario=scenario), agents.make(agent, scenario)
    (observation, _), total, done = env.reset(seed=0), 0, False
    while not done:
        observation, reward, done, _, _ = env.step(policy(observation))
        total += reward
    plan = optimal_plan(17, 400, scenario.beta, u_max=3.924)
    objective = alpha * 3.924**2 / 2 * plan.duration + (1 - alpha) * plan.energy
    assert total == pytest.approx(-objective, rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((-1, 400, 1), "entry_speed"),
        ((20, 0, 1), "length"),
        ((20, 400, math.nan), "beta"),
        ((20, 400, math.inf), "u_max"),
        ((0, 400, 0), "never arrives"),
    ],
)
def test_an_impossible_plan_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        optimal_plan(*arguments)
