import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize

import agents
from agents.constrained_oc import Optimiser
from agents.solvers import trip_program
from merge_env import InputError, evaluate, make_scenario, optimal_plan

OPTIMUM = agents.make("constrained_oc")
EMPTY = {"main_rate": 0, "ramp_rate": 0}


def transcribed_optimum(s, speed, ahead=None, same_lane=False):
    """The least objective by SLSQP, over the duration and a control with straight pieces."""
    grid, knots = np.linspace(0, 1, 121), np.linspace(0, 1, 16)

    def motion(z):
        t, u = z[0] * grid, np.interp(grid, knots, z[1:])
        v = speed + cumulative_trapezoid(u, t, initial=0)
        return t, cumulative_trapezoid(v, t, initial=0), v, u

    def cost(z):
        t, _, _, u = motion(z)
        return s.beta * z[0] + np.trapezoid(u**2 / 2, t)

    def margins(z):
        t, x, v, _ = motion(z)
        if ahead is None:
            return s.v_max - v
        gaps = ahead(t) - x - s.reaction_time * v - s.min_gap
        if not same_lane:
            gaps = [*np.interp(np.arange(s.length, s.trip_length, 10), x, gaps), gaps[-1]]
        return np.concatenate([s.v_max - v, gaps])

    found = minimize(
        cost,
        [s.trip_length / speed, *np.zeros_like(knots)],
        method="SLSQP",
        bounds=[(1, s.max_time)] + [(s.u_min, s.u_max)] * len(knots),
        constraints=[
            {"type": "eq", "fun": lambda z: motion(z)[1][-1] - s.trip_length},
            {"type": "ineq", "fun": margins},
        ],
        options={"maxiter": 300},
    )
    assert found.success
    return (1 - s.alpha) * found.fun


@pytest.mark.parametrize(
    ("speed", "alpha", "duration", "energy"),
    [(15, 0.25, 16.88181, 6.71623), (17.5, 0.01, 22.00479, 0.03132)],
)
def test_a_free_road_gives_the_analytic_plan_without_a_solver(
    monkeypatch, speed, alpha, duration, energy
):
    monkeypatch.delattr(trip_program, "solve")
    result = evaluate(OPTIMUM, 1, entry_speed=speed, alpha=alpha, **EMPTY)
    assert result.travel_time.mean == pytest.approx(duration, abs=1e-3)
    assert result.energy.mean == pytest.approx(energy, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("speed", "u_max", "alpha"), [(15, 1, 0.25), (5, 2, 0.6), (20, 3, 0.8)])
def test_the_plan_with_an_arc_at_u_max_is_what_an_optimiser_finds(speed, u_max, alpha):
    s = make_scenario(u_max=u_max, alpha=alpha, v_max=100)
    plan = optimal_plan(speed, s.length, s.beta, u_max)
    assert plan.arc_time > 1
    assert plan.position(plan.duration) == pytest.approx(s.length)
    assert plan.control(np.linspace(0, plan.duration)).max() == u_max
    objective = (1 - alpha) * (s.beta * plan.duration + plan.energy)
    assert objective == pytest.approx(transcribed_optimum(s, speed), rel=1e-4)


@pytest.mark.parametrize(
    ("lane", "head_start", "fields"),
    [
        ("ramp", 0.3, {}),
        ("ramp", 0.3, {"min_gap": 8, "alpha": 0.05}),
        ("ramp", 0.3, {"exit_length": 100, "v_max": 100, "alpha": 0.4}),
        ("main", 2.7, {}),
        ("main", 2.7, {"v_max": 28.1}),
    ],
)
def test_behind_another_vehicle_it_is_what_an_optimiser_finds(lane, head_start, fields):
    arrivals = {"time": [0, head_start], "lane": ["main", lane], "speed": [15, 20]}
    s = make_scenario("noiseless", arrivals=arrivals, **fields)
    first = optimal_plan(15, s.trip_length, s.beta)
    both = evaluate(OPTIMUM, 1, control="fleet", scenario=s)
    second = 2 * both.objective.mean - (1 - s.alpha) * (s.beta * first.duration + first.energy)
    expected = transcribed_optimum(s, 20, lambda t: first.position(t + head_start), lane == "main")
    assert both.entry_delay.mean == 0
    assert both.violation_rate.mean == 0
    assert second == pytest.approx(expected, rel=5e-4)
    assert second > 1.005 * transcribed_optimum(s, 20)


def test_under_a_binding_speed_limit_it_is_what_an_optimiser_finds():
    s = make_scenario(entry_speed=18, alpha=0.6, **EMPTY)
    result = evaluate(OPTIMUM, 1, scenario=s)
    assert result.deepest_speeding == 0
    assert result.objective.mean == pytest.approx(transcribed_optimum(s, 18), rel=5e-4)


