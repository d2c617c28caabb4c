"""The paper's road in Eclipse SUMO: its network, a stream of humans on it, and their trips.

The trips are judged by the kernels that judge the core's own vehicles.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.sumo.session import Elements, write_command, write_network
from merge_env.backends.sumo.simulator import following_model
from merge_env.batch.traffic_checks import check_flow
from merge_env.errors import InputError
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES, Arrivals
from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.records import COLLISION, DRIVING, Records, Score, Trip, allocate
from merge_env.sim.roads.entry import start_trip
from merge_env.sim.scoring import score_step
from merge_env.sim.vehicle.dynamics import control_between
from merge_env.sim.world import compile_world

DRIVER = "driver"  # the vehicle type; the routes are named after the lanes
_SHARED = "shared"
_JUNCTION_LENGTH = 15.0  # m over which the lanes converge; it ends at the merge point
_CAR_LENGTH = 5.0  # m, SUMO's own
_FAR_AHEAD = 1e12  # m; where a neighbour stands that is not on the road
_LEADER, _PREDECESSOR, _OWN = range(3)


class Junction(NamedTuple):
    """How drivers treat the merge; `HumanDrivers` explains the fields."""

    kind: str
    visibility: float
    impatience: float


def write_road(folder: Path, scenario: Scenario, junction: Junction) -> list[str]:
    """Write the road and its drivers into `folder`. Returns the command for `libsumo.start`."""
    p = compile_world(scenario).params[0]
    limit, beyond = float(p["speed_scale"]), float(p["road_end"]) - scenario.length
    length = scenario.length
    nodes: Elements = [
        ("node", {"id": "main", "x": -1000, "y": 0}),  # only a sketch: each edge states its length
        ("node", {"id": "ramp", "x": -1000, "y": -200}),
        ("node", {"id": "merge", "x": 0, "y": 0, "type": junction.kind}),
        ("node", {"id": "end", "x": 1000, "y": 0}),
    ]
    inside = min(_JUNCTION_LENGTH, length / 2)
    fields = ("id", "from", "to", "length", "priority")
    edges: Elements = [
        ("edge", dict(zip(fields, values, strict=True), speed=limit))
        for values in (
            ("main", "main", "merge", length - inside, 2),
            ("ramp", "ramp", "merge", length - inside, 1),
            (_SHARED, "merge", "end", beyond, 2),
        )
    ]
    link = {"to": _SHARED, "fromLane": 0, "toLane": 0, "length": inside, "speed": limit}
    link["visibility"] = junction.visibility
    links = [("connection", {"from": lane} | link) for lane in LANES]
    network = write_network(folder, nodes, edges, links)
    return write_command(network, _traffic(scenario, limit, junction.impatience), scenario.dt)


def _traffic(scenario: Scenario, limit: float, impatience: float) -> Elements:
    driver = {
        "id": DRIVER,
        **following_model("Wiedemann"),
        "accel": scenario.u_max,
        "decel": -scenario.u_min,
        "length": max(_CAR_LENGTH, scenario.min_gap),  # min_gap is where two vehicles touch
        "impatience": impatience,
        "maxSpeed": limit,
        "speedDev": 0,  # everyone wants the speed limit, as the paper's CBF controller does
    }
    routes = [("route", {"id": lane, "edges": f"{lane} {_SHARED}"}) for lane in LANES]
    return [("vType", driver), *routes]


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


def measure_trips(tracks: Iterable[Track], measured: range, scenario: Scenario) -> Records:
    """The trips of the `measured` arrivals, from tracks in the order of crossing.

    Drivers keep no queue, so a vehicle's predecessor is the one that crossed just before it.
    """
    world = compile_world(scenario)
    params, trips = world.params, allocate(Trip, len(measured))
    queue, scores = allocate(world.vehicle, 3), allocate(Score, 1)
    last_in_lane: dict[int, Track] = {}
    predecessor, remaining = None, len(measured)
    for track in tracks:
        if track.number in measured:
            others = (last_in_lane.get(track.lane), predecessor)
            x = np.array([*(_positions_during(track, other) for other in others), track.x])
            delay, crash = track.delay * scenario.dt, float(track.crash - track.entry)
            _replay(params, x, np.array(track.v), track.lane, delay, crash, queue, scores)
            trips[track.number - measured.start] = queue["trip"][_OWN]
            if (remaining := remaining - 1) == 0:
                break
        last_in_lane[track.lane] = predecessor = track
    return trips


def _positions_during(track: Track, other: Track | None) -> NDArray[np.float64]:
    if other is None:
        return np.full(len(track.x), _FAR_AHEAD)
    ages = np.arange(len(track.x)) + track.entry - other.entry
    return np.interp(ages, np.arange(len(other.x)), other.x, left=0.0, right=_FAR_AHEAD)


@kernel
def _place(queue: Records, x: NDArray, age: int) -> None:
    for i in range(len(queue)):
        queue[i].last_x, queue[i].x = x[i, age - 1], x[i, age]


@entry_point
def _replay(
    params: Records,
    x: NDArray,
    v: NDArray,
    lane: int,
    entry_delay: float,
    crash_age: float,
    queue: Records,
    scores: Records,
) -> None:
    """Score one trip step by step. `x` has the leader's, the predecessor's and its own row."""
    p, own = params[0], queue[_OWN]
    start_trip(own.trip, lane, entry_delay)
    own.u, own.age, own.place.leader_offset = 0.0, 0, _OWN - _LEADER
    while own.trip.outcome == DRIVING and own.age + 1 < len(v):
        own.age += 1
        _place(queue, x, own.age)
        own.last_v, own.v = v[own.age - 1], v[own.age]
        u = control_between(own.last_v, own.v, p)
        own.trip.control_change += abs(u - own.u)
        own.u = u
        score_step(scores[0], queue, len(queue), _OWN, p)
        if own.age >= crash_age and scores[0].reward_failure == 0:  # SUMO's cars have a length
            own.trip.outcome = COLLISION
            own.trip.objective += p.failure_cost
