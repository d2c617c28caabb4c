"""One episode on the on-ramp in SUMO, stepped as a `Fleet` of one stream is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.checks import check_actions, check_seed
from merge_env.envs.batch import allocate_vehicles, new_steps
from merge_env.envs.fleet import FleetSize
from merge_env.errors import InputError
from merge_env.policy import Driver
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import RAMP, Agent, Records, Road, Trip, allocate
from merge_env.sim.world import compile_world, pack_filter, seed_key
from merge_env.sumo import mirror
from merge_env.sumo.network import AUTOMATED, HUMAN, RAMP_LANES

_NO_CHECKS = 0  # as a speed mode and as a lane-change mode
_MAIN_LANE = 1  # its index beside the acceleration lane


class SumoRoad:
    """An ego's episode if `size` is None, and otherwise a fleet's. `sumo` is libsumo, started.

    `observe` gives the batch and `step` takes its actions, until the episode is `over`. With
    `human_ego`, SUMO drives the ego too.
    """

    def __init__(
        self,
        sumo: Any,
        scenario: Scenario,
        settings: FilterSettings,
        seed: int,
        size: FleetSize | None,
        human_ego: bool = False,
    ) -> None:
        self._sumo, self._scenario, self._seed, self._human_ego = sumo, scenario, seed, human_ego
        world = compile_world(scenario)
        self._params, self._vehicles = world.params[0], allocate_vehicles(world, 1)[0]
        places, measured = len(self._vehicles), 1 if size is None else size.measured
        self.roads, self.trips = allocate(Road, 1), allocate(Trip, 1, measured)
        self.breaches = np.zeros(measured, np.int64)
        self._arrays = mirror.Mirror(
            params=world.params,
            replay=world.replay,
            bounds=world.bounds,
            filters=pack_filter(settings),
            roads=self.roads,
            vehicles=self._vehicles,
            motions=allocate(mirror.Motion, places),
            trips=self.trips[0],
            breaches=self.breaches,
            agents=allocate(Agent, places),
            observations=np.empty((places, len(world.columns)), np.float32),
        )
        self._steps = new_steps(np.zeros(places))
        # A field of a structured array takes longer to look up than SUMO takes to move a vehicle.
        self._motions = {name: self._arrays.motions[name] for name in mirror.Motion.__annotations__}
        self._ids, self._count = self._vehicles["id"], self.roads["count"]
        self._lanes, self._human = self._vehicles["lane"], self._vehicles["trip"]["human"]
        self._changing = self._vehicles["place"]["changing"]
        self._change_steps = int(self._params["road"]["change_steps"])
        self._order: list[int] = []
        self._names: list[str] = []  # in SUMO, of the vehicles in that order
        self._automated: list[int] = []  # indices, like the next
        self._merging_humans: list[int] = []
        self._rows = self._idle_steps = 0
        self._patience = int(self._params["patience"] + self._params["warmup_steps"])
        self._is_fleet, self.over = size is not None, False

        self.roads["key"] = seed_key(check_seed(seed))
        if size is not None:
            self.roads["fleet"], self.roads["arrival_limit"] = True, sum(size)
        mirror.open_mirror(self._arrays)
        self._tell_sumo()
        if not mirror.observe_agents(self._arrays):
            self._run()

    def observe(self) -> tuple[Records, NDArray[np.float32]]:
        """Each row's `Agent` and its observation. An ego keeps its row after its last step."""
        rows = self._rows = mirror.observe_agents(self._arrays)
        return self._arrays.agents[:rows].copy(), self._arrays.observations[:rows].copy()

    def step(self, actions: Any) -> tuple[Records, Records]:
        """Each row's `Decision` and `Score`, which the next step overwrites."""
        self._steps.actions[: self._rows] = check_actions(actions, self._rows)
        self._run()
        return self._steps.decisions[: self._rows], self._steps.scores[: self._rows]

    def run(self, driver: Driver) -> None:
        """Let a policy drive to the episode's end."""
        while not self.over:
            agents, observations = self.observe()
            self.step(driver(observations, self._seed, agents["id"] if self._is_fleet else 0))

    def traffic(self, road: int = 0) -> Records:
        """A view of the vehicles."""
        return self._vehicles[: self._count[road]]

    def _run(self) -> None:
        """One step, and on through the time in which the policy has nobody to drive."""
        has_agents = False
        while not (has_agents or self.over):
            if self._automated:
                self._set_speeds()
            self._sumo.simulationStep()
            self._read_sumo()
            begun, has_agents, self.over = mirror.follow(self._arrays, self._steps)
            has_agents &= not self._human_ego  # who becomes human only as SUMO is told of it
            self._idle_steps += 1
            if begun or self._ids[: self._count[0]].tolist() != self._order:
                self._tell_sumo()
            if self._idle_steps > self._patience:
                raise InputError("The traffic in SUMO is gridlocked: a lane has stopped for good.")

    def _set_speeds(self) -> None:
        mirror.ask(self._arrays, self._steps)
        vehicle, speeds = self._sumo.vehicle, self._motions["v"]
        for i in self._automated:
            name, speed = self._names[i], speeds[i]
            if speed == 0:  # SUMO would take the whole step to stop, and so go too far
                vehicle.setPreviousSpeed(name, 2 * self._motions["distance"][i] / self._scenario.dt)
            vehicle.setSpeed(name, speed)

    def _read_sumo(self) -> None:
        vehicle, events = self._sumo.vehicle, self._sumo.simulation
        names, motions = self._names, self._motions
        motions["distance"][: len(names)] = list(map(vehicle.getDistance, names))
        motions["v"][: len(names)] = list(map(vehicle.getSpeed, names))
        for i in self._merging_humans:
            if (
                vehicle.getLateralLanePosition(names[i])
                or vehicle.getLaneID(names[i]) not in RAMP_LANES
            ):
                motions["changing"][i] = True
        # SUMO stops a vehicle dead where it would run off the ramp's end.
        for name in (
            events.getCollidingVehiclesIDList() + events.getEmergencyStoppingVehiclesIDList()
        ):
            motions["crashed"][names.index(name)] = True

    def _tell_sumo(self) -> None:
        """Who has left, who has entered, and which automated vehicles begin to change lanes."""
        known, self._order = set(self._order), self._ids[: self._count[0]].tolist()
        self._names, self._automated, self._merging_humans = list(map(str, self._order)), [], []
        if self._is_fleet:  # an ego may be held up for good while the other lane flows on
            self._idle_steps = 0
        for gone in sorted(known.difference(self._order)):
            self._sumo.vehicle.remove(str(gone))
        for i, vehicle_id in enumerate(self._order):
            if vehicle_id not in known:
                self._insert(i)
            if not self._human[i]:
                self._automated.append(i)
                if self._changing[i] == self._change_steps:
                    duration = self._change_steps * self._scenario.dt
                    self._sumo.vehicle.changeLane(self._names[i], _MAIN_LANE, duration)
            elif self._lanes[i] == RAMP:
                self._merging_humans.append(i)

    def _insert(self, i: int) -> None:
        vehicle, name, own = self._sumo.vehicle, self._names[i], self._vehicles[i]
        if self._human_ego and own["number"] == self.roads["ego"]["number"][0]:
            self._human[i] = True
        lane, human = LANES[self._lanes[i]], self._human[i]
        vehicle.add(name, lane, HUMAN if human else AUTOMATED, departSpeed=repr(float(own["v"])))
        vehicle.moveTo(name, f"{lane}_0", self._scenario.vehicle_length)  # at once, not in a step
        if human:
            desired = own["place"]["traits"]["desired_speed"]
            vehicle.setSpeedFactor(name, desired / self._params["speed_scale"])
        else:
            vehicle.setSpeedMode(name, _NO_CHECKS)
            vehicle.setLaneChangeMode(name, _NO_CHECKS)