def test_minimum_time_is_full_throttle_up_to_the_speed_limit():
    result = evaluate(OPTIMUM, 1, entry_speed=20, alpha=1, **EMPTY)
    assert result.travel_time.mean == pytest.approx(400 / 30 + 10**2 / (2 * 3.924 * 30), abs=0.01)


@pytest.mark.parametrize("v_max", [40, 30])
def test_it_hurries_rather_than_time_out(v_max):
    s = make_scenario(entry_speed=15, max_time=15, v_max=v_max, **EMPTY)  # its plan takes 16.9 s
    result = evaluate(OPTIMUM, 1, scenario=s)
    assert (result.merge_rate.mean, result.violation_rate.mean) == (1, 0)
    assert result.objective.mean == pytest.approx(transcribed_optimum(s, 15), rel=0.01)


def test_v_min_makes_waiting_dearer():
    arrivals = {"time": [0, 0], "lane": ["main", "ramp"], "speed": [15, 20]}
    options = {"control": "fleet", "arrivals": arrivals, "alpha": 0.002, "min_gap": 20}
    free, held = (evaluate(OPTIMUM, 1, v_min=v_min, **options) for v_min in (0, 12.5))
    assert held.violation_rate.mean == 0
    assert held.objective.mean > 1.01 * free.objective.mean


def test_as_ego_it_has_the_starts_of_ocbf_and_is_never_worse_without_noise():
    optimum, ocbf = (evaluate(one, 30, scenario="noiseless") for one in (OPTIMUM, "ocbf"))
    assert ocbf.entry_delay.mean > 0
    assert np.array_equal(optimum.per_episode("entry_delay"), ocbf.per_episode("entry_delay"))
    assert np.all(optimum.per_episode("objective") <= ocbf.per_episode("objective") + 1e-3)
    assert optimum.minus(ocbf).objective.high < 0


def test_as_ego_its_controls_score_the_same_in_the_env(monkeypatch):
    drives, best_drive = [], Optimiser.best_drive
    monkeypatch.setattr(
        Optimiser, "best_drive", lambda *args: drives.append(best_drive(*args)) or drives[-1]
    )
    result = evaluate(OPTIMUM, 10, scenario="noiseless")
    env = gym.make("Merge-v0", scenario="noiseless")
    for seed, drive in zip(result.seeds, drives, strict=True):
        env.reset(seed=seed)
        steps = [env.step([drive.control(k) / 3.924]) for k in range(drive.trip["steps"])]
        assert steps[-1][4]["outcome"] == "merged"
        assert sum(step[4]["cost"] for step in steps) == 0
        assert -sum(step[1] for step in steps) == pytest.approx(drive.trip["objective"])


@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "heavy"},
        {"reaction_time": 0, "min_gap": 6},
        {"exit_length": 50, "min_gap": 5, "dt": 0.25},
        {"entry_speed": (0, 25), "length": 200, "dt": 0.25},
        {"alpha": 0, "dt": 0.25},
        {"entry_speed": 30, "dt": 0.25},
    ],
)
@pytest.mark.parametrize("size", [{"episodes": 10}, {"episodes": 1, "control": "fleet"}])
def test_every_trip_merges_and_keeps_the_constraints(fields, size):
    if "control" in size:
        s, rng = make_scenario(**fields), np.random.default_rng(0)
        arrivals = {
            "time": rng.uniform(0, 25, 15),
            "lane": rng.integers(2, size=15),
            "speed": rng.uniform(*s.entry_speed, 15),
        }
        fields = {"scenario": s, "arrivals": arrivals}
    result = evaluate(OPTIMUM, **size, **fields)
    assert result.merge_rate.mean == 1
    assert result.violation_rate.mean == 0


def test_it_lets_its_predecessor_by_before_the_step_in_which_it_merges():
    result = evaluate(OPTIMUM, 8, seed=3, dt=2)  # in such long steps, two could change places
    assert result.collision_rate.mean == result.violation_rate.mean == 0


def test_a_failing_solver_shows_as_a_violation(monkeypatch):
    monkeypatch.setattr(trip_program, "solve", lambda problem, **values: False)
    result = evaluate(OPTIMUM, 1, entry_speed=18, alpha=0.6, **EMPTY)
    assert result.deepest_speeding > 1


@pytest.mark.parametrize(("field", "value"), [("dynamics", "resistance"), ("objective", "fuel")])
def test_a_model_whose_optimum_it_cannot_find_is_refused(field, value):
    with pytest.raises(InputError, match=field):
        evaluate(OPTIMUM, 1, **{field: value})
    with pytest.raises(InputError, match=field):
        agents.make("constrained_oc", make_scenario(**{field: value}))
