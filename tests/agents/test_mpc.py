import gymnasium as gym
import pytest

import agents
from agents import mpc
from merge_env import InputError, evaluate

# Long steps make for few solves.
COARSE = {"scenario": "noiseless", "dt": 0.5}
EMPTY = {"main_rate": 0, "ramp_rate": 0}


def test_on_a_free_road_it_reaches_the_analytic_optimum():
    result = evaluate(agents.make("mpc"), 1, entry_speed=15, **COARSE, **EMPTY)
    optimum = 0.25 * 3.924**2 / 2 * 16.88181 + 0.75 * 6.71623
    assert result.objective.mean == pytest.approx(optimum, rel=2e-3)


@pytest.mark.parametrize(("lane", "head_start"), [("main", 3), ("ramp", 0.5)])
@pytest.mark.parametrize("fields", [{}, {"alpha": 0.6}, {"exit_length": 100, "min_gap": 5}])
def test_without_a_filter_it_keeps_the_constraints_and_beats_ocbf(lane, head_start, fields):
    arrivals = {"time": [0, head_start], "lane": ["main", lane], "speed": [15, 20]}
    options = {"control": "fleet", "arrivals": arrivals, "mode": None, **COARSE, **fields}
    result, optimum, blind = (
        evaluate(agents.make(name), 1, **options) for name in ("mpc", "constrained_oc", "oc")
    )
    assert blind.violation_rate.mean > 0
    assert result.violation_rate.mean == 0
    ocbf = evaluate("ocbf", 1, **(options | {"mode": "guaranteed"}))
    assert optimum.objective.mean < result.objective.mean < ocbf.objective.mean


def test_it_beats_ocbf_in_noisy_traffic():
    result, ocbf = (evaluate(one, 4, dt=0.25) for one in (agents.make("mpc"), "ocbf"))
    assert result.objective.mean < 0.98 * ocbf.objective.mean


def test_it_brakes_fully_where_no_control_is_safe():
    scene = {
        "ego": {"lane": "main", "x": 100, "v": 30},
        "others": [{"lane": "main", "x": 110, "v": 0}],
    }
    observation, _ = gym.make("Merge-v0").reset(seed=0, options=scene)
    assert agents.make("mpc")(observation) == pytest.approx([-1], abs=1e-3)


def test_it_brakes_fully_if_the_solver_fails(monkeypatch):
    monkeypatch.setattr(mpc, "solve", lambda problem, **values: False)
    assert agents.make("mpc")(gym.make("Merge-v0").reset(seed=0)[0]) == [-1]


@pytest.mark.parametrize(("option", "value"), [("nodes", 1), ("nodes", 2.5), ("margin", -1)])
def test_a_bad_option_is_named(option, value):
    with pytest.raises(InputError, match=option):
        agents.make("mpc", **{option: value})
