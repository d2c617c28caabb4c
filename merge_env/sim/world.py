"""From a `Scenario` to the arrays that the kernels read."""

import functools
import importlib
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.scenario import Scenario
from merge_env.scenario.roads import ROADS, noise_buffer
from merge_env.scenario.settings import FilterSettings, TrackerSettings
from merge_env.sim import records
from merge_env.sim.records import (
    Filter,
    Params,
    Records,
    ReplayRow,
    StateRow,
    Tracker,
    Vehicle,
    allocate,
    dtype_of,
    pack,
)
from merge_env.sim.roads.columns import reachable_speed
from merge_env.sim.scoring import fuel_rate
from merge_env.sim.senses import sensing_of
from merge_env.sim.steering import AUTOMATIC
from merge_env.sim.vehicle.imperfect import SLOTS
from merge_env.sim.vehicle.plan import final_speed

# k0 (N), k1 (N·s/m) and k2 (N·s²/m²) of a car of 1650 kg, per unit of mass.
_RESISTANCE = (0.1 / 1650, 5 / 1650, 0.25 / 1650)
_EPISODE_SPACING = 4.0  # s
_FAILURE_TIMES = 3.0  # on the freeway a failure costs so many times the price of `max_time`
_LEAST_BETA = 1e-9  # so that a vehicle at rest has a plan even when time is free

_MODES = {
    None: records.UNFILTERED,
    "paper": records.PAPER,
    "robust": records.ROBUST,
    "guaranteed": records.GUARANTEED,
}
_RECOVERIES = {
    None: records.NO_RECOVERY,
    "fixed": records.FIXED_RECOVERY,
    "maximised": records.MAXIMISED_RECOVERY,
}
_FORMS = {
    None: records.NO_REFERENCE,
    "open_loop": records.OPEN_LOOP,
    "exponential": records.EXPONENTIAL,
    "ratio": records.RATIO,
    "linear": records.LINEAR,
    "limit": records.SPEED_LIMIT,
}


class World(NamedTuple):
    """A scenario, compiled. It is shared between envs, and nothing writes to it."""

    params: Records  # one `Params`
    replay: Records  # `ReplayRow`s; none for Poisson arrivals
    bounds: NDArray[np.float32]  # the observation space's low and high
    columns: tuple[str, ...]  # the observation's
    vehicle: np.dtype  # a `Vehicle` on this road
    state: np.dtype  # a `StateRow`


def pack_filter(settings: FilterSettings) -> Records:
    coded = {"mode": _MODES[settings.mode], "recovery": _RECOVERIES[settings.recovery]}
    return pack(Filter, **(vars(settings) | coded))


def pack_tracker(settings: TrackerSettings) -> Records:
    return pack(
        Tracker,
        position_sigma=settings.sigma[0],
        speed_sigma=settings.sigma[1],
        position_gain=settings.gains[0],
        speed_gain=settings.gains[1],
        clf_weight=0.0 if settings.speed_reference is None else settings.clf_weight,
        clf_rate=settings.clf_rate,
        control_form=_FORMS[settings.control_reference],
        speed_form=_FORMS[settings.speed_reference],
    )


