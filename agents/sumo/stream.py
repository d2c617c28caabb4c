"""One stream of arrivals, driven by SUMO inside this process."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.sumo.network import DRIVER
from merge_env.batch.base import check_flow
from merge_env.errors import InputError
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES, Arrivals
from merge_env.sim.world import compile_world


@dataclass
class Track:
    """One vehicle's state at each step from its entry to the road's end."""

    number: int  # its place in the order of arrival
    lane: int
    entry: int  # a step, like `delay` and `crash`
    delay: int
    x: list[float] = field(default_factory=list)
    v: list[float] = field(default_factory=list)
    crash: float = math.inf  # when it first ran into another vehicle


class SumoRun:
    """Feeds arrivals to SUMO and follows them. Its clock, unlike SUMO's, skips an empty road."""

    def __init__(self, sumo: Any, scenario: Scenario, arrivals: Arrivals) -> None:
        self._sumo = sumo
        self._due = np.ceil(arrivals.time / scenario.dt - 1e-6).astype(np.int64).tolist()
        self._lanes, self._speeds = arrivals.lane.tolist(), arrivals.speed.tolist()
        self._patience = int(compile_world(scenario).params[0]["patience"])
        self._step = self._last_exit = self._added = self._left = 0
        self._on_road: dict[str, Track] = {}

    def __iter__(self) -> Iterator[Track]:
        """Each track as its vehicle leaves the shared lane: in the order of crossing."""
        while self._left < len(self._due):
            if self._added == self._left:
                self._step = self._last_exit = self._due[self._added]
            self._add_due()
            self._sumo.simulationStep()
            self._note_events()
            yield from self._leavers()
            self._check_nobody_is_lost()
            self._record()
            self._step += 1

    def _add_due(self) -> None:
        while (k := self._added) < len(self._due) and self._due[k] <= self._step:
            route, speed = LANES[self._lanes[k]], repr(self._speeds[k])
            self._sumo.vehicle.add(str(k), route, DRIVER, departPos="0", departSpeed=speed)
            self._added += 1

    def _note_events(self) -> None:
        for name in self._sumo.simulation.getDepartedIDList():
            k = int(name)
            self._on_road[name] = Track(k, self._lanes[k], self._step, self._step - self._due[k])
        for collision in self._sumo.simulation.getCollisions():
            track = self._on_road[collision.collider]
            track.crash = min(track.crash, self._step)

    def _leavers(self) -> list[Track]:
        tracks = [self._on_road.pop(name) for name in self._sumo.simulation.getArrivedIDList()]
        if tracks:
            self._left, self._last_exit = self._left + len(tracks), self._step
            tracks.sort(key=lambda track: -track.x[-1])
        return tracks

    def _check_nobody_is_lost(self) -> None:
        if self._sumo.simulation.getStartingTeleportNumber():
            raise InputError("SUMO teleported a vehicle, so its trip cannot be measured.")
        if self._sumo.simulation.getMinExpectedNumber() != self._added - self._left:
            raise InputError(
                "SUMO discarded a vehicle that could not enter at its entry speed: "
                "length is too short to stop in before the merge point."
            )
        check_flow(self._step - self._last_exit > self._patience)

    def _record(self) -> None:
        distance, speed = self._sumo.vehicle.getDistance, self._sumo.vehicle.getSpeed
        for name, track in self._on_road.items():
            track.x.append(distance(name))
            track.v.append(speed(name))
