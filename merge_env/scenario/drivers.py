"""How the on-ramp's human drivers drive."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from merge_env.errors import InputError, check_names, check_number

Spread: TypeAlias = tuple[float, ...]

SPREADS = {
    "desired_speed": (0.05, 1),
    "time_gap": (0.1, 10),
    "acceleration": (0.1, 10),
    "merge_start": (0, 0.9),
    "truck_speed": (0.05, 1),
}
_RANGES = {
    "standstill_gap": (0.5, 20),
    "comfortable_braking": (0.5, 10),
    "coolness": (0, 1),
    "reaction_delay": (0, 3),
    "keeping_up": (0, 10),
    "merging_acceleration": (0, 10),
    "accepted_gap": (0.05, 1),
    "accepted_braking": (0.5, 10),
    "relaxation_time": (1, 600),
    "late_braking": (0.5, 10),
    "run_up": (1, 200),
    "matched_speed": (0.5, 100),
    "yielded_distance": (0, 50),
    "yielded_time": (0, 10),
    "politeness": (0, 1),
    "change_threshold": (0.01, 100),
    "keep_right": (0, 10),
    "truck_share": (0, 1),
    "truck_length": (1, 40),
    "truck_acceleration": (0.1, 10),
    "careless_share": (0, 1),
    "careless_delay": (0, 10),
    "careless_gap": (0, 5),
    "careless_braking": (0, 20),
    "careless_braking_rate": (0, 3600),
}
_FLAGS = ("picks_gaps", "published_blend")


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

    desired_speed: Spread = (0.85, 1.0)
    time_gap: Spread = (1.0, 1.8)
    acceleration: Spread = (0.8, 2.5)
    standstill_gap: float = 2.0
    comfortable_braking: float = 2.0
    coolness: float = 0.99
    published_blend: bool = False
    reaction_delay: float = 0.0
    keeping_up: float = 0.0
    picks_gaps: bool = False
    merge_start: Spread = (0.0, 0.0)
    matched_speed: float = 3.0
    merging_acceleration: float = 2.5
    accepted_gap: float = 0.5
    accepted_braking: float = 4.0
    relaxation_time: float = 25.0
    late_braking: float = 3.0
    run_up: float = 17.0
    yielded_distance: float = 3.0
    yielded_time: float = 1.6
    politeness: float = 0.3
    change_threshold: float = 0.15
    keep_right: float = 0.25
    truck_share: float = 0.0
    truck_length: float = 16.0
    truck_speed: Spread = (0.62, 0.7)
    truck_acceleration: float = 0.7
    careless_share: float = 0.0
    careless_delay: float = 1.6
    careless_gap: float = 0.15
    careless_braking: float = 5.0
    careless_braking_rate: float = 40.0

    def __new__(cls, **traits: Any) -> "Drivers":
        check_names("trait of the drivers", traits, TRAITS)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = check_number(f"drivers.{name}", getattr(self, name), low, high)
            object.__setattr__(self, name, value)
        for name, ends in SPREADS.items():
            object.__setattr__(self, name, _spread(name, getattr(self, name), *ends))
        for name in _FLAGS:
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"drivers.{name} must be True or False, got {value!r}.")

    @classmethod
    def named(cls, name: str, /, **traits: Any) -> "Drivers":
        """The set "classic", "freeway", "aggressive" or "cautious", with some traits replaced."""
        check_names("drivers", [name], NAMED)
        return cls(**(NAMED[name] | traits))

    def to_dict(self) -> dict[str, Any]:
        """The traits as JSON values; `Drivers(**traits)` rebuilds the drivers."""
        return {name: list(x) if name in SPREADS else x for name, x in vars(self).items()}


TRAITS = tuple(field.name for field in dataclasses.fields(Drivers))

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
