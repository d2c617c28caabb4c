"""ocbf, gap_seeker, human and the shipped policies, where the policy chooses its lane changes."""

import warnings
from pathlib import Path

import gymnasium as gym
import pytest

import agents
from merge_env import InputError, evaluate, optimal_plan
from merge_env.scenario import make_scenario

EMPTY = {"main_rate": 0, "ramp_rate": 0, "accel_noise": 0, "entry_speed": 18}


@pytest.mark.parametrize(("name", "excess"), [("gap_seeker", 0.02), ("ocbf", 0.05)])
def test_on_an_empty_freeway_it_comes_close_to_the_analytic_optimum(name, excess):
    scenario = make_scenario("freeway", v_max=45, **EMPTY)
    plan = optimal_plan(18, scenario.trip_length, scenario.beta)
    best = (1 - scenario.alpha) * (scenario.beta * plan.duration + plan.energy)
    objective = evaluate(agents.make(name), 1, scenario=scenario).objective.mean
    assert best - 1e-3 < objective < best * (1 + excess)


@pytest.mark.parametrize("name", ["ocbf", "gap_seeker", "ppo_freeway", "ppo_lagrangian"])
def test_it_merges_safely_and_seldom_stops_in_dense_traffic(name):
    result = evaluate(agents.make(name), 60, scenario="freeway_dense")
    assert (result.merge_rate.mean, result.violation_rate.mean) == (1, 0)
    assert result.stop_rate.mean < 0.07


def test_the_shipped_policy_beats_the_rule_and_the_human_driver():
    names = "ppo_freeway", "gap_seeker", "human"
    own, *others = (evaluate(agents.make(name), 150, scenario="freeway_jam") for name in names)
    assert own.objective.mean < min(other.objective.mean for other in others)


@pytest.mark.slow
@pytest.mark.parametrize("courtesy", [0, 0.5])
def test_the_constrained_policy_beats_ocbf_and_disturbs_less_than_the_human_driver(courtesy):
    options = {"env": "SafeFreewayMerge-v1", "scenario": "freeway_dense", "courtesy": courtesy}
    names = "ppo_lagrangian", "ocbf", "human"
    own, ocbf, human = (evaluate(agents.make(name), 1000, **options) for name in names)
    assert own.minus(ocbf).objective.high < 0
    assert own.cost.mean < human.cost.mean


@pytest.mark.parametrize("file", ["few_yield.toml", "nobody_yields.toml"])
def test_the_constrained_policy_was_trained_on_the_example_scenarios(file):
    scenario = make_scenario(Path(__file__).parents[2] / "examples" / file, gate="safe")
    with warnings.catch_warnings(action="error"):
        assert agents.make("ppo_lagrangian", scenario).scenario.courtesy < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ocbf", "ppo_freeway_fleet"])
def test_automated_cars_at_least_halve_the_delay_of_a_jam(name):
    fleet = {"control": "fleet", "scenario": "freeway_jam", "vehicles": 400}
    humans = evaluate(agents.make("human"), 4, **fleet)
    automated = evaluate(agents.make(name), 4, human_share=0, **fleet)
    assert automated.delay.mean < humans.delay.mean / 2


def test_an_ocbf_car_in_the_main_lane_makes_room_for_a_merger():
    """The merger is too near to change, and alone the other car would go on accelerating."""
    env = gym.make("SafeFreewayMerge-v0", human_share=0, main_lanes=1, **EMPTY)
    ocbf, own = agents.make("ocbf", env.unwrapped.scenario), {"x": 160, "v": 24, "lane": 0}
    actions = []
    for others in ([], [{"x": 172, "v": 24, "lane": 1}]):
        env.reset(seed=0, options={"ego": own, "others": others})
        actions.append(ocbf(env.step([0, 0])[0])[0])  # in that step the merger indicates
    assert actions[0] > 0 > actions[1]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("ocbf", {"control_reference": "linear"}, "would change nothing"),
        ("clairvoyant", {}, "asks for no lane"),
        ("idm", {}, "asks for no lane"),
    ],
)
def test_what_has_no_meaning_on_the_freeway_is_refused(name, options, cause):
    with pytest.raises(InputError, match=cause):
        agents.make(name, "freeway", **options)
