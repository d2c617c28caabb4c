"""Human drivers, with the scenario's arrivals: the freeway's own, and elsewhere SUMO's."""

import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.sumo import Junction, SumoRun, measure_trips, write_road
from merge_env.backends.base import Simulator
from merge_env.backends.sumo.session import load_libsumo, simulation
from merge_env.backends.sumo.simulator import Sumo
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize, fleet_arrivals, with_followers
from merge_env.errors import InputError, check_names, check_number, import_extra
from merge_env.limits import MAX_LENGTH
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records

_USUAL = Junction("priority", 100.0, 1.0)


class HumanDrivers:
    """For `evaluate`; on the queue's road only as a fleet. They feel no filter and no noise."""

    def __init__(
        self,
        scenario: ScenarioLike = None,
        junction: str = _USUAL.kind,
        visibility: float = _USUAL.visibility,
        impatience: float = _USUAL.impatience,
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
        if self.scenario.lane_change != "chosen":
            import_extra("sumo", "sumo")
            load_libsumo()

    def in_simulator(self, simulator: Simulator) -> Any:
        """That simulator's own drivers, on the on-ramp."""
        if self._junction != _USUAL:
            raise InputError(
                "The on-ramp has a lane change and no junction: leave out human's options "
                "junction, visibility and impatience."
            )
        return simulator

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        if scenario.lane_change == "chosen":
            self.in_simulator(Simulator())  # it refuses a junction's options
            return _own_drivers(scenario, settings, seeds, size)
        if not describe(scenario).keeps_order:
            warnings.warn(
                "human drives in SUMO, where the traffic differs from our simulator's. To compare "
                'it with other agents, give them all simulator="sumo".',
                stacklevel=1,
            )
            sumo = self.in_simulator(Sumo())
            return sumo.drive_trips(sumo.fit(scenario), settings, seeds, size)
        if size is None:
            raise InputError('The agent human drives every vehicle; it needs control="fleet".')
        with tempfile.TemporaryDirectory() as folder:
            command = write_road(Path(folder), scenario, self._junction)
            return np.array([_drive_stream(command, scenario, seed, size) for seed in seeds])


def _own_drivers(
    scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize | None
) -> Records:
    """The ego's seat goes to a careful driver of a car, and a fleet is all human."""
    if size is not None:
        return Fleet(make_scenario(scenario, human_share=1), settings, seeds, size).trips
    episodes = Episodes(scenario, settings, len(seeds))
    params = episodes.arrays.params.copy()
    params["road"]["human_ego"] = True
    episodes.arrays = episodes.arrays._replace(params=params)
    episodes.seed(seeds)
    episodes.reset()
    while not episodes.ended.all():
        episodes.step(np.zeros((len(seeds), scenario.action_size)), restart=False)
    return episodes.trips(episodes.ended)[:, None]


def _drive_stream(command: list[str], scenario: Scenario, seed: int, size: FleetSize) -> Records:
    measured = range(size.warmup, sum(size))
    arrivals = fleet_arrivals(scenario, seed, with_followers(size))  # they keep no queue's order
    with simulation(command, seed) as sumo:
        return measure_trips(SumoRun(sumo, scenario, arrivals), measured, scenario)
