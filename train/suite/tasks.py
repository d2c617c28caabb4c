"""The named suites. A published one never changes: a changed task needs a new name."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from merge_env.errors import check_count, check_names
from merge_env.limits import MAX_EPISODES


@dataclass(frozen=True)
class Task:
    """A score is 0 at OCBF, and 1 at whichever of `rule` and `best` has the lower objective."""

    name: str
    scenario: str
    control: str
    episodes: int
    seed: int  # nothing is trained or tuned on its episodes
    rule: str
    best: str  # the yardstick, or where none applies the shipped policy


SUITES = {
    "merge-v1": (
        Task("default", "default", "ego", 1000, 710_001, "keep_turn", "constrained_oc"),
        Task("heavy_fleet", "heavy", "fleet", 50, 710_002, "keep_turn", "constrained_oc"),
        Task("imperfect", "imperfect", "ego", 1000, 710_003, "keep_turn", "ppo"),
        Task("onramp", "onramp", "ego", 500, 710_004, "gap_seeker", "clairvoyant"),
        Task("onramp_dense", "onramp_dense", "ego", 500, 710_005, "gap_seeker", "clairvoyant"),
        Task("mixed_fleet", "onramp_mixed", "fleet", 50, 710_006, "gap_seeker", "ppo_onramp_fleet"),
    )
}


def select_tasks(suite: str, names: Sequence[str] = (), episodes: int | None = None) -> list[Task]:
    """The named tasks of a suite, or all. `episodes` replaces their own number, for a trial."""
    check_names("suite", [suite], SUITES)
    check_names(f"task of {suite}", names, [task.name for task in SUITES[suite]])
    tasks = [task for task in SUITES[suite] if task.name in names or not names]
    if episodes is None:
        return tasks
    check_count("episodes", episodes, high=MAX_EPISODES)
    return [dataclasses.replace(task, episodes=episodes) for task in tasks]
