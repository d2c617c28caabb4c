"""Human drivers: SUMO's Wiedemann model on the scenario's road, with the scenario's arrivals."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from agents.sumo.network import Junction, write_road
from agents.sumo.stream import Stream, load_libsumo, simulation
from agents.sumo.trips import measure_trips
from merge_env.envs.fleet import FleetSize, fleet_arrivals
from merge_env.errors import InputError, check_names, check_number, import_extra
from merge_env.limits import MAX_ARRIVALS, MAX_LENGTH
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records


class HumanDrivers:
    """For `evaluate(..., control="fleet")`. Neither the filter nor the scenario's noise applies."""

    def __init__(
        self,
        scenario: ScenarioLike = None,
        junction: str = "priority",
        visibility: float = 100.0,
        impatience: float = 1.0,
    ) -> None:
        """At a "priority" junction the ramp yields, and at a "zipper" the lanes take turns.

        Drivers see the other lane from `visibility` metres before the junction. With `impatience`
        0 they take only gaps that make nobody brake, and with 1 any gap that is safe.
        """
        check_names("junction", [junction], ("priority", "zipper"))
        self.scenario = make_scenario(scenario)
        self._junction = Junction(
            junction,
            check_number("visibility", visibility, 1, MAX_LENGTH),
            check_number("impatience", impatience, 0, 1),
        )
        import_extra("sumo", "sumo")
        load_libsumo()

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        if size is None:
            raise InputError('The agent human drives every vehicle; it needs control="fleet".')
        with tempfile.TemporaryDirectory() as folder:
            command = write_road(Path(folder), scenario, self._junction)
            return np.array([_drive_stream(command, scenario, seed, size) for seed in seeds])


def _drive_stream(command: list[str], scenario: Scenario, seed: int, size: FleetSize) -> Records:
    # Unlike in the queue, later arrivals hold up earlier ones, so traffic must keep coming.
    measured = range(size.warmup, sum(size))
    trailing = min(size.warmup, MAX_ARRIVALS - measured.stop)
    arrivals = fleet_arrivals(scenario, seed, size._replace(measured=size.measured + trailing))
    with simulation(command, seed) as sumo:
        return measure_trips(Stream(sumo, scenario, arrivals), measured, scenario)


make = HumanDrivers
