"""How the observations of all roads are scaled."""

import math
from typing import Any

from merge_env.scenario import Scenario
from merge_env.sim.compiler import kernel
from merge_env.sim.filter.situation import Neighbour, nobody
from merge_env.sim.records import Params
from merge_env.sim.vehicle.dynamics import control_of

GAP_SCALE = 100.0  # m
RELATIVE_SPEED_SCALE = 10.0  # m/s
MARGIN_SCALE = 20.0  # m


def reachable_speed(s: Scenario, start: float, length: float) -> float:
    """No vehicle gets faster than this within `length`, whatever the noise."""
    push = s.u_max + s.accel_noise
    return math.sqrt(start**2 + 2 * push * length) + s.position_noise + push * s.dt


def column_ranges(s: Scenario, p: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """Wide enough for an unfiltered vehicle that starts at twice the top speed."""
    speed = reachable_speed(s, 2 * p["speed_scale"], p["road_end"])
    overshoot = (speed + s.position_noise) * s.dt
    gap = (p["road_end"] + overshoot) / GAP_SCALE
    relative_speed = speed / RELATIVE_SPEED_SCALE
    return {
        "position": (0, (s.trip_length + overshoot) / s.length),
        "speed": (0, speed / p["speed_scale"]),
        "entry_speed": (0, speed / p["speed_scale"]),
        "elapsed_time": (0, (p["max_steps"] + 1) * s.dt / p["time_scale"]),
        "lane": (0, 1),
        "present": (0, 1),
        "gap": (-gap, gap),
        "relative_speed": (-relative_speed, relative_speed),
    }


@kernel
def squash(value: float, scale: float) -> float:
    """Map the real line onto (−1, 1) so that nothing saturates and small values stay linear."""
    return value / (abs(value) + scale)


@kernel
def unsquash(squashed: float, scale: float) -> float:
    return scale * squashed / max(1 - abs(squashed), 1e-9)


@kernel
def read_neighbour(
    seen: float, gap: float, relative_speed: float, action: float, x: float, v: float, p: Params
) -> Neighbour:
    if seen < 0.5:
        return nobody()
    speed = max(v + relative_speed * RELATIVE_SPEED_SCALE, 0.0)
    return Neighbour(x + gap * GAP_SCALE, speed, control_of(action, p))
