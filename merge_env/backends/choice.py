"""From the value of `simulator=` to a `Simulator`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from merge_env.backends.base import BUILTIN, Simulator
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.errors import check_names
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings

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
    return Simulator()


@contextmanager
def open_fleet(
    scenario: Scenario,
    settings: FilterSettings,
    seed: int,
    size: FleetSize,
    simulator: SimulatorLike,
) -> Iterator[Fleet]:
    """One stream in any simulator, to be stepped by hand."""
    with find_simulator(simulator) as found:
        yield found.fleet(scenario, settings, [seed], size)
