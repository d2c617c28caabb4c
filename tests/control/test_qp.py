import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

from merge_env.control import Barrier, BarrierQP, Lyapunov, System
from merge_env.errors import InputError

pytestmark = pytest.mark.blas

x, y, v, heading, u, w = sp.symbols("x y v heading u w")
POINT = System({x: u, y: w}, {u: (-2, 2), w: (-1, 3)})


@pytest.mark.parametrize("weights", [None, (30, 0.02)])
def test_the_solution_and_its_status_are_cvxpys(weights):
    qp = BarrierQP(
        POINT,
        [Barrier(x**2 + y**2 >= 1, penalty=2), Barrier(x + 2 * y <= 1, recovery=None)],
        [Lyapunov((x - 3) ** 2, rate=2, weight=5), Lyapunov(y**2, weight=0.1)],
        input_weights=weights,
    )
    rng = np.random.default_rng(0)
    statuses = set()
    for state, proposed in rng.normal(scale=2, size=(60, 2, 2)):
        control, slack = cp.Variable(2), cp.Variable(2)
        outside = state @ state - 1
        problem = cp.Problem(
            cp.Minimize(
                np.array(weights or (1, 1)) @ (control - proposed) ** 2
                + np.array([5, 0.1]) @ slack**2
            ),
            [
                2 * state @ control >= (-2 * outside if outside >= 0 else 1),
                np.array([1, 2]) @ (control + state) <= 1,
                2 * (state[0] - 3) * control[0] + 2 * (state[0] - 3) ** 2 <= slack[0],
                2 * state[1] * control[1] + state[1] ** 2 <= slack[1],
                control >= [-2, -1],
                control <= [2, 3],
            ],
        )
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        solution = qp.solve(state, proposed)
        statuses.add(solution.status)
        assert solution.status == problem.status
        if problem.status == "optimal":
            assert solution.control == pytest.approx(control.value, abs=1e-4)
            assert solution.slack == pytest.approx(slack.value, abs=1e-3)
    assert statuses == {"optimal", "infeasible"}


def test_a_safe_control_passes_unchanged():
    solution = BarrierQP(POINT, [Barrier(x <= 5, "wall")]).solve([1, 0], [0.3, -0.7])
    assert solution.control.tolist() == [0.3, -0.7]
    assert solution.barriers == {"wall": 4}


def test_a_row_beyond_the_bounds_saturates_its_input_and_leaves_the_other_free():
    solution = BarrierQP(POINT, [Barrier(x <= 0, recovery=50)]).solve([1, 0], [2, 0.5])
    assert solution.status == "infeasible"
    assert solution.control == pytest.approx([-2, 0.5])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_conflicting_rows_share_the_shortfall_whatever_their_units(scale):
    barriers = [Barrier(-scale * x, recovery=None), Barrier(x >= 2, recovery=None)]
    solution = BarrierQP(POINT, barriers).solve([0.5, 0], [2, 0])
    assert solution.status == "infeasible"
    assert solution.control[0] == pytest.approx((-0.5 + 1.5) / 2, abs=1e-6)


def test_a_state_bound_gives_way_to_a_barrier_and_no_further():
    car = System({x: v, v: u}, {u: (-9, 9)}, state_bounds={v: (10, None)})
    solution = BarrierQP(car, [x + v <= 20]).solve([3, 11], -9)
    assert solution.status == "relaxed"
    assert solution.control == pytest.approx([-11 + 6])
    assert solution.barriers["v_min"] == 1


def test_a_broken_row_without_grip_is_reported_and_the_others_still_hold():
    solution = BarrierQP(POINT, [x**2 >= 1, y <= 1]).solve([0, 0], [1, 3])
    assert solution.status == "infeasible"
    assert solution.control == pytest.approx([1, 1])


@pytest.mark.parametrize(("weight", "control"), [(0, -0.5), (2.5, -1.5), (1000, -2)])
def test_a_recovery_weight_buys_a_faster_recovery(weight, control):
    # min ½(u − 1)² − weight·c with −u ≥ c ≥ 0.5
    qp = BarrierQP(POINT, [Barrier(x <= 0, recovery=0.5, recovery_weight=weight)])
    assert qp.solve([1, 0], [1, 0]).control == pytest.approx([control, 0])
    assert qp.solve([-5, 0], [1, 0]).control == pytest.approx([1, 0])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("ratio", [3, 1e6])
def test_the_lighter_input_does_more_of_the_work(scale, ratio):
    qp = BarrierQP(POINT, [x + y <= 0], input_weights={w: scale, u: scale * ratio})
    solution = qp.solve([0, 0], [1, 1])
    assert solution.status == "optimal"
    assert solution.control == pytest.approx([1 - 2 / (1 + ratio), 1 - 2 * ratio / (1 + ratio)])


