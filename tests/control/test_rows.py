"""Rows against hand-derived ones, and their promises in closed loop."""

import math

import numpy as np
import pytest
import sympy as sp

from merge_env.control import Barrier, BarrierQP, System
from merge_env.errors import InputError

x, v, a, u = sp.symbols("x v a u")
CAR = {x: v, v: u}
CHAIN = {x: v, v: a, a: u}


def row(dynamics, barrier, state, **settings):
    (found,) = BarrierQP(System(dynamics, [u], **settings), [barrier]).rows(state)
    return found.value, *found.grip, found.limit


def drive(barrier, start, push, seconds, known_noise=None, noise=(0, 0, 0), dt=0.02):
    """The triple integrator's states under a constant proposal, integrated exactly."""
    qp = BarrierQP(System(CHAIN, [u], noise=known_noise), [barrier])
    hold = np.array([[dt, dt**2 / 2, dt**3 / 6], [0, dt, dt**2 / 2], [0, 0, dt]])
    states = [np.array(start, dtype=float)]
    for _ in range(round(seconds / dt)):
        now = states[-1]
        rates = np.array([now[1], now[2], *qp.solve(now, push).control]) + noise
        states.append(now + hold @ rates)
    return np.array(states)


def test_a_degree_one_row_bounds_the_rate_of_approach():
    assert row(CAR, Barrier(v <= 30, penalty=0.5), [0, 26]) == (4, 1, 2)


def test_a_degree_three_row_has_the_penalties_as_its_poles():
    # (D + 1)(D + 2)(D + 3) b = b''' + 6 b'' + 11 b' + 6 b
    found = row(CHAIN, Barrier(x <= 10, penalty=(1, 2, 3)), [3, 2, 0.5])
    assert found == pytest.approx((7, 1, -6 * 0.5 - 11 * 2 + 6 * 7))


def test_a_nonlinear_class_k_function_is_differentiated_along_the_chain():
    barrier = Barrier(x <= 10, penalty=(0.5, 2), class_k=(lambda s: s**3, sp.sqrt))
    psi = -3 + 0.5 * 2**3
    assert row(CAR, barrier, [8, 3]) == pytest.approx((2, 1, -1.5 * 2**2 * 3 + 2 * math.sqrt(psi)))


@pytest.mark.parametrize(("class_k", "limit"), [(lambda s: s**2, -16), (sp.sqrt, -2)])
def test_a_class_k_function_pushes_back_from_below_zero(class_k, limit):
    assert row(CAR, Barrier(v <= 30, class_k=class_k, recovery=None), [0, 34]) == (-4, 1, limit)


def test_the_robust_row_takes_off_the_worst_noise():
    found = row(CAR, Barrier(100 - x - 1.8 * v), [10, 20], noise={x: 2, v: 0.2})
    assert found == pytest.approx((54, 1.8, -20 + 54 - 2 - 1.8 * 0.2))


def test_a_kink_is_differentiated_on_the_side_of_the_state():
    barrier = Barrier(sp.Abs(x) <= 10)
    assert row(CAR, barrier, [4, 1]) == (6, 1, 4)
    assert row(CAR, barrier, [-4, -1]) == (6, -1, 4)
    assert row(CAR, Barrier(sp.Abs(v / x) <= 3), [2, -4]) == (1, -0.5, -4 + 1)


@pytest.mark.parametrize(
    ("state", "limit"),
    [
        ([12, 1, 1], -0.5),  # b''' ≥ ε
        ([12, 1, -2], 3 * (2 - 0.5)),  # (D + 3)(b'' − ε) ≥ 0
        ([12, -1, 1], 5 * -1 + 6 * (1 - 0.5)),  # (D + 2)(D + 3)(b' − ε) ≥ 0
    ],
)
def test_recovery_starts_from_the_positive_degree(state, limit):
    barrier = Barrier(x <= 10, penalty=(1, 2, 3), recovery=0.5)
    assert row(CHAIN, barrier, state) == pytest.approx((-2, 1, limit))


@pytest.mark.parametrize("class_k", [None, lambda s: s + 0.01 * s**3])
def test_a_degree_three_constraint_holds_in_closed_loop(class_k):
    states = drive(Barrier(x <= 10, class_k=class_k), [0, 2, 0], push=5, seconds=12)
    assert 9.9 < states[:, 0].max() <= 10


@pytest.mark.parametrize("start", [[12, 0, 0], [12, 2, 1], [12, 2, -1], [12, -0.1, 3]])
def test_a_broken_degree_three_constraint_recovers_in_finite_time_and_stays(start):
    position = drive(Barrier(x <= 10), start, push=5, seconds=30)[:, 0]
    recovered = np.argmax(position <= 10)
    assert recovered > 0
    assert position[recovered:].max() <= 10 + 1e-9  # the control is held between samples


def deepest(dynamics, start, bound, **settings):
    system = System(dynamics, {u: (-bound, bound)})
    qp, state, depths = BarrierQP(system, [Barrier(x <= 0, **settings)]), start, []
    for _ in range(400):
        state = system.step(state, qp.solve(state).control, 0.02)
        depths.append(state[0])
    return max(depths), depths[-1]


