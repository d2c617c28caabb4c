"""The agents oc, ocbf and cbf, against the paper's equations and tables."""

import math

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import agents
from merge_env import InputError, evaluate, make_scenario, optimal_plan

U_MAX = 3.924
# The paper's single vehicle, for which β = 8/3.
ALONE = make_scenario(
    "noiseless", main_rate=0, ramp_rate=0, entry_speed=20, alpha=16 / (16 + 3 * U_MAX**2), v_max=31
)
PLAN = optimal_plan(20, 400, 8 / 3)


def ego_state(env):
    return env.unwrapped.vehicles[["x", "v"]][0].tolist()


def off_plan(action):
    """The observation after 3 s of one action, with (x, v) and the plan's (x*, v*, u*)."""
    env = gym.make("Merge-v0", scenario=ALONE)
    env.reset(seed=0)
    for _ in range(30):
        observation = env.step([action])[0]
    return observation, ego_state(env), (PLAN.position(3), PLAN.speed(3), PLAN.control(3))


def solve_clf_qp(u_ref, y, weight=1, rate=10):
    u, slack = cp.Variable(), cp.Variable()
    rows = [2 * y * u + rate * y**2 <= slack, cp.abs(u) <= U_MAX]
    cp.Problem(cp.Minimize((u - u_ref) ** 2 + weight * slack**2), rows).solve(cp.CLARABEL)
    return u.value


@pytest.mark.parametrize(
    ("options", "position_error", "speed_error"),
    [
        ({"feedback": None}, -0.1678, -0.0333),
        ({}, -0.0280, -0.0037),
        ({"sigma": (6, 16)}, -0.0452, -0.0059),
        ({"sigma": (12, 4)}, -0.0577, -0.0095),
    ],
)
def test_oc_has_the_tracking_errors_of_the_paper(options, position_error, speed_error):
    env, agent = gym.make("Merge-v0", scenario=ALONE), agents.make("oc", ALONE, **options)
    observation, ended, states = env.reset(seed=0)[0], False, []
    while not ended:
        observation, _, ended, _, _ = env.step(agent(observation))
        states.append(ego_state(env))
    t, (x, v) = 0.1 * np.arange(1, len(states) + 1), np.transpose(states)
    assert np.mean(PLAN.position(t) - x) == pytest.approx(position_error, rel=0.03)
    assert np.mean(PLAN.speed(t) - v) == pytest.approx(speed_error, rel=0.03)


@pytest.mark.parametrize("feedback", [None, "ratio", "exponential", "linear"])
def test_oc_applies_its_feedback_law(feedback):
    observation, (x, v), (x_star, v_star, u_star) = off_plan(0.2)
    expected = {
        None: u_star,
        "ratio": x_star / x * u_star,
        "exponential": math.exp((x_star - x) / 5 + (v_star - v) / 9) * u_star,
        "linear": u_star + 0.3 * (x_star - x) + 0.2 * (v_star - v),
    }
    agent = agents.make("oc", ALONE, feedback=feedback, sigma=(5, 9), gains=(0.3, 0.2))
    assert agent(observation)[0] * U_MAX == pytest.approx(expected[feedback], abs=1e-4)


@pytest.mark.parametrize("action", [0.29, 0.33])
@pytest.mark.parametrize("form", ["open_loop", "ratio", "exponential"])
def test_ocbf_proposes_the_solution_of_the_qp_without_barriers(action, form):
    observation, (x, v), (x_star, v_star, u_star) = off_plan(action)
    factor = {"open_loop": 1, "ratio": x_star / x, "exponential": math.exp((x_star - x) / 40)}
    expected = solve_clf_qp(x_star / x * u_star, v - factor[form] * v_star, 2, 8)
    agent = agents.make(
        "ocbf", ALONE, speed_reference=form, sigma=(40, 1), clf_weight=2, clf_rate=8
    )
    assert agent(observation)[0] * U_MAX == pytest.approx(expected, abs=1e-3)


def test_ocbf_has_the_objective_of_the_paper_on_a_free_road():
    result = evaluate(agents.make("ocbf"), 1, scenario=ALONE, mode="paper")
    assert result.objective.mean == pytest.approx(33.34, rel=0.01)


def test_the_agent_ocbf_is_the_built_in_baseline():
    assert evaluate(agents.make("ocbf"), 20).objective == evaluate("ocbf", 20).objective


@pytest.mark.parametrize("speed", [10, 29.5, 30, 30.4])
def test_cbf_proposes_the_least_control_that_seeks_the_speed_limit(speed):
    scene = {"ego": {"lane": "main", "x": 50, "v": speed}}
    observation, _ = gym.make("Merge-v0").reset(seed=0, options=scene)
    action = agents.make("cbf", clf_weight=3, clf_rate=4)(observation)[0]
    assert action * U_MAX == pytest.approx(solve_clf_qp(0, speed - 30, 3, 4), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("oc", "feedback", "exponental"),
        ("oc", "sigma", 4),
        ("ocbf", "speed_reference", "linear"),
        ("cbf", "clf_rate", -1),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(InputError, match=option):
        agents.make(name, **{option: value})
