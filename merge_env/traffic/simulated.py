"""Trajectories from the simulator."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.fleet import Fleet, FleetSize, fleet_arrivals, fleet_size
from merge_env.errors import InputError, check_number
from merge_env.limits import MAX_ARRIVALS, MAX_TRAJECTORY_ROWS
from merge_env.policy.rollout import roll_out
from merge_env.policy.setting import Setting
from merge_env.readers.trajectories.table import Trajectories
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.arrivals import Arrivals
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import MAIN, Records
from merge_env.sim.world import compile_world

DEFAULT_DURATION = 3600.0  # s
_LOG_BYTES = 2**21  # small enough to stay in the processor's cache

RISING_DEMAND = (1500.0, 2700.0)  # veh/h for each main lane, the ramp's included
RISING_DURATION = 2100.0  # s
_RISING_TIME = 1500.0  # s, after which the highest demand lasts
_RAMP_SHARE = 0.25  # of what one lane is asked to carry
_JAM_ROOM = 1000.0  # m of main road before the ramp's start


def record_trajectories(
    policy: Any = "ocbf",
    duration: float | None = None,
    seed: int = 0,
    *,
    env: str | None = None,
    scenario: ScenarioLike = None,
    interval: float | None = None,
    **options: Any,
) -> Trajectories:
    """Run one stream of traffic, and keep where every vehicle was.

    policy: drives the automated vehicles, as in `evaluate`. With `human_share=1` there are none.
    duration: s, after a warm-up that fills the road. An hour by default, or all of a replay.
    interval: s between frames, rounded down to whole steps. By default every step is kept.
    env, scenario, options: as for `evaluate`.
    """
    _, built, settings, _ = setting = Setting.of(policy, env, scenario, options)
    size, first = fleet_size(built), 0
    if built.arrivals is None:
        size = FleetSize(MAX_ARRIVALS, 1)
        first = int(compile_world(built).params["warmup_steps"][0])
        duration = DEFAULT_DURATION if duration is None else duration
    end = math.inf
    if duration is not None:
        end = first + built.steps(check_number("duration", duration, built.dt))
    every = 1 if interval is None else int(check_number("interval", interval, 0) / built.dt + 1e-6)
    driver = setting.driver(policy)
    fleet = _LoggedFleet(built, settings, seed, size, (first, end, max(every, 1)))
    if isinstance(policy, str) and settings.compiled:  # which `Driver` has found to be "ocbf"
        fleet.run_ocbf()
    for _ in roll_out(fleet, driver, [seed]):
        if fleet.is_late:
            break
    return fleet.trajectories()


def under_rising_demand(scenario: Scenario, seed: int) -> Scenario:
    """The same road and drivers, with arrivals that grow from free flow until the road jams."""
    lanes = scenario.main_lanes
    low, high = (rate * lanes / 3600 for rate in RISING_DEMAND)
    ramp = _RAMP_SHARE / lanes
    steady = make_scenario(
        scenario, arrivals=None, main_rate=3600 * (1 - ramp) / lanes, ramp_rate=3600 * ramp
    )
    # Poisson arrivals at one a second become those of any demand on that demand's own clock.
    clock = np.arange(RISING_DURATION)
    expected = np.cumsum(np.interp(clock, (0, _RISING_TIME), (low, high)))
    drawn = fleet_arrivals(steady, seed, FleetSize(0, int(expected[-1])))
    kept = drawn.time < expected[-1]
    cruise = 0.85 * float(compile_world(steady).params["speed_scale"][0])
    speed = np.where(drawn.lane == MAIN, max(cruise, scenario.v_min), drawn.speed)
    arrivals = Arrivals(np.interp(drawn.time, expected, clock)[kept], drawn.lane[kept], speed[kept])
    return make_scenario(scenario, arrivals=arrivals, approach_length=_JAM_ROOM)


class _LoggedFleet(Fleet):
    """One stream, which keeps its vehicles at the steps `first`, `first + every`, … up to `end`."""

    def __init__(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seed: int,
        size: FleetSize,
        steps: tuple[int, float, int],
    ) -> None:
        world = compile_world(scenario)
        self._scenario, (self._first, self._end, self._every) = scenario, steps
        self._chunks: list[dict[str, NDArray[Any]]] = []
        self._kept = 0
        places = int(world.params["most_vehicles"][0]) + 1
        self.log_rows = 2 * places + _LOG_BYTES // world.vehicle.itemsize
        super().__init__(scenario, settings, [seed], size)

    @property
    def is_late(self) -> bool:
        return bool(self.roads["step"][0] >= self._end)

    def step(self, actions: Any) -> Any:
        stepped = super().step(actions)
        if self._is_full():
            self._empty_log()
            if not self.traffic(0)["driven"].any():
                self._run(0, 0)
        return stepped

    def trajectories(self) -> Trajectories:
        self._empty_log()
        s, names = self._scenario, self._chunks[0]
        columns = {name: np.concatenate([chunk[name] for chunk in self._chunks]) for name in names}
        lane = (s.length - s.acceleration_lane, s.length) if s.road == "onramp" else None
        return Trajectories.from_rows(columns, dt=s.dt * self._every, acceleration_lane=lane)

    def _run(self, road: int, ocbf: int) -> bool:
        while True:
            busy = super()._run(road, ocbf)
            if not self._is_full():
                return busy and not self.is_late
            self._empty_log()
            if self.is_late or (not ocbf and self.traffic(road)["driven"].any()):
                return not self.is_late

    def _empty_log(self) -> None:
        log = self.arrays.log[0, : self.arrays.logged[0]]
        clock = log["origin"].astype(np.int64)
        step = clock - self._first
        rows = np.flatnonzero((step >= 0) & (clock < self._end) & (step % self._every == 0))
        self._chunks.append(_columns(log, rows, self._scenario))
        self._chunks[-1]["frame"] = step[rows] // self._every
        self.arrays.logged[0] = 0
        self._kept += len(rows)
        if self._kept > MAX_TRAJECTORY_ROWS:
            raise InputError(
                f"The trajectories would have over {MAX_TRAJECTORY_ROWS:,} rows. "
                "Ask for a shorter duration, or a longer interval."
            )


def _columns(log: Records, rows: NDArray[np.intp], s: Scenario) -> dict[str, NDArray[Any]]:
    x, lane, place = log["x"][rows], log["lane"][rows], log["place"]
    changing, length = np.zeros(len(rows), bool), np.full(len(rows), s.vehicle_length, np.float32)
    if s.road == "onramp":
        left, length = place["changing"][rows], place["length"][rows].astype(np.float32)
        changing = left > 0
        # The centre crosses the marking half way through a change.
        lane = np.where(2 * left > s.steps(s.lane_change_time), place["from_lane"][rows], lane)
    else:
        lane = np.where(x >= s.length, MAIN, lane)
    return {
        "id": log["id"][rows],
        "lane": lane.astype(np.int8),
        "x": x,
        "v": log["v"][rows].astype(np.float32),
        "length": length,
        "human": log["trip"]["human"][rows],
        "changing": changing,
    }
