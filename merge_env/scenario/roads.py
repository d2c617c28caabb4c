"""Which settings fit which road, and the conditions of the guarantee."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from merge_env.errors import InputError
from merge_env.scenario.drivers import Drivers

if TYPE_CHECKING:
    from merge_env.scenario.fields import Scenario

# By `Scenario.road`: its package in sim/roads/. The older on-ramp is a freeway with one main lane.
ROADS = {"queue": "queue", "onramp": "freeway"}

ONRAMP_FIELDS = (
    *("acceleration_lane", "vehicle_length", "human_share", "courtesy", "main_lanes"),
    *("lane_change", "lane_change_time", "approach_length", "trajectories", "human_share_of"),
    "gate",
)


def misfits(s: "Scenario") -> Iterator[tuple[tuple[str, ...], str]]:
    """The fields that do not fit the scenario's road, each with the cause."""
    if s.driver_model is not None and (reason := _without_own_humans(s)):
        yield ("driver_model", "road"), f"A driver_model has nobody to drive: {reason}"
    road, preset = ("freeway", "freeway") if s.lane_change == "chosen" else ("on-ramp", "onramp")
    hint = f'Start from the preset: scenario="{preset}".'
    if s.road == "queue":
        defaults = {name: getattr(type(s), name) for name in ONRAMP_FIELDS}
        for name, default in (defaults | {"drivers": Drivers()}).items():
            if getattr(s, name) != default:
                yield (name, "road"), f"{name} is for the on-ramp, not the queue. {hint}"
        return
    for name in ("acceleration_lane", "vehicle_length"):
        if not getattr(s, name):
            yield (name, "road"), f"The {road} needs {name} above 0. {hint}"
    if not s.vehicle_length + s.min_gap <= s.acceleration_lane <= s.length:
        yield (
            ("acceleration_lane", "length"),
            f"acceleration_lane ({s.acceleration_lane:g} m) must be between vehicle_length + "
            f"min_gap ({s.vehicle_length + s.min_gap:g} m) and length ({s.length:g} m).",
        )
    if s.acceleration_lane <= (short := s.vehicle_length / 2 + parking_distance(s)):
        yield (
            ("acceleration_lane", "dt"),
            f"acceleration_lane ({s.acceleration_lane:g} m) must be above {short:.1f} m. With this "
            "dt, noise and sensing, the filter parks a vehicle that far before the ramp's end.",
        )
    if s.main_lanes > 1 and s.main_lanes * s.main_rate * s.dt > 3600:
        yield (
            ("main_rate", "dt"),
            f"One vehicle enters the main road in a step, so with dt={s.dt:g} s main_lanes · "
            f"main_rate must be at most {3600 / s.dt:,.0f} veh/h. Lower dt.",
        )
    if s.drivers.truck_share and s.drivers.truck_length < s.vehicle_length:
        yield (
            ("drivers", "vehicle_length"),
            f"drivers.truck_length ({s.drivers.truck_length:g} m) must be at least "
            f"vehicle_length ({s.vehicle_length:g} m).",
        )
    if s.drivers.truck_share and s.acceleration_lane < 2 * s.drivers.truck_length:
        yield (
            ("acceleration_lane", "drivers"),
            f"acceleration_lane ({s.acceleration_lane:g} m) must be at least twice "
            f"drivers.truck_length ({s.drivers.truck_length:g} m), or trucks cannot merge.",
        )
    stop = s.entry_speed_range[1] ** 2 / (-2 * s.u_min) + s.drivers.truck_length / 2
    if s.drivers.truck_share and stop >= s.length:
        yield (
            ("length", "drivers"),
            f"length ({s.length:g} m) is too short for a truck to stop in: from the entry speed "
            f"{s.entry_speed_range[1]:g} m/s its nose gets to {stop:.1f} m.",
        )
    if s.min_gap < s.vehicle_length:
        yield (
            ("min_gap", "vehicle_length"),
            f"min_gap ({s.min_gap:g} m) is from centre to centre, and must be at least "
            f"vehicle_length ({s.vehicle_length:g} m).",
        )
    if s.traffic_mode != "guaranteed":
        yield (
            ("traffic_mode", "road"),
            'On the on-ramp traffic_mode must be "guaranteed", or the traffic crashes.',
        )
    if obstacle := guarantee_obstacle(s):
        yield (
            ("length", "accel_noise"),
            f"On the on-ramp every vehicle must stop in time: {obstacle}.",
        )


