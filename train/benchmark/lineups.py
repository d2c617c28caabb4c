"""The agents that are compared with OCBF on each road."""

from typing import NamedTuple

from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe


class Lineup(NamedTuple):
    baselines: tuple[str, ...]
    rule: str  # the best agent that is written by hand
    trained: str  # the shipped policy; that for a fleet has "_fleet" after it
    yardstick: str | None = None  # the agent that bounds the objective
    yardstick_title: str = ""

    def trained_for(self, control: str) -> str:
        return self.trained + "_fleet" * (control == "fleet")


_LINEUPS = {
    "default": Lineup(
        ("oc", "cbf"), "keep_turn", "ppo", "constrained_oc", "the noise-free optimum"
    ),
    "onramp": Lineup(("idm",), "gap_seeker", "ppo_onramp", "clairvoyant", "clairvoyant"),
    "freeway": Lineup(("human",), "gap_seeker", "ppo_freeway"),
}


def lineup(scenario: Scenario) -> Lineup:
    return _LINEUPS[describe(scenario).preset]