def test_input_weights_divide_the_recovery_weight_and_never_outweigh_a_row():
    rewarded = Barrier(x <= 0, recovery=0.5, recovery_weight=10)
    qp = BarrierQP(POINT, [rewarded], input_weights=[4, 1])
    assert qp.solve([1, 0], [1, 0]).control == pytest.approx([1 - 10 / 4, 0])
    qp = BarrierQP(POINT, [Barrier(x + y <= 0, recovery=50)], input_weights=[1e7, 1])
    assert qp.solve([1, 0], [2, 2]).control == pytest.approx([-2, -1], abs=1e-5)


def test_a_force_weighted_by_the_mass_acts_as_an_acceleration_does():
    def acceleration(mass):
        car = System({x: 14 - v, v: u / mass}, {u: (-3 * mass, 3 * mass)})
        qp = BarrierQP(car, [x >= 1.8 * v], [(v - 24) ** 2], input_weights=1 / mass**2)
        return qp.solve([100, 22]).control / mass

    # min ½a² + ½δ² with δ = 4 − 4a
    assert acceleration(1650) == pytest.approx([16 / 17]) == acceleration(1)


KINEMATIC = System({x: v * sp.cos(heading), y: v * sp.sin(heading), heading: w}, [v, w])


@pytest.mark.parametrize(
    "rows", [{"barriers": [x**2 + y**2 >= 1]}, {"lyapunovs": [(x - 5) ** 2 + y**2]}]
)
def test_a_row_that_cannot_steer_warns_of_the_input_and_the_remedy(rows):
    with pytest.warns(UserWarning, match="no term in w,.*stall.*a state.*point a little ahead"):
        BarrierQP(KINEMATIC, **rows)


@pytest.mark.filterwarnings("error")
def test_a_point_ahead_of_the_axle_steers_round_the_obstacle():
    nose = (x + 0.3 * sp.cos(heading) - 5) ** 2 + (y + 0.3 * sp.sin(heading) + 0.4) ** 2
    qp = BarrierQP(KINEMATIC, [Barrier(nose >= 1, "rock"), heading <= 3], input_weights=[20, 1])
    state = [0, 0, 0]
    for _ in range(150):
        solution = qp.solve(state, [1, -state[2]])
        assert solution.barriers["rock"] > 0
        state = KINEMATIC.step(state, solution.control, 0.1)
    assert state[0] > 10


@pytest.mark.filterwarnings("error")
def test_a_unicycle_steers_round_an_obstacle_to_its_goal():
    unicycle = System(
        {x: v * sp.cos(heading), y: v * sp.sin(heading), v: u, heading: w},
        {u: (-2, 2), w: (-2, 2)},
        state_bounds={v: (0, 2)},
    )

    def trip(barriers):
        qp, states = BarrierQP(unicycle, barriers), [np.array([0, 0, 1, 0.0])]
        while states[-1][0] < 10 and len(states) < 400:
            _, north, speed, angle = states[-1]
            solution = qp.solve(states[-1], [4 * (2 - speed), -angle - 0.2 * north])
            assert solution.status == "optimal"
            states.append(unicycle.step(states[-1], solution.control, 0.05))
        assert states[-1][0] >= 10
        return np.linalg.norm(np.array(states)[:, :2] - [5, -0.4], axis=1).min()

    assert trip([]) < 0.5
    assert 1.5 <= trip([Barrier((x - 5) ** 2 + (y + 0.4) ** 2 >= 1.5**2, penalty=2)]) < 2


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda qp: pickle.loads(pickle.dumps(qp))])
def test_a_used_qp_with_a_lambda_in_it_can_be_copied(clone):
    qp = BarrierQP(POINT, [Barrier(x <= 1, class_k=lambda s: s**2)])
    qp.solve([0, 0])
    assert clone(qp).solve([0.5, 0], [2, 0]).control == pytest.approx([0.25, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BarrierQP(POINT).solve([1]), "state must be one finite number for each of x, y"),
        (lambda: BarrierQP(POINT).solve({x: 1}), "for each of x, y"),
        (lambda: BarrierQP(POINT).solve([0, 0], [np.nan, 0]), "proposed control must be"),
        (lambda: BarrierQP(POINT, [Barrier(x, "a"), Barrier(y, "a")]), "Two barriers are named"),
        (lambda: BarrierQP(System({x: v, v: u}, u), [], [x**2]), "relative degree 1, but has 2"),
        (lambda: BarrierQP(POINT, input_weights=[1, 0]), "input_weights must be above 0"),
        (lambda: BarrierQP(POINT, input_weights=[1, 1e8]), "within a factor of"),
        (lambda: BarrierQP(POINT, input_weights={u: 2}), "input_weights .* for each of u, w"),
        (lambda: BarrierQP({x: u}), "system must be a"),
        (lambda: Lyapunov(x**2, weight=0), "weight must be above 0"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
