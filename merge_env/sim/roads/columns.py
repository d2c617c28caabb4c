"""How the observations of all roads are scaled."""

import math
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from merge_env.scenario import Scenario
from merge_env.sim.compiler import kernel
from merge_env.sim.records import Params
from merge_env.sim.vehicle.dynamics import control_of
from merge_env.sim.vehicle.sensing import LONGEST_GUESS, Neighbour, is_exact

GAP_SCALE = 100.0  # m
RELATIVE_SPEED_SCALE = 10.0  # m/s
MARGIN_SCALE = 20.0  # m
MESSAGE_WIDTH = 2  # columns
_AGE_SCALE = 1.0  # s


def reachable_speed(s: Scenario, start: float, length: float) -> float:
    """No vehicle gets faster than this within `length`, whatever the noise."""
    push = s.u_max + s.accel_noise
    return math.sqrt(start**2 + 2 * push * length) + s.position_noise + push * s.dt


def column_ranges(s: Scenario, p: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """Wide enough for an unfiltered vehicle that starts at twice the top speed."""
    speed = reachable_speed(s, 2 * p["speed_scale"], p["road_end"]) + s.speed_error
    overshoot = (speed + s.position_noise) * s.dt + s.position_error
    guess = LONGEST_GUESS * speed + s.position_error if s.imperfect else 0.0
    gap = (p["road_end"] + overshoot + guess) / GAP_SCALE
    relative_speed = speed / RELATIVE_SPEED_SCALE
    return {
        "position": (0 - s.position_error / s.length, (s.trip_length + overshoot) / s.length),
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


def message_columns(others: Iterable[str], s: Scenario) -> dict[str, tuple[float, float]]:
    """What imperfect information adds for each of the other vehicles, with its range."""
    waiting = s.actuation_lag + s.steps(s.actuation_delay) * s.dt
    ranges: dict[str, tuple[float, float]] = {
        "age": (0, 1),
        "surplus": (0, 1 + waiting * (s.u_max - s.u_min)),
    }
    named = {f"{other}_{name}": ends for other in others for name, ends in ranges.items()}
    return named if s.imperfect else {}


@kernel
def write_message(out: NDArray, column: int, other: Neighbour, p: Params) -> None:
    if not is_exact(p):
        out[column], out[column + 1] = squash(other.age, _AGE_SCALE), other.surplus


@kernel
def read_neighbour(
    row: NDArray, gap: int, message: int, x: float, v: float, p: Params
) -> Neighbour:
    """From the columns at `gap`, the relative speed and the control, and those at `message`."""
    speed = max(v + row[gap + 1] * RELATIVE_SPEED_SCALE, 0.0)
    age = surplus = 0.0
    if not is_exact(p):
        age = math.floor(unsquash(row[message], _AGE_SCALE) / p.dt + 0.5) * p.dt
        surplus = row[message + 1]
    return Neighbour(x + row[gap] * GAP_SCALE, speed, control_of(row[gap + 2], p), age, surplus)
