"""The report's further runs: one trip step by step, and time against effort over α."""

import dataclasses
import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import find_simulator
from merge_env.batch.fleet import DEFAULT_VEHICLES, Fleet, fleet_size
from merge_env.envs.safe import SafeMergeEnv
from merge_env.envs.viewer import take_snapshot
from merge_env.errors import InputError
from merge_env.evaluation import TripSimulator, evaluate
from merge_env.evaluation.results import Result
from merge_env.policy import Driver
from merge_env.policy.driver import Wrapped
from merge_env.policy.rollout import roll_out
from merge_env.policy.setting import Setting
from merge_env.policy.trained import TrainedPolicy
from merge_env.recording.snapshot import Snapshot
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import RAMP, Records
from train.benchmark.measure import Row
from train.benchmark.request import Request
from train.film.driving import drive

_CANDIDATES = 10
_EPISODES = {"ego": 200, "fleet": 10}


def trace_rows(request: Request, rows: list[Row]) -> tuple[int, list[list[Snapshot]]]:
    """The seed of a hard episode, and each row's drive of one trip in it. OCBF's row is first."""
    seed = hard_seed(request, rows[0].result)
    if request.control == "fleet":
        return seed, _trace_fleets(request, rows, seed)
    trips = []
    for row in rows:
        options = request.options(row.mode)
        trip = drive(row.label, row.policy, seed, request.scenario, request.simulator, **options)
        trips.append(list(trip.snapshots))
    return seed, trips


def _trace_fleets(request: Request, rows: list[Row], seed: int) -> list[list[Snapshot]]:
    scenario, size = request.scenario, fleet_size(request.scenario, request.vehicles)
    if describe(scenario).keeps_order:  # where those behind change nothing
        size = size._replace(measured=min(size.measured, DEFAULT_VEHICLES))
    trips = []
    with find_simulator(request.simulator) as found:
        fleet = found.fleet(scenario, rows[0].result.filter, [seed], size)
        deque(roll_out(fleet, Driver("ocbf", scenario), [seed]), maxlen=0)
        arrival = size.warmup + _hard_trip(fleet.trips[0], scenario)
        for row in rows:
            fleet = found.fleet(scenario, row.result.filter, [seed], size)
            options = request.options(row.mode)
            setting = Setting.of(row.policy, options.pop("env"), scenario, options)
            trips.append(_drive_fleet(fleet, setting.driver(row.policy), seed, arrival))
    return trips


def hard_seed(request: Request, ocbf: Result) -> int:
    """The seed of an episode that is hard for OCBF: if possible, one in which the ego yields."""
    seeds = [ocbf.seeds[k] for k in _hard(ocbf.kind("automated").per_episode("objective"))]
    if not seeds:
        raise InputError("No automated vehicle was measured, so there is no trip to show.")
    if request.control != "ego" or not describe(request.scenario).keeps_order:
        return seeds[0]
    env = SafeMergeEnv(request.scenario, **vars(ocbf.filter))
    for seed in seeds:
        env.reset(seed=seed)
        if math.isfinite(env.snapshot().barriers["merge"]):  # one from the other lane goes first
            return seed
    return seeds[0]


def _hard(objectives: NDArray[np.float64]) -> list[int]:
    """A few that cost more than about nine in ten. An easy trip shows nothing of the filter."""
    known = np.count_nonzero(~np.isnan(objectives))  # NaN is sorted last
    return np.argsort(objectives)[:known][known * 9 // 10 :: -1][:_CANDIDATES].tolist()


def _hard_trip(trips: Records, scenario: Scenario) -> int:
    """Which automated vehicle to follow: if possible, one that has to mind the other lane."""
    lanes, hard = trips["lane"], _hard(np.where(trips["human"], math.nan, trips["objective"]))
    if not describe(scenario).keeps_order:
        return next((trip for trip in hard if lanes[trip] == RAMP), hard[0])
    return next((trip for trip in hard if trip and lanes[trip] != lanes[trip - 1]), hard[0])


def _drive_fleet(fleet: Fleet, driver: Driver, seed: int, arrival: int) -> list[Snapshot]:
    snapshots: list[Snapshot] = []
    for _ in roll_out(fleet, driver, [seed]):
        queue = fleet.traffic(0)
        followed = queue["id"][(queue["number"] == arrival) & queue["driven"]]
        if len(followed):
            snapshots.append(
                take_snapshot(fleet.scenario, queue, int(followed[0]), None, None, 0.0)
            )
        elif snapshots:
            break
    return snapshots


class Point(NamedTuple):
    alpha: float
    travel_time: float
    effort: float  # energy or fuel, whichever the objective counts


def curve_episodes(request: Request) -> int:
    """How many of the benchmark's episodes each point stands on."""
    return min(request.episodes, _EPISODES[request.control])


def trade_off(request: Request, row: Row, alphas: Sequence[float]) -> list[Point]:
    """A row's points. A trained policy knows one α only, and a solver would take too long."""
    episodes = curve_episodes(request)
    results = [row.result]
    slow = row.label in (spec.label for spec in request.policies if spec.name == "mpc")
    if not (slow or isinstance(row.policy, TrainedPolicy | TripSimulator | Wrapped)):
        for alpha in set(alphas) - {request.scenario.alpha}:
            scenario = dataclasses.replace(request.scenario, alpha=alpha)
            changes: dict[str, Any] = {"scenario": scenario, "episodes": episodes, "cost": None}
            results.append(evaluate(row.policy, **request.arguments(row.mode) | changes))
    points = []
    for result in results:
        first = result.first(episodes)
        effort = getattr(first, result.scenario.objective)
        points.append(Point(result.scenario.alpha, first.completed_time.mean, effort.mean))
    return sorted(points)
