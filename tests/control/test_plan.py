import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

from merge_env.control import LinearPlan, System
from merge_env.errors import InputError

pytestmark = pytest.mark.blas

x, y, v, u, w = sp.symbols("x y v u w")
CAR = System({x: v, v: u}, [u])


def test_the_papers_one_vehicle_plan():
    plan = LinearPlan(CAR, [0, 20], {x: 400}, beta=8 / 3)
    assert plan.duration == pytest.approx(15)
    assert plan.cost == pytest.approx(8 / 3 * 15 + 40 / 9)
    assert plan.state([0, 15]) == pytest.approx(np.array([[0, 20], [400, 30]]))
    assert plan.control(6) == pytest.approx([8 / 3 / 30 * (15 - 6)])


def test_past_its_end_a_plan_coasts():
    plan = LinearPlan(CAR, [0, 20], {x: 400}, beta=8 / 3)
    assert plan.state(17) == pytest.approx([460, 30])
    assert plan.control(17) == [0]


def test_when_time_is_free_a_moving_car_coasts_to_the_goal():
    assert LinearPlan(CAR, [0, 20], {x: 400}, beta=0).duration == pytest.approx(20)


@pytest.mark.parametrize("distance", [1e-3, 1, 1e5])
def test_rest_to_rest_takes_the_closed_form_time(distance):
    # β·T + 6·d²/T³ is least at T⁴ = 18·d²/β.
    plan = LinearPlan(CAR, [0, 0], {x: distance, v: 0}, beta=2)
    assert plan.duration == pytest.approx((9 * distance**2) ** 0.25)


def test_an_oscillator_gets_the_cheapest_of_its_many_local_optima():
    plan = LinearPlan(System({x: v, v: -x + u}, u), [10, 0], {x: 0, v: 0}, beta=0.3)
    # The least energy is ½·x₀ᵀG⁻¹x₀, with G the Gramian of the time-reversed system.
    t = np.linspace(0.5, 60, 200_000)
    g11, g22, g12 = t / 2 - np.sin(2 * t) / 4, t / 2 + np.sin(2 * t) / 4, np.sin(t) ** 2 / 2
    costs = 0.3 * t + 50 * g22 / (g11 * g22 - g12**2)
    assert plan.duration == pytest.approx(t[costs.argmin()], abs=1e-3)
    assert plan.cost == pytest.approx(costs.min())


def test_a_long_plan_of_an_unstable_system_costs_what_the_riccati_equation_says():
    plan = LinearPlan(System({x: x + u}, u), [1], {}, beta=0, cost=x**2 + u**2, duration=100)
    assert plan.cost == pytest.approx(1 + math.sqrt(2))
    assert plan.state(3) == pytest.approx([math.exp(-3 * math.sqrt(2))])


def test_two_inputs_with_drift_and_cross_terms_match_direct_transcription():
    system = System({x: v + w / 2, v: u - 0.3 * v - 1}, [u, w])
    cost = (u + v / 4) ** 2 + 2 * w**2 + (v - 1) ** 2
    plan = LinearPlan(system, [0, 0], {x: 6}, beta=1.5, cost=cost)

    def transcribed(duration, steps=200):
        dt = duration / steps
        speed, push, slide = cp.Variable(steps + 1), cp.Variable(steps), cp.Variable(steps)
        mid = (speed[1:] + speed[:-1]) / 2
        running = cp.sum((push + mid / 4) ** 2 + 2 * slide**2 + (mid - 1) ** 2) * dt
        motion = [cp.diff(speed) == (push - 0.3 * mid - 1) * dt, cp.sum(mid + slide / 2) * dt == 6]
        return 1.5 * duration + cp.Problem(cp.Minimize(running), [speed[0] == 0, *motion]).solve()

    assert plan.cost == pytest.approx(transcribed(plan.duration), rel=1e-4)
    assert plan.cost < min(transcribed(plan.duration * factor) for factor in (0.95, 1.05))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system": System({x: v, v: u - v**2}, u)}, "linear dynamics"),
        ({"system": System({x: -x, v: u}, u)}, "cannot steer"),
        ({"system": System({x: u - x, v: u - v}, u), "goal": {x: 1, v: 2}}, "cannot steer"),
        ({"system": System({x: 0, v: u}, u), "duration": 1}, "cannot steer"),
        ({"system": System({x: v, v: u - 100 * v}, u), "duration": 1e4}, "too long"),
        ({"cost": u**4}, "quadratic"),
        ({"cost": u**2 + sp.cos(x)}, "quadratic"),
        ({"cost": u**2 - x**2}, "never be negative"),
        ({"cost": x**2}, "square of every input"),
        ({"goal": {y: 1}}, "Unknown state in the goal 'y'"),
        ({"goal": {x: 0}}, "start is at the goal"),
        ({"beta": 0}, "Raise beta"),
        ({"beta": -1}, "beta must be at least 0"),
    ],
)
def test_a_plan_that_cannot_be_made_says_why(arguments, message):
    with pytest.raises(InputError, match=message):
        LinearPlan(**({"system": CAR, "start": [0, 0], "goal": {x: 1}} | arguments))


def test_a_plan_has_no_past():
    with pytest.raises(InputError, match="at least 0"):
        LinearPlan(CAR, [0, 0], {x: 1}).state(-1)
