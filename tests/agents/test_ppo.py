import warnings

import pytest

import agents
import merge_env

pytestmark = pytest.mark.blas


@pytest.mark.parametrize(
    ("name", "control", "episodes"), [("ppo", "ego", 2000), ("ppo_fleet", "fleet", 50)]
)
def test_a_shipped_policy_is_safe_and_5_percent_below_ocbf(name, control, episodes):
    with warnings.catch_warnings(action="error"):
        result = merge_env.evaluate(agents.make(name), episodes, control=control)
    ocbf = merge_env.evaluate("ocbf", episodes, control=control)
    assert result.objective.mean < 0.95 * ocbf.objective.mean
    assert (result.violation_rate.mean, result.merge_rate.mean) == (0, 1)


def test_a_shipped_policy_says_when_it_is_made_for_another_scenario():
    with pytest.warns(UserWarning, match="trained for another scenario: here main_rate is 800"):
        agents.make("ppo", "heavy")


@pytest.mark.parametrize("scenario", ["onramp", "onramp_dense"])
def test_ppo_onramp_is_safe_and_far_below_ocbf_at_both_densities(scenario):
    with warnings.catch_warnings(action="error"):
        result = merge_env.evaluate(agents.make("ppo_onramp"), 200, scenario=scenario)
    ocbf = merge_env.evaluate("ocbf", 200, scenario=scenario)
    assert result.objective.mean < 0.6 * ocbf.objective.mean
    assert result.violation_rate.mean == 0


def test_ppo_onramp_fleet_is_safe_and_below_ocbf():
    options = {"episodes": 10, "control": "fleet", "scenario": "onramp_mixed"}
    with warnings.catch_warnings(action="error"):
        result = merge_env.evaluate(agents.make("ppo_onramp_fleet"), **options)
    assert result.objective.mean < merge_env.evaluate("ocbf", **options).objective.mean
    assert result.violation_rate.mean == 0


@pytest.mark.parametrize(("name", "scenario"), [("ppo", "onramp"), ("ppo_onramp", "default")])
def test_a_shipped_policy_refuses_the_other_road(name, scenario):
    with pytest.raises(merge_env.InputError, match="columns that this scenario lacks"):
        agents.make(name, scenario)
