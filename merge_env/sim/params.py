"""From a `Scenario` to the arrays that the kernels read."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings, TrackerSettings
from merge_env.sim import records
from merge_env.sim.observation import GAP_SCALE, RELATIVE_SPEED_SCALE, Observation
from merge_env.sim.records import Filter, Params, Records, ReplayRow, Tracker, allocate, pack
from merge_env.sim.scoring import fuel_rate
from merge_env.sim.vehicle.plan import final_speed

# k0 (N), k1 (N·s/m) and k2 (N·s²/m²) of a car of 1650 kg, per unit of mass.
_RESISTANCE = (0.1 / 1650, 5 / 1650, 0.25 / 1650)
_SIGHT = 100.0  # m past the trip's end and the longest headway for which a vehicle stays in view
_WARMUP = 180.0  # s after the first trips; long enough for the queues of the preset "heavy"
_EPISODE_SPACING = 4.0  # s
_LONGEST_QUEUE = 60.0  # s; a longer one waits upstream, and not in the zone until it times out
_LEAST_BETA = 1e-9  # so that a vehicle at rest has a plan even when time is free
_ROAD_PER_VEHICLE = 9.0  # m of lane for each vehicle that a road can hold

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
    capacity: int  # vehicles that one road can hold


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
def compile_world(scenario: Scenario) -> World:
    s = scenario
    top_speed = min(s.v_max, _reachable_speed(s, s.entry_speed_range[1], s.trip_length))
    sight = _SIGHT + s.min_gap + (s.reaction_time + s.dt) * top_speed
    capacity = 8 + math.ceil((2 * s.length + s.exit_length) / _ROAD_PER_VEHICLE)
    time_scale = 1.5 * s.trip_length / top_speed
    trip_time = max(time_scale, _planned_trip_time(s))
    replay, ego_candidates = _replay(s)
    derived = {
        "trip_length": s.trip_length,
        "road_end": s.trip_length + sight,
        "fastest_clf_rate": 1 / s.dt,
        "beta": max(s.beta, _LEAST_BETA),
        "crawl_speed": min(
            max(s.entry_speed_range[0] / 2, 2 + s.position_noise + s.accel_noise), s.v_max
        ),
        "speed_scale": top_speed,
        "time_scale": time_scale,
        "max_steps": math.ceil(s.max_time / s.dt - 1e-9),
        "patience": math.ceil((s.max_time + 10 * (s.trip_length + sight)) / s.dt),
        "ego_candidates": ego_candidates,
        "traffic_filter": pack_filter(FilterSettings(mode=s.traffic_mode)),
        "traffic_tracker": pack_tracker(TrackerSettings()),
        "worst_case_noise": s.noise == "worst_case",
    }
    derived |= _braking(s, top_speed) | _costs(s, top_speed) | _demand(s, capacity, trip_time)
    service_time = s.reaction_time + (s.min_gap + _buffer(s)) / top_speed
    queue = (_LONGEST_QUEUE + trip_time) / max(service_time, s.dt)
    derived |= {"service_time": service_time, "most_vehicles": min(capacity, 2 + int(queue))}
    params = pack(Params, **(vars(s) | derived))
    return World(params, replay, _observation_bounds(s, params[0]), capacity)


def _reachable_speed(s: Scenario, start: float, length: float) -> float:
    """No vehicle gets faster than this within `length`, whatever the noise."""
    push = s.u_max + s.accel_noise
    return math.sqrt(start**2 + 2 * push * length) + s.position_noise + push * s.dt


def _planned_trip_time(s: Scenario) -> float:
    """About how long the slowest entry plans to take."""
    v0 = s.entry_speed_range[0]
    w = final_speed(v0, s.length, min(max(s.beta, _LEAST_BETA), 1 / _LEAST_BETA))
    return 3 * s.trip_length / (v0 + 2 * w)


def _braking(s: Scenario, top_speed: float) -> dict[str, float]:
    k0, k1, k2 = _RESISTANCE if s.dynamics == "resistance" else (0.0, 0.0, 0.0)
    fastest = min(s.v_max, _reachable_speed(s, top_speed, s.trip_length)) + 1
    least = -s.u_min - s.accel_noise
    return {
        "rolling_drag": k0,
        "viscous_drag": k1,
        "air_drag": k2,
        # Where the noise outdoes the brakes there is no guarantee, but entry still needs a rule.
        "own_braking": least if least > 0 else -s.u_min,
        "others_braking": -s.u_min + s.accel_noise + k0 + k1 * fastest + k2 * fastest**2,
        "clearance": 1e-3 + 1e-6 * s.trip_length,  # well above float32's rounding of a position
        "buffer": _buffer(s),
    }


def _buffer(s: Scenario) -> float:
    """Half as much again as one step's worst noise, so that the guard seldom has to act."""
    return 1.5 * (2 * s.position_noise + s.reaction_time * s.accel_noise) * s.dt


def _costs(s: Scenario, top_speed: float) -> dict[str, float]:
    if s.objective == "fuel":
        peak = fuel_rate(top_speed, s.u_max)
    else:
        peak = max(s.u_min**2, s.u_max**2) / 2
    return {
        "fuel_objective": s.objective == "fuel",
        "time_cost": s.alpha * peak,
        "effort_weight": 1 - s.alpha,
        "failure_cost": peak * s.max_time,  # no trip that merges can cost more
    }


def _demand(s: Scenario, capacity: int, trip_time: float) -> dict[str, float]:
    rate = s.main_rate + s.ramp_rate
    interval = 3600 / rate if rate > 0 else math.inf
    ramp_share = s.ramp_rate / rate if rate > 0 else 0.5
    warmup = _WARMUP + trip_time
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


def _observation_bounds(s: Scenario, p: np.void) -> NDArray[np.float32]:
    """Wide enough for an unfiltered vehicle that starts at twice the top speed."""
    speed = _reachable_speed(s, 2 * p["speed_scale"], p["road_end"])
    overshoot = (speed + s.position_noise) * s.dt
    gap = (p["road_end"] + overshoot) / GAP_SCALE
    relative_speed = speed / RELATIVE_SPEED_SCALE
    ranges: dict[str, tuple[float, float]] = {
        "position": (0, (s.trip_length + overshoot) / s.length),
        "speed": (0, speed / p["speed_scale"]),
        "entry_speed": (0, speed / p["speed_scale"]),
        "elapsed_time": (0, (p["max_steps"] + 1) * s.dt / p["time_scale"]),
        "plan_speed_error": (-relative_speed, relative_speed),
        "lane": (0, 1),
        "predecessor_other_lane": (0, 1),
    }
    for other in ("leader", "predecessor"):
        ranges[f"{other}_present"] = (0, 1)
        ranges[f"{other}_entry_speed"] = ranges["entry_speed"]
        ranges[f"{other}_elapsed_time"] = (0, 2 * ranges["elapsed_time"][1] + 1)
        ranges[f"{other}_gap"] = (-gap, gap)
        ranges[f"{other}_relative_speed"] = (-relative_speed, relative_speed)
    columns = [ranges.get(name, (-1, 1)) for name in Observation._fields]
    return np.array(columns, dtype=np.float32).T.copy()


def seed_key(seed: int) -> np.uint64:
    """The key of a seed's random numbers. Neighbouring seeds get unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
