"""The named suites. A published one never changes: a changed task needs a new name."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from merge_env.errors import check_count, check_names
from merge_env.limits import MAX_EPISODES
from merge_env.scenario import Scenario, make_scenario
from train.benchmark.request import Request
from train.policies import PolicySpec


@dataclass(frozen=True)
class SuiteTask:
    """A score is 0 at OCBF, and 1 at whichever of `rule` and `best` has the lower objective.

    Without a `best`, it is OCBF's cost in percent of the policy's.
    """

    name: str
    scenario: str
    control: str
    episodes: int
    seed: int  # nothing is trained or tuned on its episodes
    rule: str
    best: str | None = None  # the yardstick, or where none applies the shipped policy
    drivers: str | None = None  # in place of the scenario's, but never in training

    def build(self) -> Scenario:
        return make_scenario(self.scenario, **({"drivers": self.drivers} if self.drivers else {}))

    def request(
        self, policies: tuple[PolicySpec, ...], modes: tuple[str | None, ...], **more: Any
    ) -> Request:
        more |= {"control": self.control, "episodes": self.episodes, "seed": self.seed}
        return Request(policies=policies, scenario=self.build(), modes=modes, **more)


SUITES = {
    "merge-v1": (
        SuiteTask("default", "default", "ego", 1000, 710_001, "keep_turn", "constrained_oc"),
        SuiteTask("heavy_fleet", "heavy", "fleet", 50, 710_002, "keep_turn", "constrained_oc"),
        SuiteTask("imperfect", "imperfect", "ego", 1000, 710_003, "keep_turn", "ppo"),
        SuiteTask("onramp", "onramp", "ego", 500, 710_004, "gap_seeker", "clairvoyant"),
        SuiteTask("onramp_dense", "onramp_dense", "ego", 500, 710_005, "gap_seeker", "clairvoyant"),
        SuiteTask(
            "mixed_fleet", "onramp_mixed", "fleet", 50, 710_006, "gap_seeker", "ppo_onramp_fleet"
        ),
    ),
    "merge-v2": (
        SuiteTask("default", "default", "ego", 1000, 720_001, "keep_turn"),
        SuiteTask("free", "freeway", "ego", 1000, 720_002, "gap_seeker"),
        SuiteTask("dense", "freeway_dense", "ego", 1000, 720_003, "gap_seeker"),
        SuiteTask("jam", "freeway_jam", "ego", 500, 720_004, "gap_seeker"),
        SuiteTask("careless", "freeway_careless", "ego", 2000, 720_005, "gap_seeker"),
        SuiteTask("imperfect", "freeway_imperfect", "ego", 1000, 720_006, "gap_seeker"),
        SuiteTask("mixed_fleet", "freeway_mixed", "fleet", 50, 720_007, "gap_seeker"),
        SuiteTask(
            "unseen", "freeway_dense", "ego", 1000, 720_008, "gap_seeker", drivers="aggressive"
        ),
    ),
}


def select_tasks(
    suite: str, names: Sequence[str] = (), episodes: int | None = None
) -> list[SuiteTask]:
    """The named tasks of a suite, or all. `episodes` replaces their own number, for a trial."""
    check_names("suite", [suite], SUITES)
    check_names(f"task of {suite}", names, [task.name for task in SUITES[suite]])
    tasks = [task for task in SUITES[suite] if task.name in names or not names]
    if episodes is None:
        return tasks
    check_count("episodes", episodes, high=MAX_EPISODES)
    return [dataclasses.replace(task, episodes=episodes) for task in tasks]
