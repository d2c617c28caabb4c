"""`simulator="sumo"`: what it can run, its network and vehicle types, and its batches.

SUMO places a vehicle by its nose, and the core by its centre. Each entry is where the longest
vehicle's tail is at the start of its edge. SUMO numbers an edge's lanes from the right.
"""

import dataclasses
import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from merge_env.backends.base import Simulator
from merge_env.backends.batches import MirroredEpisodes, MirroredFleet, Mover
from merge_env.backends.mirror import Motion
from merge_env.backends.sumo.session import (
    ANY_SPEED,
    AUTOMATED,
    HUMAN,
    LANE_WIDTH,
    TRUCK,
    Elements,
    Session,
    Setup,
    write_network,
)
from merge_env.backends.sumo.worker import Worker
from merge_env.batch.fleet import FleetSize
from merge_env.errors import InputError, check_count, check_names, import_extra
from merge_env.scenario import Scenario
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.roads import require_road
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records, dtype_of
from merge_env.sim.world import compile_world

DRIVERS_BRAKING = 4.5  # m/s², SUMO's default for a car outside emergencies
MODELS = ("Krauss", "IDM", "EIDM", "Wiedemann", "W99")  # SUMO's default comes first
_MOST_WORKERS = 64


def following_model(model: str) -> dict[str, Any]:
    """A vehicle type's attributes for one of SUMO's car-following models, without its noise.

    Random dawdling is drawn anew in every step, so it would count as braking, energy and jerk.
    """
    attributes = {"carFollowModel": model, "sigma": 0}
    if model == "EIDM":
        return attributes | {"sigmaerror": 0, "sigmagap": 0, "sigmaleader": 0}
    if model == "Wiedemann":  # SUMO adds minGap to the model's own standstill distance
        return attributes | {"minGap": 0}  # as github.com/eclipse-sumo/sumo/issues/14907 advises
    return attributes


@functools.lru_cache(maxsize=16)
def set_up(scenario: Scenario, model: str) -> Setup:
    p = compile_world(scenario).params[0]
    with tempfile.TemporaryDirectory() as folder:
        network = _write_network(Path(folder), scenario, p).read_bytes()
    indicators, truck_length = scenario.lane_change == "chosen", scenario.drivers.truck_length
    car = {"length": scenario.vehicle_length, "speedDev": 0}
    car["lcMaxSpeedLatStanding"] = ANY_SPEED  # or a change from rest lasts longer than the core's
    # An automatic lane change has no indicator. So that both kinds fare alike, nobody is helped.
    human = car | following_model(model) | {"maxSpeed": scenario.v_max}
    human["lcCooperative"] = int(indicators)
    # These limit nothing. They are what the drivers expect of it, which is no more than of a car.
    automated = car | {"accel": scenario.u_max, "decel": min(-scenario.u_min, DRIVERS_BRAKING)}
    automated |= {"emergencyDecel": -scenario.u_min, "maxSpeed": ANY_SPEED, "sigma": 0}
    traffic: Elements = [
        ("vType", {"id": HUMAN} | human),
        ("vType", {"id": TRUCK} | human | {"vClass": "truck", "length": truck_length}),
        ("vType", {"id": AUTOMATED, "lcMaxSpeedLatFactor": 0} | automated),
        ("route", {"id": "main", "edges": "main beside exit"}),
        ("route", {"id": "ramp", "edges": "ramp beside exit"}),
    ]
    change_time = round(int(p["road"]["change_steps"]) * scenario.dt, 3)
    options = {
        "lanechange.duration": change_time,
        "collision.check-junctions": "false",  # they have no length here
        "thread-rngs": 8,  # still one for each lane, and fewer to seed in every episode
    }
    return Setup(
        network=network,
        traffic=traffic,
        options=options,
        dt=scenario.dt,
        speed_limit=float(p["speed_scale"]),
        main_lanes=scenario.main_lanes,
        indicators=indicators,
        car_entry=(_longest(scenario) + scenario.vehicle_length) / 2,
        truck_entry=(_longest(scenario) + truck_length) / 2,
    )


def _longest(s: Scenario) -> float:
    return max(s.vehicle_length, s.drivers.truck_length if s.drivers.truck_share else 0)


def _write_network(folder: Path, scenario: Scenario, p: Any) -> Path:
    half, lanes = _longest(scenario) / 2, scenario.main_lanes
    longest_step = (scenario.v_max + scenario.u_max * scenario.max_time) * scenario.dt
    places = {
        "main": p["road"]["upstream"] - half,
        "ramp": -half,
        "open": p["road"]["lane_start"] + scenario.vehicle_length / 2,
        "closed": scenario.length,
        "end": p["road_end"] + half + 2 * longest_step,  # the core takes vehicles off before it
    }
    nodes: Elements = [
        (
            "node",
            {"id": name, "x": x, "y": -LANE_WIDTH * lanes * (name == "ramp"), "type": "priority"},
        )
        for name, x in places.items()
    ]

    def edge(name: str, start: str, end: str, count: int) -> tuple[str, dict[str, Any]]:
        shape = {"from": start, "to": end, "length": places[end] - places[start], "numLanes": count}
        return "edge", {"id": name, "speed": p["speed_scale"]} | shape

    edges = [
        edge("main", "main", "open", lanes),
        edge("ramp", "ramp", "open", 1),
        edge("beside", "open", "closed", lanes + 1),
        ("lane", {"index": 0, "acceleration": "true"}),
        ("lane", {"index": 1, "changeRight": "emergency"}),  # no overtaking on the ramp
        edge("exit", "closed", "end", lanes),
    ]
    fields = ("from", "fromLane", "to", "toLane")
    joined = [("ramp", 0, "beside", 0)]
    for k in range(lanes):
        joined += [("main", k, "beside", k + 1), ("beside", k + 1, "exit", k)]
    links: Elements = [("connection", dict(zip(fields, link, strict=True))) for link in joined]
    return write_network(folder, nodes, edges, links, **{"no-internal-links": "true"})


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
        if scenario.driver_model is not None:
            raise InputError("SUMO moves its humans by its own models: leave out driver_model.")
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
        self, scenario: Scenario, settings: FilterSettings, count: int, **options: Any
    ) -> MirroredEpisodes:
        if "threads" in options and options["threads"].count > 1:
            raise InputError("In SUMO each env has a process of its own: leave out num_threads.")
        return MirroredEpisodes(scenario, settings, self._take(count))

    def fleet(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> MirroredFleet:
        return MirroredFleet(self._take(len(seeds)), scenario, settings, seeds, size)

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
        while len(self._movers) < count:
            run = Worker(dtype_of(Motion)) if self._workers else Session()
            self._movers.append(_Mover(self.model, run))
        return self._movers[:count]


class _Mover:
    def __init__(self, model: str, run: Session | Worker) -> None:
        self._model, self._run = model, run
        self.send, self.receive, self.close = run.send, run.receive, run.close

    def begin(self, scenario: Scenario, seed: int) -> None:
        self._run.begin(set_up(scenario, self._model), seed)
