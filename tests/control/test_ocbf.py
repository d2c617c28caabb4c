import math

import numpy as np
import pytest
import sympy as sp

from merge_env.control import (
    OCBF,
    Barrier,
    ExponentialFeedback,
    LinearFeedback,
    LinearPlan,
    RatioFeedback,
    System,
)
from merge_env.errors import InputError

pytestmark = pytest.mark.blas

x, y, v, vy, u, w = sp.symbols("x y v vy u w")
CAR = System({x: v, v: u}, [u])
PLAN = LinearPlan(CAR, [0, 20], {x: 400}, beta=8 / 3)
X, V, U = 140.8, 26.4, 0.8  # that plan at t = 6, from u = (4/45)·(15 − t)


def drive(controller, system, start, seconds, dt=0.1):
    states = [np.array(start, dtype=float)]
    for step in range(round(seconds / dt)):
        states.append(system.step(states[-1], controller(step * dt, states[-1]).control, dt))
    return np.array(states)


@pytest.mark.parametrize(
    ("feedback", "control"),
    [
        (None, U),
        (ExponentialFeedback({x: 4, v: 12}), U * math.exp(2 / 4 - 1 / 12)),
        (RatioFeedback(x), U * X / (X - 2)),
        (RatioFeedback([x, v]), U * (X / (X - 2) + V / (V + 1)) / 2),
        (LinearFeedback({x: 0.25, v: 0.1}), U + 0.25 * 2 - 0.1),
    ],
)
def test_each_control_reference_is_its_formula_and_the_plan_at_zero_error(feedback, control):
    controller = OCBF(CAR, PLAN, feedback=feedback)
    assert controller(6, [X - 2, V + 1]).control == pytest.approx([control])
    assert controller(6, [X, V]).control == pytest.approx([U])


@pytest.mark.parametrize(
    ("track", "reference"),
    [
        ([v], V),
        ({v: ExponentialFeedback({x: 40})}, V * math.exp(2 / 40)),
        ({v: RatioFeedback(x)}, V * X / (X - 2)),
        ({v: LinearFeedback({x: 0.5})}, V + 1),
    ],
)
def test_each_state_reference_pulls_through_its_lyapunov_row(track, reference):
    # min ½(u − U)² + ½·3·δ² with δ = 2·e·u + 10·e²
    error = V - 1 - reference
    control = (U - 3 * 20 * error**3) / (1 + 3 * 4 * error**2)
    solution = OCBF(CAR, PLAN, track=track, clf_weight=3)(6, [X - 2, V - 1])
    assert solution.control == pytest.approx([control])


def test_references_stay_finite_at_the_origin_and_far_off_the_plan():
    assert OCBF(CAR, PLAN, feedback=RatioFeedback(x))(6, [0, 20]).control == pytest.approx([U])
    bounded = System(CAR.dynamics, {u: (-4, 4)})
    controller = OCBF(bounded, PLAN, feedback=ExponentialFeedback({x: 0.01}))
    assert controller(6, [0, 20]).control == pytest.approx([4])


@pytest.mark.parametrize(
    ("feedback", "errors"),
    [(None, [-0.1678, -0.0333]), (ExponentialFeedback({x: 4, v: 12}), [-0.0280, -0.0037])],
)
def test_tracking_errors_are_the_papers(feedback, errors):
    states = drive(OCBF(CAR, PLAN, feedback=feedback), CAR, [0, 20], 15)[1:]
    planned = PLAN.state(0.1 * np.arange(1, 151))
    assert (planned - states).mean(axis=0) == pytest.approx(errors, rel=0.03)


def test_a_linear_plan_drives_a_car_with_drag_behind_a_slower_one():
    road = System({x: v, v: u - 0.001 * v**2, y: 22}, {u: (-4, 4)})
    controller = OCBF(road, PLAN, [y - x >= 1.8 * v], track={v: RatioFeedback(x)})
    position, speed, leader = drive(controller, road, [0, 20, 60], 15).T
    assert 0 <= (leader - position - 1.8 * speed).min() < 0.5


def test_two_inputs_leave_the_plan_for_an_obstacle_and_still_reach_the_goal():
    puck = System({x: v, y: vy, v: u, vy: w}, {u: (-3, 3), w: (-3, 3)})
    plan = LinearPlan(puck, [0, 0, 0, 0], {x: 10, y: 0, v: 0, vy: 0}, beta=0.2)
    feedback = LinearFeedback({x: (1, 0), y: (0, 1), v: (2, 0), vy: (0, 2)})
    rock = Barrier((x - 5) ** 2 + (y + 0.3) ** 2 >= 1, penalty=2)
    states = drive(OCBF(puck, plan, [rock], feedback=feedback), puck, [0, 0, 0, 0], 15, dt=0.05)
    assert 1 <= np.linalg.norm(states[:, :2] - [5, -0.3], axis=1).min() < 1.2
    assert states[-1] == pytest.approx([10, 0, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"track": [x]}, "relative degree 1, but has 2"),
        ({"track": [y]}, "Unknown planned state 'y'"),
        ({"feedback": RatioFeedback(y)}, "Unknown planned state 'y'"),
        ({"feedback": "ratio"}, "reference form must be"),
        ({"feedback": LinearFeedback({x: (1, 2)})}, "needs 1 gains here, got 2"),
        ({"system": System({x: v, v: w}, w)}, "The plan has inputs"),
        ({"plan": None}, "must be a LinearPlan"),
    ],
)
def test_a_controller_that_does_not_fit_its_plan_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        OCBF(**({"system": CAR, "plan": PLAN} | arguments))(0, [0, 20])
