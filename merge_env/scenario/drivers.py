"""How the on-ramp's human drivers drive."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from merge_env.errors import InputError, check_names, check_number

Spread: TypeAlias = tuple[float, ...]


def ranged(default: float | Spread, low: float, high: float) -> Any:
    """A dataclass's field for a number, or a spread, in [low, high]."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Drivers:
    """The traits of the human drivers, checked when they are built.

    The defaults are the drivers named "classic". `Drivers.named("freeway", truck_share=0.2)`
    starts from another set. A *spread* differs from driver to driver. It is one number,
    (low, high) for a uniform draw, or (low, median, high) for a skewed one.

    Attributes:
        desired_speed: a spread, as a share of the scenario's top speed.
        time_gap: a spread of the steady time gap in s, on top of `standstill_gap`.
        acceleration: a spread, in m/s².
        standstill_gap: m from bumper to bumper in a queue.
        comfortable_braking: m/s².
        coolness: how calmly a driver takes a harmless cut-in; 0 is the plain IDM.
        published_blend: False skips that calming wherever the leader brakes harder than the IDM.
        reaction_delay: s between a driver's decisions, for which it holds its acceleration.
        keeping_up: m/s by which the driver of a car exceeds its desired speed to stay with a
            leader who is less than 4 s ahead.
        picks_gaps: whether a driver on the ramp chooses a gap and steers its speed to it.
            Otherwise it falls in behind the nearest vehicle.
        merge_start: a spread of the share of the acceleration lane that a driver uses in any case.
        matched_speed: m/s. A driver who picks gaps waits for a smaller difference to its new
            neighbours while it has road left. Any other does not fall in behind a faster vehicle.
        merging_acceleration: m/s², the least `acceleration` of a car on the ramp and just after.
        accepted_gap: the share of the usual time gap that drivers put up with at a lane change.
        accepted_braking: m/s², the most that a merge may then ask of either driver.
        relaxation_time: s in which they return to their usual time gap.
        late_braking: m/s², for the ramp's end.
        run_up: m before the ramp's end at which a driver without a gap waits.
        yielded_distance: m that a courteous driver adds to its gap, to let a vehicle in.
        yielded_time: s that it adds for an automated vehicle.
        politeness: the weight of others' losses when a driver changes between main lanes (MOBIL).
        change_threshold: m/s², the least gain for which it does.
        keep_right: m/s², its bias to the right.
        truck_share: of the human drivers, or of all arrivals with `human_share_of="cars"`.
            Trucks keep to the right, and never overtake.
        truck_length: m.
        truck_speed: a spread, as a share of the top speed.
        truck_acceleration: m/s².
        careless_share: of the human drivers. They have no emergency reflex, and do collide.
        careless_delay: their `reaction_delay`.
        careless_gap: s, the time gap into which they cut, whatever the speeds.
        careless_braking: m/s², with which they brake for no reason, until their next decision.
        careless_braking_rate: how many times in an hour each does.
    """

    desired_speed: Spread = ranged((0.85, 1.0), 0.05, 1)
    time_gap: Spread = ranged((1.0, 1.8), 0.1, 10)
    acceleration: Spread = ranged((0.8, 2.5), 0.1, 10)
    standstill_gap: float = ranged(2.0, 0.5, 20)
    comfortable_braking: float = ranged(2.0, 0.5, 10)
    coolness: float = ranged(0.99, 0, 1)
    published_blend: bool = False
    reaction_delay: float = ranged(0.0, 0, 3)
    keeping_up: float = ranged(0.0, 0, 10)
    picks_gaps: bool = False
    merge_start: Spread = ranged((0.0, 0.0), 0, 0.9)
    matched_speed: float = ranged(3.0, 0.5, 100)
    merging_acceleration: float = ranged(2.5, 0, 10)
    accepted_gap: float = ranged(0.5, 0.05, 1)
    accepted_braking: float = ranged(4.0, 0.5, 10)
    relaxation_time: float = ranged(25.0, 1, 600)
    late_braking: float = ranged(3.0, 0.5, 10)
    run_up: float = ranged(17.0, 1, 200)
    yielded_distance: float = ranged(3.0, 0, 50)
    yielded_time: float = ranged(1.6, 0, 10)
    politeness: float = ranged(0.3, 0, 1)
    change_threshold: float = ranged(0.15, 0.01, 100)
    keep_right: float = ranged(0.25, 0, 10)
    truck_share: float = ranged(0.0, 0, 1)
    truck_length: float = ranged(16.0, 1, 40)
    truck_speed: Spread = ranged((0.62, 0.7), 0.05, 1)
    truck_acceleration: float = ranged(0.7, 0.1, 10)
    careless_share: float = ranged(0.0, 0, 1)
    careless_delay: float = ranged(1.6, 0, 10)
    careless_gap: float = ranged(0.15, 0, 5)
    careless_braking: float = ranged(5.0, 0, 20)
    careless_braking_rate: float = ranged(40.0, 0, 3600)

    def __new__(cls, **traits: Any) -> "Drivers":
        check_names("trait of the drivers", traits, TRAITS)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name in TRAITS:
            value = getattr(self, name)
            if name in SPREADS:
                value = _spread(name, value, *RANGES[name])
            elif name in RANGES:
                value = check_number(f"drivers.{name}", value, *RANGES[name])
            elif not isinstance(value, bool):
                raise InputError(f"drivers.{name} must be True or False, got {value!r}.")
            object.__setattr__(self, name, value)

    @classmethod
    def named(cls, name: str, /, **traits: Any) -> "Drivers":
        """The set "classic", "freeway", "aggressive" or "cautious", with some traits replaced."""
        check_names("drivers", [name], NAMED)
        return cls(**(NAMED[name] | traits))

    def to_dict(self) -> dict[str, Any]:
        """The traits as JSON values; `Drivers(**traits)` rebuilds the drivers."""
        return {name: list(x) if name in SPREADS else x for name, x in vars(self).items()}


