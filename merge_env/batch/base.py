"""What the two owners of the core's arrays, `Episodes` and `Fleet`, have in common."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from merge_env.checks import action_shape
from merge_env.errors import InputError
from merge_env.limits import MAX_STATE_BYTES
from merge_env.scenario import Scenario
from merge_env.scenario.roads import guarantee_obstacle
from merge_env.sim.processor import CACHE_LINE
from merge_env.sim.records import Decision, Records, Score, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import World, compile_world

# Compiled code does not notice Ctrl-C, so long work returns to Python after so many vehicle-steps.
WORK_PER_CALL = 5_000_000


def new_steps(actions: NDArray[np.float64]) -> Steps:
    return Steps(actions, allocate(Decision, len(actions)), allocate(Score, len(actions)))


def idle_actions(scenario: Scenario, count: int) -> NDArray[np.float64]:
    """Zeros, in the shape in which the core takes so many actions."""
    return np.zeros(action_shape(count, scenario.action_size))


def allocate_vehicles(world: World, *roads: int, room: str = "most_vehicles") -> Records:
    """Places for the vehicles of some roads; on each, as many as the `Params` field `room`."""
    places = int(world.params[room][0]) + 1  # a spare one, through which two change places
    if (size := math.prod(roads) * places * world.vehicle.itemsize) > MAX_STATE_BYTES:
        raise InputError(
            f"{roads[0]:,} envs with room for {places - 1:,} vehicles each would take "
            f"{size / 2**30:,.0f} GiB, and the limit is {MAX_STATE_BYTES / 2**30:g}. "
            "Use fewer envs, or a shorter road."
        )
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE  # so that a vehicle spans the fewest lines
    return memory[start : start + size].view(world.vehicle).reshape(*roads, places)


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
