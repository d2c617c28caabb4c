"""Traffic that a batch cannot run, or whose figures would mislead."""

import functools
import math
import warnings

import numpy as np

from merge_env.batch.base import allocate_vehicles
from merge_env.errors import InputError
from merge_env.scenario import Scenario
from merge_env.scenario.roads import guarantee_obstacle
from merge_env.sim.calls import ego
from merge_env.sim.records import Filter, Records, Road, allocate
from merge_env.sim.world import World, compile_world

_EARLIER, _LATER = 1000, 100  # rows before and after the ego's that are driven to find out
_SERVICE_TIME = 3.0  # s for each vehicle, with which the likeliest row is chosen
_NOTABLE = 30.0  # s


def check_traffic(scenario: Scenario) -> None:
    """Refuse a replay without an ego, and warn if the traffic cannot keep its guarantee."""
    refuse_recording(scenario)
    if scenario.arrivals is not None and compile_world(scenario).params["ego_candidates"] == 0:
        raise InputError(f"ego_lane is {scenario.ego_lane!r}, but arrivals has no such vehicle.")
    if scenario.traffic_mode == "guaranteed" and (obstacle := guarantee_obstacle(scenario)):
        warnings.warn(
            f"The other vehicles drive with best effort, not with a guarantee: {obstacle}. "
            'Set traffic_mode="paper" or "robust" to silence this.',
            stacklevel=2,
        )


def refuse_recording(scenario: Scenario) -> None:
    """For the batches of any other simulator, which would pass over it in silence."""
    if scenario.trajectories is not None:
        raise InputError(
            "The scenario names recorded trajectories, in which one vehicle is driven, in the seat "
            "of a merger. Fleets, SUMO and agents that simulate trips need trajectories=None."
        )


def check_flow(gridlocked_roads: int) -> None:
    if gridlocked_roads:
        raise InputError(
            "The traffic is gridlocked: in this scenario vehicles cannot get along the road. "
            "The noise may outdo u_max or v_max, or a slow entry_speed meet an alpha near 0. "
            "On the on-ramp, far more demand than the road carries can starve one lane."
        )


def warn_of_forgotten_queue(scenario: Scenario) -> None:
    """A replay may build up a queue that is older than an ego's episode.

    That starts one warm-up before the ego arrives, so that a reset costs the same in any replay.
    """
    if scenario.arrivals is not None and (waits := _understated_wait(scenario)):
        warnings.warn(
            "The replay brings more vehicles than the road carries, and an ego episode knows only "
            "the last few minutes of it. So entry_delay is too low: an arrival that waits "
            f"{waits[0]:.0f} s as the ego waits at least {waits[1]:.0f} s behind the whole queue. "
            'Measure such a replay with control="fleet".',
            stacklevel=2,
        )


@functools.lru_cache(maxsize=16)
def _understated_wait(scenario: Scenario) -> tuple[float, float] | None:
    """The wait of the arrival behind the longest queue: as an ego, and with a longer past."""
    world = compile_world(scenario)
    replay, p = world.replay, world.params[0]
    excess = _SERVICE_TIME * np.arange(len(replay)) - replay["time"]
    backlog = excess - np.minimum.accumulate(excess)  # Lindley's recursion
    candidates = replay["ego_row"][: p["ego_candidates"]]
    for lane in np.unique(replay["lane"][candidates]):
        rows = candidates[replay["lane"][candidates] == lane]
        row = int(rows[backlog[rows].argmax()])
        known = replay["time"][row] - replay["time"][0] <= p["warmup_steps"] * scenario.dt
        if backlog[row] == 0 or (known and row <= p["capacity"]):
            continue
        usual, whole = (_wait(world, row, remembering) for remembering in (False, True))
        if whole > 2 * usual + _NOTABLE:
            return usual, whole
    return None


def _wait(world: World, row: int, remembering: bool) -> float:
    first, params = max(row - _EARLIER, 0), world.params.copy()
    replay: Records = world.replay[first : row + _LATER].copy()
    replay["ego_row"][0], params["ego_candidates"] = row - first, 1
    if remembering:
        span = math.ceil((replay["time"][-1] - replay["time"][0]) / params["dt"][0])
        params["warmup_steps"], params["capacity"] = span + 1, _EARLIER
    roads, vehicles, one = allocate(Road, 1, 2), allocate_vehicles(world, 1, 2), np.ones(1, bool)
    envs = ego.Envs(params, replay, world.bounds, allocate(Filter, 1), roads, vehicles, one)
    if ego.reset_envs(envs, one, 0, 1, False, np.empty((1, len(world.columns)), np.float32)) < 0:
        return float(params["patience"][0] * params["dt"][0])
    index = roads["ego_index"][0, ego.EPISODE]
    return float(vehicles["trip"]["entry_delay"][0, ego.EPISODE, index])