TRAITS = tuple(field.name for field in dataclasses.fields(Drivers))
RANGES = {f.name: f.metadata["range"] for f in dataclasses.fields(Drivers) if f.metadata}
SPREADS = {name: ends for name, ends in RANGES.items() if Drivers.__annotations__[name] == Spread}

# benchmarks/fit_drivers.py fits these to recorded traffic.
_FREEWAY: dict[str, Any] = {
    "desired_speed": (0.54, 0.85, 0.96),
    "time_gap": (0.37, 0.94, 1.5),
    "acceleration": (1.14, 1.58),
    "standstill_gap": 2.76,
    "comfortable_braking": 2.06,
    "reaction_delay": 0.5,
    "keeping_up": 2.6,
    "merge_start": (0.0, 0.5),
    "accepted_gap": 0.24,
    "change_threshold": 0.67,
    # The rest are set, not fitted.
    "published_blend": True,
    "picks_gaps": True,
    "matched_speed": 8.0,
    "merging_acceleration": 1.0,
    "accepted_braking": 6.0,
    "yielded_distance": 6.0,
    "yielded_time": 0.0,
    "politeness": 0.6,
    "keep_right": 0.5,
    "truck_share": 0.05,
    "truck_acceleration": 1.0,
}
NAMED: dict[str, dict[str, Any]] = {
    "classic": {},
    "freeway": _FREEWAY,
    "aggressive": _FREEWAY
    | {
        "desired_speed": (0.8, 1.0),
        "time_gap": (0.3, 0.55, 1.1),
        "acceleration": (1.5, 2.8),
        "accepted_gap": 0.15,
        "yielded_distance": 3.0,
        "accepted_braking": 8.0,
        "politeness": 0.0,
        "keep_right": 0.1,
    },
    "cautious": _FREEWAY
    | {
        "desired_speed": (0.62, 0.85),
        "time_gap": (1.2, 1.6, 2.4),
        "acceleration": (0.7, 1.3),
        "keeping_up": 0.0,
        "accepted_gap": 0.6,
        "accepted_braking": 3.5,
        "politeness": 0.9,
    },
}


def as_drivers(given: Any, base: Any = "classic") -> Drivers:
    """A `Drivers`, a name, or a mapping of traits that replace those of `base`.

    The mapping's key "preset" names another base.
    """
    if isinstance(given, Drivers):
        return given
    if isinstance(given, str):
        return Drivers.named(given)
    if not isinstance(given, Mapping):
        raise InputError(
            f"drivers must be a Drivers, a dict of its traits or one of {', '.join(NAMED)}, "
            f"got {given!r:.80}."
        )
    traits = dict(given)
    base = as_drivers(traits.pop("preset", base))
    check_names("trait of the drivers", traits, TRAITS)
    return dataclasses.replace(base, **traits)


def skew_of(spread: Spread) -> float:
    """The power k for which low + (high − low)·U^k has the spread's median, for a uniform U."""
    if len(spread) == 2:
        return 1.0
    low, median, high = spread
    return -math.log2((median - low) / (high - low))


def _spread(name: str, value: Any, least: float, most: float) -> Spread:
    value = value.tolist() if hasattr(value, "tolist") else value
    given = tuple(value) if isinstance(value, tuple | list) else (value, value)
    unit = ", a share of the scenario's top speed," * name.endswith("_speed")
    spread = tuple(check_number(f"drivers.{name}{unit}", x, least, most) for x in given)
    if len(spread) == 2 and spread[0] <= spread[1]:
        return spread
    if len(spread) == 3 and spread[0] < spread[1] < spread[2]:
        return spread
    raise InputError(
        f"drivers.{name} must be a number, (low, high) or (low, median, high) in rising order, "
        f"got {value!r}."
    )
