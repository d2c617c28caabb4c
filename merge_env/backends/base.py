"""Our own simulator, which is the base of the others, and the choice among them by name."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.errors import InputError, check_names
from merge_env.limits import MAX_ENVS
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings

BUILTIN = "builtin"


class _Unchosen(str):
    """A name that the user did not give."""


DEFAULT = _Unchosen(BUILTIN)  # of `simulator=`: ours, unless the scenario names a recording


class Simulator(AbstractContextManager["Simulator"]):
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
        self, scenario: Scenario, settings: FilterSettings, count: int, **options: Any
    ) -> Episodes:
        """The options are those of `Episodes`. Another simulator may have no use for them."""
        make = Episodes if (other := self.serving(scenario)) is self else other.episodes
        return make(scenario, settings, count, **options)

    def fleet(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> Fleet:
        return Fleet(scenario, settings, seeds, size)

    def close(self) -> None:
        """End whatever its batches run on. Their next reset starts it again."""

    def __exit__(self, *_: object) -> None:
        self.close()


class ForTraining(Simulator):
    """Ours, which leaves out the merges of a recording that are kept for testing."""

    recorded = "recorded:train"


class _Chosen(Simulator):
    """Ours, asked for by its name, so that a recording must not take its place."""

    def serving(self, scenario: Scenario) -> Simulator:
        if scenario.trajectories is not None:
            raise InputError(
                'simulator="builtin" makes its own traffic, but the scenario names a recording. '
                "Leave out simulator to drive in the recording, or give trajectories=None."
            )
        return self


def for_testing(scenario: Scenario) -> str:
    """The simulator whose episodes `ForTraining` has not shown."""
    return BUILTIN if scenario.trajectories is None else "recorded:test"


SimulatorLike: TypeAlias = str | Simulator


def find_simulator(given: SimulatorLike, for_env: bool = False) -> Simulator:
    """An env lives on beside others, so it must not hold what a process has only one of."""
    if isinstance(given, Simulator):
        return given
    if isinstance(given, str) and given.partition(":")[0] == "sumo":
        from merge_env.backends.sumo.simulator import Sumo

        return Sumo(given, workers=for_env)
    if isinstance(given, str) and given.partition(":")[0] == "recorded":
        from merge_env.backends.replay.simulator import Recorded

        return Recorded(given)
    check_names("simulator", [given], (BUILTIN, "sumo", "recorded"))
    return Simulator() if isinstance(given, _Unchosen) else _Chosen()
