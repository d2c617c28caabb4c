"""A scenario as an on-ramp."""

import math
from typing import Any

from merge_env.scenario import Scenario
from merge_env.sim.records import dtype_of, pack
from merge_env.sim.roads.columns import GAP_SCALE, column_ranges, message_columns
from merge_env.sim.roads.onramp.observation import COLUMNS, SIGHTED
from merge_env.sim.roads.onramp.records import OnRamp, OnRampPlace
from merge_env.sim.roads.road import Layout

_SIGHT = 250.0  # m, or more where the guard needs more
_SETTLING = 50.0  # m of main road before the ramp's entry can see it
_RUN_OUT = 100.0  # m past the trip's end for which a vehicle stays on the road
_CHANGE_TIME = 2.0  # s
_GRACE = 15.0  # s, or more where stopping takes longer
_RESPONSE = 5.0  # s
_WARMUP = 180.0  # s after the first trips
_ROAD_PER_VEHICLE = 20.0  # m of lane; a denser jam waits upstream


def lay_out(s: Scenario, shared: dict[str, Any]) -> Layout:
    fastest = min(s.v_max, 2 * shared["speed_scale"])
    fastest += s.actuation_lag * (s.u_max - s.u_min)
    stop_time = fastest / shared["own_braking"] + (s.steps(s.actuation_delay) + 3) * s.dt
    reach = (fastest + s.position_noise) * (stop_time / 2 + s.reaction_time + s.dt)
    sight = max(_SIGHT, s.min_gap + shared["buffer"] + reach + s.position_noise * stop_time / 2)
    road = pack(
        OnRamp,
        **vars(s),
        upstream=-_SIGHT - _SETTLING,
        lane_start=s.length - s.acceleration_lane,
        dead_end=s.length - s.vehicle_length / 2,
        sight=sight,
        hardest_slowing=-s.u_min + s.accel_noise + shared["most_drag"],
        change_steps=s.steps(_CHANGE_TIME),
        grace_steps=s.steps(max(_GRACE, stop_time)),
        response_steps=s.steps(_RESPONSE),
        replayed=s.arrivals is not None,
    )
    lanes = _SIGHT + _SETTLING + s.trip_length + _RUN_OUT + s.length
    capacity = 8 + math.ceil(lanes / min(s.vehicle_length + 1, _ROAD_PER_VEHICLE))
    params = {
        "road": road,
        "merge_point": -math.inf,
        "road_end": s.trip_length + _RUN_OUT,
        "sight": sight,
        "capacity": capacity,
        "most_vehicles": 4 + math.ceil(lanes / _ROAD_PER_VEHICLE),
        "warmup": _WARMUP + shared["trip_time"],
        "followers_matter": True,
    }
    ranges = column_ranges(s, shared | params)
    ranges |= {"entry_position": ranges["position"], "changing": (0, 1), "grace": (0, 1)}
    for other in SIGHTED:
        ranges[f"{other}_present"] = ranges[f"{other}_human"] = (0, 1)
        ranges[f"{other}_gap"] = (-sight / GAP_SCALE, sight / GAP_SCALE)
        ranges[f"{other}_relative_speed"] = ranges["relative_speed"]
    columns = {name: ranges.get(name, (-1, 1)) for name in COLUMNS}
    return Layout(params, dtype_of(OnRampPlace), columns | message_columns(SIGHTED, s))
