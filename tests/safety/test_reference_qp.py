import numpy as np
import pytest

from merge_env import State, make_scenario, safe_action, safe_interval
from merge_env.safety.action_filter import ActionFilter
from merge_env.safety.state import state_rows
from merge_env.scenario.settings import FilterSettings


def sampled_states(rng, count):
    """Around the constraints, on both sides, with some vehicles at the entry or at rest."""

    def mostly(values, otherwise):
        return np.where(rng.random(count) < 0.9, values, otherwise)

    x, v = mostly(rng.uniform(0, 400, count), 0), mostly(rng.uniform(0, 31, count), 0)
    others = []
    for share in (1, x / 400):
        gap = mostly(share * 1.8 * v + rng.uniform(-3, 25, count), np.inf)
        others += [x + gap, np.abs(v + rng.normal(0, 3, count)), rng.uniform(-3, 3, count)]
    return State(x, v, *others, reference_speed=v + rng.normal(0, 0.5, count))


@pytest.mark.parametrize("clf_weight", [0, 1])
@pytest.mark.parametrize(
    ("options", "fields"),
    [
        ({"mode": "paper"}, {}),
        ({"mode": "robust"}, {"v_min": 5, "u_max": 2}),
        ({"mode": "guaranteed"}, {"min_gap": 4, "v_min": 3}),
        ({"mode": "paper", "recovery": "maximised", "recovery_weight": 2}, {"v_min": 5}),
        ({"mode": "robust", "barrier_power": 3}, {"reaction_time": 0, "dynamics": "resistance"}),
    ],
    ids=str,
)
def test_the_exact_solver_agrees_with_cvxpy(options, fields, clf_weight):
    rng, scenario = np.random.default_rng(0), make_scenario(**fields)
    rows, actions = state_rows(sampled_states(rng, 400), scenario), rng.uniform(-1, 1, 400)
    exact, reference = (
        ActionFilter(scenario, FilterSettings(clf_weight=clf_weight, solver=solver, **options))(
            rows, actions
        ).decisions
        for solver in ("exact", "cvxpy")
    )
    assert np.array_equal(exact["infeasible"], reference["infeasible"])
    assert 0 < exact["infeasible"].sum() < 300
    assert np.abs(exact["applied_action"] - reference["applied_action"]).max() * 3.924 < 1e-5


@pytest.mark.parametrize(
    ("state", "mode", "high"),
    [
        (State(100, 29), "paper", 1.0),
        (State(100, 29), "robust", 0.8),
        (State(100, 20, 138, 19), "paper", (-1 + 2) / 1.8),
        (State(100, 20, 138, 19), "robust", (-1 + 2 - 4) / 1.8 - 0.2),
        (State(100, 20, 135, 20), "paper", -1 / 1.8),  # broken: it recovers at 1 m/s
        (State(200, 20, predecessor_x=219, predecessor_v=21), "paper", (1 - 1.8 + 1) / 0.9),
    ],
)
def test_rows_give_the_bounds_worked_out_by_hand(state, mode, high):
    assert safe_interval(state, mode=mode) == pytest.approx((-3.924, high))


def test_the_solvers_rounding_never_starts_a_car_that_must_stay_parked():
    state = State(x=100, v=0, leader_x=100.1, reference_speed=np.linspace(0.1, 20, 40))
    assert safe_action(state, np.linspace(0, 1, 40), solver="cvxpy", clf_weight=1).max() <= 0
