"""idm, gap_seeker and clairvoyant."""

import gymnasium as gym
import numpy as np
import pytest

import agents
from merge_env import InputError, evaluate, optimal_plan
from merge_env.scenario import make_scenario

EMPTY = {"main_rate": 0, "ramp_rate": 0, "position_noise": 0, "accel_noise": 0, "entry_speed": 15}


def test_idm_accelerates_on_a_free_ramp_by_the_models_formula():
    scenario = make_scenario("onramp", **EMPTY)
    observation, _ = gym.make("Merge-v1", scenario=scenario).reset(seed=0)
    u = scenario.acceleration(agents.make("idm", scenario)(observation).item())
    assert u == pytest.approx(2.5 * (1 - (15 / (0.925 * 30)) ** 4), abs=1e-5)


@pytest.mark.parametrize(("name", "excess"), [("gap_seeker", 0.03), ("clairvoyant", 0.005)])
def test_on_an_empty_road_it_comes_close_to_the_analytic_optimum(name, excess):
    scenario = make_scenario("onramp", v_max=40, **EMPTY)
    plan = optimal_plan(15, scenario.trip_length, scenario.beta)
    best = (1 - scenario.alpha) * (scenario.beta * plan.duration + plan.energy)
    objective = evaluate(agents.make(name), 1, scenario=scenario).objective.mean
    assert best - 1e-3 < objective < best * (1 + excess)


@pytest.mark.parametrize("scenario", ["onramp", "onramp_dense"])
def test_gap_seeker_is_a_fifth_below_ocbf_and_seldom_stops(scenario):
    ocbf, rule = (evaluate(p, 60, scenario=scenario) for p in ("ocbf", agents.make("gap_seeker")))
    assert rule.objective.mean < 0.8 * ocbf.objective.mean
    assert rule.stop_rate.mean < 0.15 < ocbf.stop_rate.mean


@pytest.mark.parametrize("changes", [{"alpha": 0}, {"alpha": 1}, {"dynamics": "resistance"}])
def test_gap_seeker_gets_to_the_end_away_from_its_tuning(changes):
    result = evaluate(agents.make("gap_seeker"), 5, scenario="onramp", main_rate=400, **changes)
    assert result.merge_rate.mean == 1


def test_gap_seeker_checks_its_constants():
    with pytest.raises(InputError, match="Did you mean 'haste'"):
        agents.make("gap_seeker", constants={"hast": 1})
    with pytest.raises(InputError, match="haste"):
        agents.make("gap_seeker", constants={"haste": -1})


def test_clairvoyant_beats_the_rule_safely_whatever_the_mode_and_the_other_episodes():
    agent, dense = agents.make("clairvoyant", rounds=4), {"scenario": "onramp_dense"}
    best, rule = evaluate(agent, 3, **dense), evaluate(agents.make("gap_seeker"), 3, **dense)
    assert best.objective.mean < rule.objective.mean
    assert (best.merge_rate.mean, best.violation_rate.mean) == (1, 0)
    alone = evaluate(agent, 1, mode=None, **dense)
    assert np.array_equal(alone.per_episode("objective"), best.per_episode("objective")[:1])


def test_clairvoyant_refuses_a_fleet():
    with pytest.raises(InputError, match='needs control="ego"'):
        evaluate(agents.make("clairvoyant"), 1, control="fleet", scenario="onramp_mixed")
