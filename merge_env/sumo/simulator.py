"""`simulator="sumo"`: what it can run, and its trips."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import append_fields

from merge_env.envs.batch import check_traffic
from merge_env.envs.fleet import Fleet, FleetSize
from merge_env.errors import InputError, check_names
from merge_env.policy import Driver
from merge_env.scenario import Scenario
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.roads import require_road
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records
from merge_env.sumo.network import DRIVERS_BRAKING, write_onramp
from merge_env.sumo.road import SumoRoad
from merge_env.sumo.session import simulation

BUILTIN = "builtin"
MODELS = ("Krauss", "IDM", "EIDM", "Wiedemann", "W99")  # SUMO's default comes first


def driver_model(simulator: str) -> str | None:
    """The model in "sumo" or "sumo:MODEL", or None for our own simulator."""
    if isinstance(simulator, str) and simulator.startswith("sumo:"):
        model = simulator.removeprefix("sumo:")
        model = next((known for known in MODELS if known.lower() == model.lower()), model)
        check_names("driver model", [model], MODELS)
        return model
    check_names("simulator", [simulator], (BUILTIN, "sumo"))
    return None if simulator == BUILTIN else MODELS[0]


def fit_scenario(scenario: Scenario, simulator: str) -> Scenario:
    """The scenario as that simulator runs it, or the reason why it cannot."""
    if driver_model(simulator) is None:
        return scenario
    reason = "SUMO's drivers would not keep the queue's order, on which the filter relies there"
    require_road(scenario, "onramp", "SUMO as the simulator", reason)
    if scenario.noise == "worst_case":
        raise InputError(
            'noise="worst_case" does not work in SUMO, which has no noise in a position.'
        )
    if given := [name for name in IMPERFECT if getattr(scenario, name)]:
        raise InputError(
            f"In SUMO vehicles know every state and act at once: {', '.join(given)} must be 0."
        )
    if scenario.assumed_braking is not None:
        return scenario
    return dataclasses.replace(scenario, assumed_braking=max(DRIVERS_BRAKING, -scenario.u_min))


@contextmanager
def episodes_in_sumo(
    scenario: Scenario,
    settings: FilterSettings,
    model: str,
    size: FleetSize | None,
    human_ego: bool = False,
) -> Iterator[Callable[[int], AbstractContextManager[SumoRoad]]]:
    """Build the road once. Gives a function that opens a seed's episode, one at a time."""
    settings.require_compiled("SUMO as the simulator")
    if size is None:
        check_traffic(scenario)

    @contextmanager
    def episode(seed: int) -> Iterator[SumoRoad]:
        with simulation(command, seed) as sumo:
            yield SumoRoad(sumo, scenario, settings, seed, size, human_ego)

    with tempfile.TemporaryDirectory() as folder:
        command = write_onramp(Path(folder), scenario, model)
        yield episode


@contextmanager
def open_fleet(
    scenario: Scenario, settings: FilterSettings, seed: int, size: FleetSize, simulator: str
) -> Iterator[Fleet | SumoRoad]:
    """One stream in either simulator, to be stepped by hand."""
    if (model := driver_model(simulator)) is None:
        yield Fleet(scenario, settings, [seed], size)
    else:
        with episodes_in_sumo(scenario, settings, model, size) as episode, episode(seed) as road:
            yield road


class SumoTrips:
    """Drives trips among SUMO's drivers. Without a `driver`, one of them is the ego."""

    def __init__(self, driver: Driver | None, model: str) -> None:
        self._driver, self._model = driver, model

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """`Trip`s with one more field, `breaches`."""
        driver, trips, breaches = self._driver, [], []
        if driver is None and size is not None:
            scenario = dataclasses.replace(scenario, human_share=1)
        with episodes_in_sumo(scenario, settings, self._model, size, driver is None) as episode:
            for seed in seeds:
                with episode(seed) as road:
                    if driver is not None:
                        road.run(driver)
                trips.append(road.trips[0])
                breaches.append(road.breaches)
        joined = append_fields(
            np.concatenate(trips), "breaches", np.concatenate(breaches), usemask=False
        )
        return joined.reshape(len(seeds), -1)
