"""A scenario as an on-ramp."""

import math
from typing import Any

from merge_env.errors import InputError
from merge_env.limits import MAX_VEHICLES
from merge_env.scenario import Scenario
from merge_env.scenario.drivers import SPREADS, skew_of
from merge_env.sim.records import Records, dtype_of, pack
from merge_env.sim.roads.columns import GAP_SCALE, MARGIN_SCALE, Message, column_ranges, columns_of
from merge_env.sim.roads.freeway.observation import (
    ALL_AROUND,
    AUTOMATIC_GROUPS,
    CHOSEN_GROUPS,
    LENGTH_SCALE,
    SIGHTED,
)
from merge_env.sim.roads.freeway.records import LEFTMOST, Habits, OnRamp, OnRampPlace, Spread
from merge_env.sim.roads.road import Layout
from merge_env.sim.steering import Chosen

_SIGHT = 250.0  # m, or more where the guard needs more
_RUN_OUT = 100.0  # m past the trip's end for which a vehicle stays on the road
_RESPONSE_TIMES = {"automatic": 1.0, "chosen": 0.8}  # s that a change leaves the new follower
_LEAST_TIME_GAP = 0.5  # s to the new leader, in a chosen change
_TIME_GAP_BEHIND = 0.45  # s; one real merge in twenty leaves less
_REPAYMENT = 1.0  # m/s
_CREDIT_TIME = 20.0  # s
_LOOK_TIME = 1.0  # s between a driver's looks for a better lane
_LONGEST = 40.0  # m, the longest vehicle that an observation can show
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
    chosen, waiting = s.lane_change == "chosen", s.steps(s.actuation_delay) * s.dt
    lagging = s.actuation_lag * (s.u_max - s.u_min) - s.u_min * s.dt if s.actuation_lag else 0.0
    road = pack(
        OnRamp,
        **(vars(s) | {"drivers": _habits(s)}),
        upstream=-s.approach_length,
        lane_start=s.length - s.acceleration_lane,
        dead_end=s.length - s.vehicle_length / 2,
        sight=sight,
        hardest_slowing=-s.u_min + s.accel_noise + shared["most_drag"],
        response_time=_RESPONSE_TIMES[s.lane_change],
        opening_speed=_REPAYMENT if chosen else 0.0,
        time_gap_behind=_TIME_GAP_BEHIND if s.gate == "safe" else 0.0,
        dead_time=waiting,
        hidden_speed=(s.u_max + s.accel_noise) * waiting + lagging,
        change_steps=s.steps(s.lane_change_time),
        look_steps=s.steps(_LOOK_TIME),
        grace_steps=s.steps(max(_GRACE, stop_time)),
        response_steps=s.steps(_RESPONSE),
        replayed=s.arrivals is not None,
        keeps_trucks=s.human_share_of == "cars",
        human_ego=False,
    )
    lanes = s.main_lanes * (s.approach_length + s.trip_length + _RUN_OUT) + s.length
    capacity = 8 + math.ceil(lanes / min(s.vehicle_length + 1, _ROAD_PER_VEHICLE))
    if capacity > MAX_VEHICLES:
        raise InputError(
            f"The lanes are {lanes:,.0f} m long in all, which could hold more than "
            f"{MAX_VEHICLES:,} vehicles. Use a shorter road, or fewer main_lanes."
        )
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
    if chosen:
        params["steering"] = _steering(s, shared)
    ranges = column_ranges(s, shared | params) | {
        "lane": (LEFTMOST if chosen else 0, 1),
        "debt": (0, sight / MARGIN_SCALE),
        "gap": (-sight / GAP_SCALE, sight / GAP_SCALE),
        "length": (0, max(_LONGEST, s.vehicle_length) / LENGTH_SCALE),
    }
    groups, others = (CHOSEN_GROUPS, ALL_AROUND) if chosen else (AUTOMATIC_GROUPS, SIGHTED)
    columns = columns_of((*groups, (Message, others if s.imperfect else ())), ranges)
    return Layout(params, dtype_of(OnRampPlace), columns)


def _habits(s: Scenario) -> Records:
    d, careless_steps = s.drivers, max(s.steps(s.drivers.careless_delay), 1)
    spreads = {name: getattr(d, name) for name in SPREADS}
    derived = {
        name: pack(Spread, low=x[0], high=x[-1], skew=skew_of(x)) for name, x in spreads.items()
    }
    return pack(
        Habits,
        **(vars(d) | derived | {"run_up": min(d.run_up, _beside(s) / 2)}),
        relaxation_rate=min(1 / d.relaxation_time, 1 / s.dt),
        careless_braking_chance=d.careless_braking_rate / 3600 * careless_steps * s.dt,
        decision_steps=max(s.steps(d.reaction_delay), 1),
        careless_steps=careless_steps,
    )


def _beside(s: Scenario) -> float:
    """The metres over which a car's centre can be on the acceleration lane."""
    return (s.length - s.vehicle_length / 2) - (s.length - s.acceleration_lane)


def _steering(s: Scenario, shared: dict[str, Any]) -> Records:
    """The debt's slack also covers by how much the known state jumps from step to step."""
    jump = 2 * s.position_error + 2 * s.speed_error * s.reaction_time
    jump += shared["speed_scale"] * s.dt if s.message_loss else 0.0
    return pack(
        Chosen,
        repayment=_REPAYMENT,
        slack=1.0 + jump,
        least_time_gap=_LEAST_TIME_GAP,
        credit_steps=s.steps(_CREDIT_TIME),
    )
