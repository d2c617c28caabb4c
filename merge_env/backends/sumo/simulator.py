"""`simulator="sumo"`: what it can run, and its batches."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from merge_env.backends.base import Simulator
from merge_env.backends.batches import MirroredEpisodes, MirroredFleet, Mover
from merge_env.backends.mirror import Motion
from merge_env.backends.sumo.network import DRIVERS_BRAKING, set_up
from merge_env.backends.sumo.session import Session
from merge_env.backends.sumo.worker import Worker
from merge_env.batch.fleet import FleetSize
from merge_env.batch.threads import Threads
from merge_env.errors import InputError, check_count, check_names, import_extra
from merge_env.scenario import Scenario
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.roads import require_road
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records, dtype_of

MODELS = ("Krauss", "IDM", "EIDM", "Wiedemann", "W99")  # SUMO's default comes first
_MOST_WORKERS = 64


def driver_model(simulator: str) -> str | None:
    """The model in "sumo" or "sumo:MODEL", or None for another simulator."""
    if simulator.partition(":")[0] != "sumo":
        return None
    model = simulator.removeprefix("sumo:") if ":" in simulator else MODELS[0]
    model = next((known for known in MODELS if known.lower() == model.lower()), model)
    check_names("driver model", [model], MODELS)
    return model


class Sumo(Simulator):
    """With `workers` each road has a process. Without, one road at a time runs in this one."""

    batch = 1

    def __init__(self, name: str = "sumo", workers: bool = False) -> None:
        self.model = driver_model(name) or MODELS[0]
        self.title = f"SUMO ({self.model})"
        self.name, self._workers = name, workers
        self._movers: list[Mover] = []  # an env keeps its own in every scenario

    def fit(self, scenario: Scenario) -> Scenario:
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
        if scenario.drivers.careless_share:
            raise InputError("SUMO has no careless drivers: drivers.careless_share must be 0.")
        if scenario.steps(scenario.lane_change_time) < 2:
            raise InputError(
                "In SUMO a lane change takes two steps or more: raise lane_change_time."
            )
        if scenario.assumed_braking is not None or -scenario.u_min >= DRIVERS_BRAKING:
            return scenario
        return dataclasses.replace(scenario, assumed_braking=DRIVERS_BRAKING)

    def episodes(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        count: int,
        threads: int | Threads = 1,
        scenes: bool = False,
    ) -> MirroredEpisodes:
        if (threads.count if isinstance(threads, Threads) else threads) > 1:
            raise InputError("In SUMO each env has a process of its own: leave out num_threads.")
        return MirroredEpisodes(scenario, settings, self._take(count))

    def fleet(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> MirroredFleet:
        return MirroredFleet(scenario, settings, seeds, size, self._take(len(seeds)))

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """SUMO's own drivers in the ego's seat, or in every vehicle of a fleet."""
        rows = []
        with self:
            for seed in seeds:
                if size is None:
                    episodes = MirroredEpisodes(scenario, settings, self._take(1), human_ego=True)
                    episodes.seed([seed])
                    episodes.reset()
                    rows.append(episodes.trips(episodes.ended))
                else:
                    humans = dataclasses.replace(scenario, human_share=1)
                    rows.append(self.fleet(humans, settings, [seed], size).trips[0])
        return np.array(rows)

    def close(self) -> None:
        for mover in self._movers:
            mover.close()

    def _take(self, count: int) -> list[Mover]:
        import_extra("sumo", "sumo")
        most = _MOST_WORKERS if self._workers else self.batch
        check_count("num_envs in SUMO, where each env is a process,", count, high=most)
        kind = _Elsewhere if self._workers else _Here
        self._movers += [kind(self.model) for _ in range(len(self._movers), count)]
        return self._movers[:count]


class _Here:
    def __init__(self, model: str) -> None:
        self._model, self._session = model, Session()
        self.close = self._session.close

    def begin(self, scenario: Scenario, seed: int) -> None:
        self._session.begin(set_up(scenario, self._model), seed)

    def send(self, motions: Records) -> None:
        pass  # nothing could run meanwhile

    def receive(self, motions: Records) -> None:
        self._session.step(motions)


class _Elsewhere:
    def __init__(self, model: str) -> None:
        self._model, self._worker = model, Worker()
        self.send, self.receive = self._worker.send, self._worker.receive
        self.close = self._worker.close

    def begin(self, scenario: Scenario, seed: int) -> None:
        self._worker.begin(set_up(scenario, self._model), seed, dtype_of(Motion))
