"""How the observations of all roads are declared and scaled.

A group of columns is a named tuple. Each field carries its range: a pair, or the name of a range
that depends on the scenario.
"""

import collections
import math
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, TypeAlias, get_type_hints

from numpy.typing import NDArray

from merge_env.scenario import Scenario
from merge_env.sim.compiler import kernel
from merge_env.sim.records import Params
from merge_env.sim.vehicle.dynamics import clip, control_of
from merge_env.sim.vehicle.sensing import LONGEST_GUESS, Neighbour, is_exact

GAP_SCALE = 100.0  # m
RELATIVE_SPEED_SCALE = 10.0  # m/s
MARGIN_SCALE = 20.0  # m
_AGE_SCALE = 1.0  # s

Ranges: TypeAlias = dict[str, tuple[float, float]]
Groups: TypeAlias = Iterable[tuple[type, Iterable[str]]]  # each with the vehicles it describes
ITSELF = ("",)
Share: TypeAlias = Annotated[float, (0, 1)]  # also a flag
Signed: TypeAlias = Annotated[float, (-1, 1)]
Position: TypeAlias = Annotated[float, "position"]
Speed: TypeAlias = Annotated[float, "speed"]
Elapsed: TypeAlias = Annotated[float, "elapsed_time"]
Gap: TypeAlias = Annotated[float, "gap"]
RelativeSpeed: TypeAlias = Annotated[float, "relative_speed"]


class Message(NamedTuple):
    """What imperfect information adds for each of the other vehicles."""

    age: Share
    surplus: Annotated[float, "surplus"]


MESSAGE_WIDTH = len(Message._fields)


def _declared(groups: Groups) -> dict[str, Any]:
    return {
        f"{other}_{name}" if other else name: hint.__metadata__[0]
        for group, others in groups
        for other in others
        for name, hint in get_type_hints(group, include_extras=True).items()
    }


def columns_of(groups: Groups, ranges: Ranges) -> Ranges:
    """The groups' columns in order, each with its range."""
    declared = _declared(groups).items()
    return {name: ranges[ends] if isinstance(ends, str) else ends for name, ends in declared}


def indices_of(title: str, groups: Groups) -> Any:
    """Each column's index by its name, in a named tuple, which a kernel can read."""
    names = list(_declared(groups))
    return collections.namedtuple(title, names)(*range(len(names)))


def reachable_speed(s: Scenario, start: float, length: float) -> float:
    """No vehicle gets faster than this within `length`, whatever the noise."""
    push = s.u_max + s.accel_noise
    return math.sqrt(start**2 + 2 * push * length) + s.position_noise + push * s.dt


def column_ranges(s: Scenario, p: dict[str, Any]) -> Ranges:
    """Wide enough for an unfiltered vehicle that starts at twice the top speed."""
    speed = reachable_speed(s, 2 * p["speed_scale"], p["road_end"]) + s.speed_error
    overshoot = (speed + s.position_noise) * s.dt + s.position_error
    guess = LONGEST_GUESS * speed + s.position_error if s.imperfect else 0.0
    gap = (p["road_end"] + overshoot + guess) / GAP_SCALE
    relative_speed = speed / RELATIVE_SPEED_SCALE
    waiting = s.actuation_lag + s.steps(s.actuation_delay) * s.dt
    return {
        "position": (0 - s.position_error / s.length, (s.trip_length + overshoot) / s.length),
        "speed": (0, speed / p["speed_scale"]),
        "elapsed_time": (0, (p["max_steps"] + 1) * s.dt / p["time_scale"]),
        "gap": (-gap, gap),
        "relative_speed": (-relative_speed, relative_speed),
        "surplus": (0, 1 + waiting * (s.u_max - s.u_min)),
    }


@kernel
def squash(value: float, scale: float) -> float:
    """Map the real line onto (−1, 1) so that nothing saturates and small values stay linear."""
    return value / (abs(value) + scale)


@kernel
def unsquash(squashed: float, scale: float) -> float:
    return scale * squashed / max(1 - abs(squashed), 1e-9)


@kernel
def write(out: NDArray, start: int, values: tuple[float, ...]) -> None:
    for k, value in enumerate(values):
        out[start + k] = value


@kernel
def clip_columns(out: NDArray, count: int, bounds: NDArray) -> None:
    """The first so many at once, which the processor does in a few steps."""
    for k in range(count):
        out[k] = clip(out[k], bounds[0, k], bounds[1, k])


@kernel
def write_message(out: NDArray, column: int, other: Neighbour, p: Params) -> None:
    if not is_exact(p):
        write(out, column, Message(squash(other.age, _AGE_SCALE), other.surplus))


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
