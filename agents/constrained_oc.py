"""The noise-free optimum under all constraints, for a vehicle that knows the future ahead of it."""

from collections.abc import Sequence

import numpy as np

from agents.solvers.optimum import Optimiser
from agents.solvers.tracks import NO_TRACK, Ahead, Drive, foresee
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.errors import InputError
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.roads import require_road
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE
from merge_env.sim.records import Records, Trip, dtype_of
from merge_env.sim.world import compile_world

_UNFILTERED = FilterSettings(mode=None)


class ConstrainedOptimum:
    """A yardstick for `merge_env.evaluate`. It is no policy, so it cannot step an env."""

    def __init__(self, scenario: ScenarioLike = None) -> None:
        _check_model(make_scenario(scenario))

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """Its vehicles feel neither noise nor a filter. The traffic round an ego keeps both."""
        _check_model(scenario)
        quiet = make_scenario(scenario, position_noise=0, accel_noise=0)
        optimiser = Optimiser(quiet)
        if size is None:
            return _drive_egos(optimiser, scenario, seeds)
        fleets = (Fleet(quiet, _UNFILTERED, [seed], size) for seed in seeds)
        return np.concatenate([_drive_fleet(optimiser, quiet, fleet) for fleet in fleets])


def _check_model(scenario: Scenario) -> None:
    if scenario.imperfect:
        raise InputError(
            "constrained_oc knows every state and acts at once, so it takes no measurement errors, "
            "delays or lag. Run it on the same scenario without them."
        )
    require_road(scenario, "queue", "constrained_oc", "the on-ramp's yardstick is clairvoyant")
    for field, needed in (("dynamics", "linear"), ("objective", "energy")):
        if (given := getattr(scenario, field)) != needed:
            raise InputError(f"constrained_oc needs {field}={needed!r}, got {given!r}.")


def _drive_egos(optimiser: Optimiser, scenario: Scenario, seeds: Sequence[int]) -> Records:
    episodes = Episodes(scenario, _UNFILTERED, len(seeds))
    episodes.seed(seeds)
    episodes.reset()
    params = compile_world(scenario).params
    starts = zip(episodes.roads[:, EPISODE], episodes.vehicles[:, EPISODE], strict=True)
    trips = [optimiser.best_drive(*foresee(params, road, queue)).trip for road, queue in starts]
    return np.array(trips, dtype_of(Trip))[:, None]


def _drive_fleet(optimiser: Optimiser, scenario: Scenario, fleet: Fleet) -> Records:
    """Plan each vehicle as it enters. The fleet admits, moves and scores them as for any policy."""
    drives: dict[int, Drive] = {}
    while len(fleet.observe()[0]):
        queue = fleet.traffic(0)
        ids, ages = queue["id"].tolist(), queue["age"].tolist()
        drives = {id_: drives[id_] for id_ in ids if id_ in drives}
        for i in range(len(drives), len(queue)):
            tracks = (
                drives[ids[i - offset]].track[ages[i - offset] :] if 0 < offset <= i else NO_TRACK
                for offset in (queue["place"]["leader_offset"][i], 1)
            )
            drives[ids[i]] = optimiser.best_drive(queue[i], Ahead(*tracks))
        u = np.array([drives[ids[i]].control(ages[i]) for i in np.flatnonzero(queue["driven"])])
        fleet.step(scenario.action(u))
    return fleet.trips


make = ConstrainedOptimum
