"""What a benchmark compares and reports on each road."""

from merge_env.evaluation.results import KINDS, METRICS, ONRAMP_METRICS
from merge_env.scenario import Scenario

RULES = {"queue": "keep_turn", "onramp": "gap_seeker"}
YARDSTICKS = {"queue": "constrained_oc", "onramp": "clairvoyant"}
_BASELINES = {"queue": ("oc", "cbf"), "onramp": ("idm",)}
_TRAINED = {"queue": "ppo", "onramp": "ppo_onramp"}

KIND_FIGURES = {kind: f"{kind}_objective" for kind in KINDS}
# The queue's files have none of these, and so keep their columns.
ONRAMP_FIGURES = (*ONRAMP_METRICS, *KIND_FIGURES.values())


def main_agents(scenario: Scenario, control: str) -> list[str]:
    """Those that a benchmark compares with OCBF if it is given no policy."""
    trained = _TRAINED[scenario.road] + "_fleet" * (control == "fleet")
    return [*_BASELINES[scenario.road], RULES[scenario.road], trained]


def metrics_of(scenario: Scenario) -> list[str]:
    return [name for name in METRICS if scenario.road == "onramp" or name not in ONRAMP_FIGURES]


def kinds_of(scenario: Scenario, control: str) -> tuple[str, ...]:
    """The kinds of vehicle whose objectives are also given apart."""
    return KINDS if (scenario.road, control) == ("onramp", "fleet") else ()
