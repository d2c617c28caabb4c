import warnings

import pytest

import agents
import merge_env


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