def _without_own_humans(s: "Scenario") -> str | None:
    if s.road == "queue":
        return 'this road has no human drivers. Use scenario="freeway".'
    if s.trajectories is not None:
        return "recorded vehicles follow their recording. Give trajectories=None."
    if s.human_share == 0 and s.human_share_of == "arrivals":
        return "with human_share=0 every vehicle is automated."
    return None


def noise_buffer(s: "Scenario") -> float:
    """Half as much again as one step's worst noise, so that the guard seldom has to act."""
    buffer = 1.5 * (2 * s.position_noise + s.reaction_time * s.accel_noise) * s.dt
    # The freeway's noise is so small that a leader's braking within the step matters too.
    return buffer - 2 * s.u_min * s.dt**2 if s.lane_change == "chosen" else buffer


def parking_distance(s: "Scenario") -> float:
    """How far before the ramp's end the filter may bring a vehicle's nose to rest."""
    if not s.imperfect:
        return noise_buffer(s)
    lagging = -s.u_min * (s.dt + s.actuation_lag) if s.actuation_lag else 0.0
    return max(noise_buffer(s), s.position_error + s.reaction_time * lagging) + s.position_error


def require_road(scenario: "Scenario", road: str, user: str, reason: str) -> None:
    """Refuse a scenario on another road than the one that `user` is made for."""
    if scenario.road != road:
        raise InputError(f'{user} needs road="{road}", got "{scenario.road}": {reason}.')


def require_automatic(scenario: "Scenario", user: str) -> None:
    """Refuse a scenario in which an action must also ask for a lane."""
    if scenario.lane_change != "automatic":
        raise InputError(
            f'{user} asks for no lane, so it needs lane_change="automatic". Where the policy '
            "chooses its lane changes, use ocbf."
        )


def require_agents(scenario: "Scenario", user: str) -> None:
    """Refuse a fleet in which a policy would have nobody to drive."""
    if scenario.human_share == 1:
        raise InputError(
            f"{user} needs automated vehicles, but with human_share=1 every driver is human. "
            'Lower human_share, or use scenario="onramp_mixed".'
        )


def guarantee_obstacle(s: "Scenario") -> str | None:
    """The condition of the guarantee that a scenario breaks, if any."""
    braking = -s.u_min - s.accel_noise
    if braking <= 0:
        return (
            f"accel_noise ({s.accel_noise:g} m/s²) must be below the brakes' power "
            f"|u_min| ({-s.u_min:g} m/s²)"
        )
    if s.actuation_lag * (s.u_max + s.accel_noise) + 2 * s.speed_error >= s.v_max:
        return (
            f"v_max ({s.v_max:g} m/s) must be above what the lag and the speed error can hide: "
            "actuation_lag · (u_max + accel_noise) + 2 · speed_error"
        )
    speed = s.entry_speed_range[1]
    fastest = speed + 2 * s.speed_error
    waiting = (fastest + s.position_noise) * s.steps(s.actuation_delay) * s.dt
    if s.actuation_lag:
        fastest = max(fastest, -s.u_min * s.dt) - s.u_min * s.actuation_lag
    stop = (fastest / 2 + s.position_noise) * fastest / braking + s.min_gap
    stop += waiting + 2 * s.position_error
    if stop >= s.length:
        return (
            f"length ({s.length:g} m) is too short to stop in: from the entry speed {speed:g} m/s "
            f"a vehicle needs {stop:.1f} m to stop min_gap short of the merge point"
        )
    return None