@functools.lru_cache(maxsize=16)
def compile_world(s: Scenario) -> World:
    shared: dict[str, Any] = vars(s) | _scales(s)
    shared |= _braking(s, shared["speed_scale"]) | _costs(s, shared["speed_scale"])
    replay, shared["ego_candidates"] = _replay(s)
    sensing = sensing_of(s)
    shared |= {"sensing": sensing.params, "steering": pack(AUTOMATIC, automatic=True)}
    layout = importlib.import_module(f"merge_env.sim.roads.{ROADS[s.road]}").lay_out(s, shared)
    shared |= layout.params
    shared |= _demand(s, shared["capacity"], shared["warmup"]) | {
        "patience": math.ceil((s.max_time + 10 * (s.trip_length + shared["sight"])) / s.dt),
        "traffic_filter": pack_filter(FilterSettings(mode=s.traffic_mode)),
        "traffic_tracker": pack_tracker(TrackerSettings()),
        "worst_case_noise": s.noise == "worst_case",
    }
    columns = layout.columns | dict.fromkeys(sensing.actuator, (-1, 1))
    vehicle = dtype_of(Vehicle, place=layout.place, senses=sensing.senses)
    params = dtype_of(
        Params,
        road=shared["road"].dtype,
        sensing=sensing.params.dtype,
        steering=shared["steering"].dtype,
        vehicle_size=np.dtype((np.uint8, vehicle.itemsize // 64)),
    )
    return World(
        params=pack(params, vehicle_size=0, **shared),
        replay=replay,
        bounds=np.array(list(columns.values()), np.float32).T.copy(),
        columns=tuple(columns),
        vehicle=vehicle,
        state=dtype_of(StateRow, actuator=np.dtype((np.float64, SLOTS if s.imperfect else 1))),
    )


def _scales(s: Scenario) -> dict[str, float]:
    top_speed = min(s.v_max, reachable_speed(s, s.entry_speed_range[1], s.trip_length))
    time_scale = 1.5 * s.trip_length / top_speed
    return {
        "trip_length": s.trip_length,
        "fastest_clf_rate": 1 / s.dt,
        "beta": max(s.beta, _LEAST_BETA),
        "speed_scale": top_speed,
        "time_scale": time_scale,
        "trip_time": max(time_scale, _planned_trip_time(s)),
        "max_steps": s.steps(s.max_time),
    }


def _planned_trip_time(s: Scenario) -> float:
    """About how long the slowest entry plans to take."""
    v0 = s.entry_speed_range[0]
    w = final_speed(v0, s.length, min(max(s.beta, _LEAST_BETA), 1 / _LEAST_BETA))
    return 3 * s.trip_length / (v0 + 2 * w)


def _braking(s: Scenario, top_speed: float) -> dict[str, float]:
    k0, k1, k2 = _RESISTANCE if s.dynamics == "resistance" else (0.0, 0.0, 0.0)
    fastest = min(s.v_max, reachable_speed(s, top_speed, s.trip_length)) + 1
    least = -s.u_min - s.accel_noise
    return {
        "rolling_drag": k0,
        "viscous_drag": k1,
        "air_drag": k2,
        # Where the noise outdoes the brakes there is no guarantee, but entry still needs a rule.
        "own_braking": least if least > 0 else -s.u_min,
        "others_braking": (s.assumed_braking or -s.u_min)
        + s.accel_noise
        + k0
        + k1 * fastest
        + k2 * fastest**2,
        "most_drag": k0 + k1 * fastest + k2 * fastest**2,
        "clearance": 1e-3 + 1e-6 * s.trip_length,  # well above float32's rounding of a position
        "buffer": noise_buffer(s),
    }


def _costs(s: Scenario, top_speed: float) -> dict[str, float]:
    if s.objective == "fuel":
        peak = fuel_rate(top_speed, s.u_max)
    else:
        peak = max(s.u_min**2, s.u_max**2) / 2
    costs = {
        "fuel_objective": s.objective == "fuel",
        "time_cost": s.alpha * peak,
        "effort_weight": 1 - s.alpha,
        "failure_cost": peak * s.max_time,  # no trip that merges can cost more
        "unused_time_cost": 0.0,
    }
    if s.lane_change == "chosen":
        # With emergency brakes that bound is so high that one failure would swamp any mean.
        rate = max(_FAILURE_TIMES * costs["time_cost"], min(s.u_max**2 / 2, peak))
        costs |= {"failure_cost": rate * s.max_time, "unused_time_cost": costs["time_cost"]}
    return costs


def _demand(s: Scenario, capacity: int, warmup: float) -> dict[str, float]:
    rate = s.arrival_rate
    interval = 3600 / rate if rate > 0 else math.inf
    ramp_share = s.ramp_rate / rate if rate > 0 else 0.5
    if s.arrivals is None:  # more than a road's worth of arrivals would only queue upstream
        warmup = min(warmup, capacity * interval)
    return {
        "arrival_interval": interval,
        "ramp_share": ramp_share,
        "ego_ramp_share": {"main": 0.0, "ramp": 1.0, "random": ramp_share}[s.ego_lane],
        "slowest_entry": s.entry_speed_range[0],
        "fastest_entry": s.entry_speed_range[1],
        "warmup_steps": math.ceil(warmup / s.dt),
        "episode_spacing": math.ceil(_EPISODE_SPACING / s.dt),
    }


def _replay(s: Scenario) -> tuple[Records, int]:
    if s.arrivals is None:
        return allocate(ReplayRow, 0), 0
    replay = allocate(ReplayRow, len(s.arrivals))
    replay["time"] = s.arrivals.time
    replay["lane"] = s.arrivals.lane
    replay["speed"] = s.arrivals.speed
    lanes = {"main": [records.MAIN], "ramp": [records.RAMP]}.get(s.ego_lane, [0, 1])
    rows = np.flatnonzero(np.isin(s.arrivals.lane, lanes))
    replay["ego_row"][: len(rows)] = rows
    return replay, len(rows)


def seed_key(seed: int) -> np.uint64:
    """The key of a seed's random numbers. Neighbouring seeds get unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