def test_a_fast_violation_is_braked_as_hard_as_the_input_allows():
    depth, last = deepest(CAR, [-0.01, 5], 10, penalty=5)
    assert depth == pytest.approx(5**2 / (2 * 10) - 0.01, abs=0.005)
    assert last < 0


@pytest.mark.parametrize(
    ("dynamics", "start"), [(CAR, [3, 4]), (CHAIN, [-0.01, 5, 0]), (CHAIN, [2, -0.1, 20])]
)
def test_by_default_a_violation_goes_no_deeper_than_under_the_ordinary_row(dynamics, start):
    ordinary, _ = deepest(dynamics, start, 100, penalty=2, recovery=None)
    assert deepest(dynamics, start, 100, penalty=2)[0] <= ordinary + 1e-9
    assert deepest(dynamics, start, 100, penalty=2, recovery=1)[0] > ordinary + 1


@pytest.mark.parametrize(
    ("state", "outside"),
    [([-1, 4.9], ()), ([-1, 5], ()), ([-1, 5.1], ("wall",)), ([0, 0], ()), ([1, -9], ("wall",))],
)
def test_a_state_outside_the_invariant_set_is_reported(state, outside):
    qp = BarrierQP(System(CAR, [u]), [Barrier(x <= 0, "wall", penalty=5), v <= 30])
    solution = qp.solve(state)  # the set is x ≤ 0 and v ≤ −5x
    assert (solution.status, solution.outside, qp.outside(state)) == ("optimal", outside, outside)


@pytest.mark.parametrize(
    ("dynamics", "class_k", "state", "control"),
    [
        (CAR, sp.sqrt, [0, 0], 0),
        (CAR, sp.sqrt, [0, -1], 3),
        (CAR, sp.sqrt, [0, 1], -10),
        (CAR, sp.cbrt, [0, 0], 0),
        (CHAIN, lambda s: s**1.5, [0, 0, 0], 0),
        (CHAIN, (None, sp.sqrt, None), [-1, 1, -1], 1),  # ψ₁ = 0 where b is not
    ],
)
def test_a_class_k_function_that_is_steep_at_zero_gives_a_control_there(
    dynamics, class_k, state, control
):
    qp = BarrierQP(System(dynamics, {u: (-10, 10)}), [Barrier(x <= 0, class_k=class_k)])
    assert qp.solve(state, 3).control == pytest.approx([control])


def test_a_square_root_is_exact_off_the_boundary():
    # b = 4 and b' = −1, so ψ₁ = 1 and ψ₂ = −u − 1/(2·2) + 1
    assert row(CAR, Barrier(x <= 0, class_k=sp.sqrt), [-4, 1]) == pytest.approx((4, 1, 0.75))


def test_without_recovery_a_broken_constraint_only_tends_to_zero():
    assert drive(Barrier(x <= 10, recovery=None), [12, 0, 0], push=5, seconds=8)[:, 0].min() > 10


def test_only_the_robust_row_keeps_a_degree_three_constraint_under_the_worst_noise():
    bounds = {x: 0.5, v: 0.2, a: 0.3}
    scene = {"start": [0, 0, 0], "push": 5, "seconds": 12, "noise": list(bounds.values())}
    assert drive(Barrier(x <= 10), **scene)[:, 0].max() > 10.1
    assert 9.9 < drive(Barrier(x <= 10), known_noise=bounds, **scene)[:, 0].max() <= 10


def test_a_barrier_that_is_undefined_at_the_state_says_where():
    with pytest.raises(InputError, match=r"Barrier 'root' .* not finite at x=-1, v=0"):
        row(CAR, Barrier(sp.sqrt(x) - v, "root"), [-1, 0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"constraint": "v <= 30"}, "SymPy expression"),
        ({"constraint": sp.Eq(v, 30)}, "SymPy expression"),
        ({"constraint": (v >= 0) & (v <= 30)}, "SymPy expression"),
        ({"constraint": u <= 30}, "Unknown state .*'u'"),
        ({"constraint": sp.Function("f")(v)}, "cannot be evaluated"),
        ({"constraint": sp.floor(x) - v}, "cannot be evaluated"),
        ({"penalty": 0}, "penalty must be above 0"),
        ({"penalty": (1, 2)}, "relative degree 1, but 2 values of penalty"),
        ({"penalty": ()}, "0 values of penalty"),
        ({"class_k": 3}, "class_k must be a function"),
        ({"class_k": math.sqrt}, "class_k must be a function"),
        ({"class_k": sp.exp}, "0 at 0 and increasing"),
        ({"class_k": lambda s: -s}, "0 at 0 and increasing"),
        ({"recovery": -1}, "recovery must be at least 0"),
        ({"recovery": None, "recovery_weight": 1}, "no effect"),
    ],
)
def test_a_bad_barrier_is_refused_with_its_cause(settings, message):
    with pytest.raises(InputError, match=message):
        row(CAR, Barrier(**({"constraint": v <= 30} | settings)), [0, 0])
