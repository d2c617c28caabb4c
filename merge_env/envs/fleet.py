"""A batch of streams in which one policy drives every vehicle."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.checks import check_actions, check_flow, check_seed
from merge_env.errors import InputError, check_count
from merge_env.limits import MAX_ARRIVALS, MAX_ENVS
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import Arrivals
from merge_env.scenario.settings import FilterSettings
from merge_env.sim import fleet
from merge_env.sim.params import compile_world, pack_filter, seed_key
from merge_env.sim.records import (
    Agent,
    Arrival,
    Decision,
    Records,
    Road,
    Score,
    Trip,
    Vehicle,
    allocate,
)

DEFAULT_VEHICLES = 100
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
    if scenario.main_rate + scenario.ramp_rate < _LEAST_RATE:
        raise InputError(
            f"A fleet needs traffic: main_rate + ramp_rate must be at least {_LEAST_RATE} veh/h."
        )
    p = compile_world(scenario).params[0]
    warmup = math.ceil(p["warmup_steps"] * scenario.dt / p["arrival_interval"])
    return FleetSize(warmup if warm_up else 0, vehicles or DEFAULT_VEHICLES)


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

    def __init__(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> None:
        settings.require_compiled("A fleet")
        count = check_count("the number of streams", len(seeds), high=MAX_ENVS)
        self.size = size
        self.world = compile_world(scenario)
        self.filters = pack_filter(settings)
        self.roads = allocate(Road, count)
        self.vehicles = allocate(Vehicle, count, self.world.capacity)
        self.trips = allocate(Trip, count, size.measured)
        self._rows = 0
        for road, seed in enumerate(seeds):
            self.restart(road, seed)

    def restart(self, road: int, seed: int) -> None:
        """Begin a new stream on one road. Call `observe` before the next `step`."""
        self.roads["key"][road] = seed_key(check_seed(seed))
        params, replay, _, _ = self.world
        fleet.open_fleet(params, replay, self.roads, self.vehicles, int(road), sum(self.size))
        self._rows = -1

    def observe(self) -> tuple[Records, NDArray[np.float32]]:
        """Each row's `Agent` and its observation."""
        params, _, bounds, _ = self.world
        most = int(self.roads["count"].sum())
        agents, observations = allocate(Agent, most), np.empty((most, bounds.shape[1]), np.float32)
        self._rows = fleet.observe_fleet(
            params, bounds, self.roads, self.vehicles, agents, observations
        )
        return agents[: self._rows], observations[: self._rows]

    def step(self, actions: Any) -> tuple[NDArray[np.float32], Records, Records]:
        """Each row's last observation (only where its trip ends), `Decision` and `Score`."""
        if self._rows < 0:
            raise RuntimeError("Fleet.observe() must come before each step().")
        flat = check_actions(actions, self._rows)
        params, replay, bounds, _ = self.world
        results = (
            np.empty((self._rows, bounds.shape[1]), np.float32),
            allocate(Decision, self._rows),
            allocate(Score, self._rows),
        )
        state = self.roads, self.vehicles, self.trips
        self._rows = -1
        check_flow(fleet.step_fleet(params, self.filters, replay, bounds, *state, flat, *results))
        return results

    def run_ocbf(self) -> None:
        """Drive every stream to its end with the paper's OCBF, without returning to Python."""
        params, replay, _, _ = self.world
        state = self.roads, self.vehicles, self.trips
        scratch = allocate(Decision, 1), allocate(Score, 1)
        check_flow(fleet.run_ocbf_fleet(params, self.filters, replay, *state, *scratch))
