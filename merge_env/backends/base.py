"""Our own simulator, which is also the base of the others."""

from collections.abc import Sequence
from typing import Self

from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.batch.threads import Threads
from merge_env.limits import MAX_ENVS
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings

BUILTIN = "builtin"


class Simulator:
    """Makes the batches that envs and `evaluate` step.

    Another simulator's batches are subclasses that keep the same arrays. So whatever reads those,
    such as a hook or a frame, works in every simulator.
    """

    name = BUILTIN
    title = ""  # for a frame or a caption, which say nothing of ours
    batch = MAX_ENVS  # the most episodes that `evaluate` may run at once
    recorded = "recorded"  # the part of a scenario's recording that ours replays

    def serving(self, scenario: Scenario) -> "Simulator":
        """Itself, except that ours replays the recording that a scenario names."""
        if scenario.trajectories is None or self.name != BUILTIN:
            return self
        from merge_env.backends.replay.simulator import Recorded

        return Recorded(self.recorded)

    def fit(self, scenario: Scenario) -> Scenario:
        """The scenario as this simulator runs it. Raises the reason if it cannot."""
        return scenario if (other := self.serving(scenario)) is self else other.fit(scenario)

    def episodes(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        count: int,
        threads: int | Threads = 1,
        scenes: bool = False,
    ) -> Episodes:
        if (other := self.serving(scenario)) is not self:
            return other.episodes(scenario, settings, count, threads, scenes)
        return Episodes(scenario, settings, count, threads, scenes)

    def fleet(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> Fleet:
        return Fleet(scenario, settings, seeds, size)

    def close(self) -> None:
        """End whatever its batches run on. Their next reset starts it again."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ForTraining(Simulator):
    """Ours, which leaves out the merges of a recording that are kept for testing."""

    recorded = "recorded:train"


def for_testing(scenario: Scenario) -> str:
    """The simulator whose episodes `ForTraining` has not shown."""
    return BUILTIN if scenario.trajectories is None else "recorded:test"
