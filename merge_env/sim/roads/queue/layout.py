"""A scenario as a queue."""

import math
from typing import Any

from merge_env.scenario import Scenario
from merge_env.sim.records import dtype_of, pack
from merge_env.sim.roads.columns import Message, column_ranges, columns_of
from merge_env.sim.roads.queue.observation import GROUPS, SIGHTED
from merge_env.sim.roads.queue.records import Queue, QueuePlace
from merge_env.sim.roads.road import Layout

_SIGHT = 100.0  # m past the trip's end and the longest headway for which a vehicle stays in view
_WARMUP = 180.0  # s after the first trips; long enough for the queues of the preset "heavy"
_LONGEST_QUEUE = 60.0  # s; a longer one waits upstream, and not in the zone until it times out
_ROAD_PER_VEHICLE = 9.0  # m of lane for each vehicle that a road can hold
_DOUBT_SHARE = 0.85  # tuned: it is cheaper to brake now and then than always to leave room


def lay_out(s: Scenario, shared: dict[str, Any]) -> Layout:
    top_speed, trip_time = shared["speed_scale"], shared["trip_time"]
    sight = _SIGHT + s.min_gap + (s.reaction_time + s.dt) * top_speed
    capacity = 8 + math.ceil((2 * s.length + s.exit_length) / _ROAD_PER_VEHICLE)
    service_time = s.reaction_time + (s.min_gap + shared["buffer"]) / top_speed
    service_time += _DOUBT_SHARE * _doubt(s, top_speed)
    queue = (_LONGEST_QUEUE + trip_time) / max(service_time, s.dt)
    crawl_speed = min(
        max(s.entry_speed_range[0] / 2, 2 + s.position_noise + s.accel_noise), s.v_max
    )
    params = {
        "road": pack(
            Queue,
            service_time=service_time,
            crawl_speed=crawl_speed,
        ),
        "merge_point": s.length,
        "road_end": s.trip_length + sight,
        "sight": sight,
        "capacity": capacity,
        "most_vehicles": min(capacity, 2 + int(queue)),
        "warmup": _WARMUP + trip_time,
        "followers_matter": False,
    }
    ranges = column_ranges(s, shared | params)
    ranges["others_time"] = (0, 2 * ranges["elapsed_time"][1] + 1)
    groups = (*GROUPS, (Message, SIGHTED if s.imperfect else ()))
    return Layout(params, dtype_of(QueuePlace), columns_of(groups, ranges))


def _doubt(s: Scenario, speed: float) -> float:
    """About how much longer a headway the guard needs for want of information, in s."""
    late = s.steps(s.message_delay) * s.dt
    hidden = s.reaction_time * (s.speed_error - s.u_min * s.actuation_lag)
    drift = s.position_noise * (late + s.actuation_delay)
    return late + (2 * s.position_error + hidden + drift) / speed
