"""A batch of streams in which one policy drives every vehicle."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.base import WORK_PER_CALL, allocate_vehicles, idle_actions, new_steps
from merge_env.batch.outer import OuterFilter
from merge_env.batch.traffic_checks import check_flow, refuse_recording
from merge_env.checks import check_actions, check_seed
from merge_env.errors import InputError, check_count
from merge_env.hooks.drivers import DriverModel
from merge_env.hooks.selection import Selection
from merge_env.limits import MAX_ARRIVALS, MAX_ENVS
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import Arrivals
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls import fleet
from merge_env.sim.calls.states import read_true_state
from merge_env.sim.records import Agent, Arrival, Records, Road, Trip, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import compile_world, pack_filter, seed_key

DEFAULT_VEHICLES = 100
ENTRIES = ("main", "ramp")  # a `Road`'s; at each, at most one vehicle enters in a step
_LEAST_RATE = 0.01  # vehicles an hour; below it the clock would outgrow a float's precision


class FleetSize(NamedTuple):
    """The arrivals of one stream: `warmup` that only fill the road, then `measured` ones."""

    warmup: int
    measured: int


def fleet_size(scenario: Scenario, vehicles: int | None = None, warm_up: bool = True) -> FleetSize:
    """A replay has no warm-up, and measures all its rows unless `vehicles` asks for fewer."""
    most = MAX_ARRIVALS if scenario.arrivals is None else len(scenario.arrivals)
    if vehicles is not None:
        vehicles = check_count("vehicles", vehicles, high=most)
    if scenario.arrivals is not None:
        return FleetSize(0, vehicles or most)
    if scenario.arrival_rate < _LEAST_RATE:
        raise InputError(
            f"A fleet needs traffic: main_rate + ramp_rate must be at least {_LEAST_RATE} veh/h."
        )
    p = compile_world(scenario).params[0]
    warmup = math.ceil(p["warmup_steps"] * scenario.dt / p["arrival_interval"])
    return FleetSize(warmup if warm_up else 0, vehicles or DEFAULT_VEHICLES)


def with_followers(size: FleetSize) -> FleetSize:
    """As many arrivals again as in the warm-up, to be driven but left out of the figures.

    Where later arrivals hold up earlier ones, the last would otherwise meet an emptying road.
    """
    followers = min(size.warmup, max(MAX_ARRIVALS - sum(size), 0))
    return size._replace(measured=size.measured + followers)


def fleet_arrivals(scenario: Scenario, seed: int, size: FleetSize) -> Arrivals:
    """The arrivals that a seed gives a fleet, warm-up first, for other simulators to replay."""
    world = compile_world(scenario)
    roads, listed = allocate(Road, 1), allocate(Arrival, sum(size))
    roads["key"] = seed_key(check_seed(seed))
    fleet.list_arrivals(world.params, world.replay, roads, listed)
    return Arrivals(listed["time"], listed["lane"], listed["speed"])


class Fleet:
    """One stream for each seed. A batch has a row for each vehicle that is under way.

    `observe` gives the batch and `step` takes its actions; the streams are over when the batch is
    empty. `trips[road, k]` is filled in when the k-th measured arrival ends its trip.
    """

    log_rows = 0  # for a subclass that keeps trajectories, and empties each road's log in time

    def __init__(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> None:
        count = check_count("the number of streams", len(seeds), high=MAX_ENVS)
        refuse_recording(scenario)
        self.scenario, self.size = scenario, size
        self.outer = None if settings.compiled else OuterFilter(scenario, settings)
        world = self.world = compile_world(scenario)
        self.vehicles = allocate_vehicles(world, count)
        self.roads = allocate(Road, count)
        self.trips = allocate(Trip, count, size.measured)
        hooked = scenario.driver_model is not None
        self.drivers = DriverModel(scenario, self.vehicles) if hooked else None
        self.arrays = fleet.Streams(
            params=world.params,
            replay=world.replay,
            bounds=world.bounds,
            filters=pack_filter(settings.in_kernel),
            roads=self.roads,
            vehicles=self.vehicles,
            trips=self.trips,
            log=allocate(world.vehicle, count, self.log_rows),
            logged=np.zeros(count, np.int64),
            due=np.zeros(count if hooked else 0, bool),
        )
        places = self.vehicles.shape[1]
        self._scratch = new_steps(idle_actions(scenario, places)), self._new_observations(places)
        self._rows = 0
        self._together = hooked and count > 1  # so that each call of the model serves all roads
        for road, seed in enumerate(seeds):
            self.restart(road, seed)
        if self._together:
            self._together = False
            self._step_roads(self.arrays.due.copy(), *self._scratch)

    def restart(self, road: int, seed: int) -> None:
        """Begin a new stream on one road. Call `observe` before the next `step`."""
        self.roads["key"][road] = seed_key(check_seed(seed))
        self._rows, idle = -1, fleet.open_stream(self.arrays, int(road), sum(self.size))
        if self._together:
            self.arrays.due[road] = idle
        elif idle:
            self._run(int(road), 0)

    def observe(self) -> tuple[Records, NDArray[np.float32]]:
        """Each row's `Agent` and its observation."""
        most = int(self.roads["count"].sum())
        agents, observations = allocate(Agent, most), self._new_observations(most)
        self._rows = fleet.observe_fleet(self.arrays, agents, observations)
        return agents[: self._rows], observations[: self._rows]

    def select(self) -> Selection:
        """The batch's vehicles, for a hook."""
        counts = self.roads["count"]
        places = np.arange(counts.max())
        rows = np.nonzero(self.vehicles["driven"][:, : len(places)] & (places < counts[:, None]))
        road, index = map(np.ascontiguousarray, rows)
        return Selection(self.scenario, self.roads, self.vehicles, road, index, whole=True)

    def step(self, actions: Any) -> tuple[NDArray[np.float32], Records, Records]:
        """Each row's last observation (only where its trip ends), `Decision` and `Score`."""
        if self._rows < 0:
            raise RuntimeError("Fleet.observe() must come before each step().")
        steps = new_steps(check_actions(actions, self._rows, self.scenario.action_size))
        decisions = steps.decisions
        if self.outer is not None:
            decisions = self.outer([(slice(None), self.select())], steps.actions)
        last_observations, self._rows = self._new_observations(self._rows), -1
        self.step_into(steps, last_observations)
        return last_observations, decisions, steps.scores

    def step_into(self, steps: Steps, last_observations: NDArray[np.float32]) -> None:
        self._step_roads(slice(0, len(self.roads)), steps, last_observations)

    def run_ocbf(self) -> None:
        """Drive every stream to its end with the paper's OCBF, in compiled code."""
        if self.outer is not None:
            raise RuntimeError("Compiled code cannot call a filter that runs in Python.")
        if self.drivers and len(self.roads) > 1:
            self._step_roads(slice(None), *self._scratch, WORK_PER_CALL)
        for road in range(len(self.roads)):
            while self._run(road, WORK_PER_CALL):
                pass

    def traffic(self, road: int) -> Records:
        """A view of the vehicles on one road."""
        return self.vehicles[road, : self.roads["count"][road]]

    def is_safe(self, road: int, vehicle_id: int) -> bool:
        """Whether a vehicle is in the safe set."""
        vehicles = self.traffic(road)
        i, state = vehicles["id"].tolist().index(vehicle_id), allocate(self.world.state, 1)
        read_true_state(self.world.params, vehicles, i, state)
        return bool(state["guard_safe"][0])

    def approaching(self, road: int) -> int:
        """How many vehicles on a road will become agents when their trips begin."""
        vehicles = self.traffic(road)
        waiting = vehicles["watched"] & ~vehicles["driven"] & ~vehicles["trip"]["human"]
        return int(np.count_nonzero(waiting))

    def awaits_arrivals(self, road: int) -> bool:
        fleet.find_next_arrivals(self.arrays, road)
        return any(self.roads[entry]["time"][road] < math.inf for entry in ENTRIES)

    @contextmanager
    def admitting(self, road: int, most: int) -> Iterator[None]:
        """Let at most so many vehicles enter in a step. The later arrivals wait upstream."""
        if most >= len(ENTRIES):
            yield
            return
        fleet.find_next_arrivals(self.arrays, road)
        heads = [self.roads[entry][road] for entry in ENTRIES]
        held = sorted(heads, key=lambda head: (head["time"], head["number"]))[most:]
        times = [head["time"] for head in held]
        for head in held:
            head["time"] = math.inf
        try:
            yield
        finally:
            for head, time in zip(held, times, strict=True):
                head["time"] = time

    def _run(self, road: int, ocbf: int) -> bool:
        """Step a road without the policy. Returns whether it is to be run on."""
        return self._step_roads(slice(road, road + 1), *self._scratch, ocbf)

    def _step_roads(self, roads: Any, steps: Steps, last: NDArray, ocbf: int = 0) -> bool:
        """`step_streams` for a slice of the roads, or with a driver model also for a mask."""
        if self.drivers is None:
            busy, stuck = fleet.step_streams(
                self.arrays, steps, last, roads.start, roads.stop, ocbf
            )
            check_flow(stuck)
            return busy > 0
        due = self.arrays.due
        due[:], due[roads] = False, True
        while due.any():
            self.drivers(self.arrays, np.flatnonzero(due), steps.actions, ocbf > 0)
            check_flow(fleet.step_streams(self.arrays, steps, last, 0, len(due), ocbf)[1])
            if self._is_full():
                break
        return bool(due.any())

    def _is_full(self) -> bool:
        """Whether a log might not hold another step."""
        return 0 < self.log_rows < self.arrays.logged.max() + self.vehicles.shape[1]

    def _new_observations(self, rows: int) -> NDArray[np.float32]:
        return np.empty((rows, len(self.world.columns)), np.float32)
