"""The road, its traffic, the vehicles' limits, the noise and the objective."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from merge_env.errors import InputError, check_count, check_names, check_number, unknown_name
from merge_env.limits import MAX_DELAY_STEPS, MAX_LENGTH, MAX_MAIN_LANES, MAX_RATE, MAX_TRIP_STEPS
from merge_env.readers.trajectories.options import TrajectoryFile, as_trajectory_file
from merge_env.scenario.arrivals import COLUMNS, LANES, Arrivals, read_arrivals
from merge_env.scenario.assignments import hook_name
from merge_env.scenario.drivers import TRAITS, Drivers, as_drivers, ranged
from merge_env.scenario.presets import IMPERFECT, PRESETS
from merge_env.scenario.roads import ROADS, misfits
from merge_env.scenario.toml_file import ArrivalsFile, ScenarioFile, read_scenario_file

MODES = ("paper", "robust", "guaranteed")


def _one_of(default: str, choices: Collection[str]) -> Any:
    return dataclasses.field(default=default, metadata={"choices": choices})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that defines a merging problem, checked when it is built.

    The defaults are the paper's. For each field, see docs/reference/scenario.md.
    """

    length: float = ranged(400.0, 1, MAX_LENGTH)  # m from either entry to the merge point
    # m of shared lane past the merge point that count as part of a trip
    exit_length: float = ranged(0.0, 0, MAX_LENGTH)
    main_rate: float = ranged(600.0, 0, MAX_RATE)  # vehicles an hour, in each lane
    ramp_rate: float = ranged(600.0, 0, MAX_RATE)
    arrivals: Arrivals | None = None  # also takes a CSV file's path; replaces rates and entry_speed
    entry_speed: tuple[float, float] = (15.0, 20.0)  # m/s, uniform; one number fixes it
    v_min: float = ranged(0.0, 0, math.inf)  # m/s
    v_max: float = ranged(30.0, 0.1, 1_000_000)
    u_min: float = ranged(-3.924, -1000, -0.01)  # m/s²
    u_max: float = ranged(3.924, 0.01, 1000)
    reaction_time: float = ranged(1.8, 0, 60)  # s; the required gap is reaction_time · v + min_gap
    min_gap: float = ranged(0.0, 0, 1000)  # m, centre to centre
    position_noise: float = ranged(2.0, 0, 1000)  # m/s, the bound on the noise in dx/dt
    accel_noise: float = ranged(0.2, 0, 1000)  # m/s², the bound on the noise in dv/dt
    noise: str = _one_of("uniform", ("uniform", "worst_case"))
    alpha: float = ranged(0.25, 0, 1)  # the weight of time against energy or fuel
    dt: float = ranged(0.1, 0.001, 10)  # s
    max_time: float = ranged(120.0, 0.001, math.inf)  # s that a trip may take
    ego_lane: str = _one_of("random", ("random", *LANES))
    # the filter of the vehicles that the policy does not drive
    traffic_mode: str = _one_of("guaranteed", MODES)
    dynamics: str = _one_of("linear", ("linear", "resistance"))
    objective: str = _one_of("energy", ("energy", "fuel"))
    assumed_braking: float | None = None  # m/s², the most that the guard expects of others
    road: str = _one_of("queue", ROADS)  # the next four are for "onramp"
    # m at the ramp's end that lie beside the main road
    acceleration_lane: float = ranged(0.0, 0, MAX_LENGTH)
    vehicle_length: float = ranged(0.0, 0, 100)  # m
    human_share: float = ranged(0.0, 0, 1)  # of the arrivals
    courtesy: float = ranged(0.0, 0, 1)  # the share of human drivers who open a gap
    position_error: float = ranged(0.0, 0, 100)  # m, the bound on every measured position
    speed_error: float = ranged(0.0, 0, 100)  # m/s
    message_delay: float = ranged(0.0, 0, 60)  # s by which others' states are late
    message_loss: float = ranged(0.0, 0, 0.99)  # the share of messages that are lost, in bursts
    actuation_delay: float = ranged(0.0, 0, 60)  # s that a command waits
    actuation_lag: float = ranged(0.0, 0, 60)  # s, the time constant with which it then acts
    main_lanes: int = 1  # this and the rest are for "onramp"
    lane_change: str = _one_of("automatic", ("automatic", "chosen"))  # chosen by the policy
    lane_change_time: float = ranged(2.0, 0.1, 20)  # s for which a vehicle is in both lanes
    approach_length: float = ranged(300.0, 50, MAX_LENGTH)  # m of main road before the ramp's entry
    drivers: Drivers = dataclasses.field(default_factory=Drivers)  # also takes a name or a dict
    trajectories: TrajectoryFile | None = None  # recorded traffic; also takes a path or a dict
    # with "cars", every truck stays on the road
    human_share_of: str = _one_of("arrivals", ("arrivals", "cars"))
    gate: str = _one_of("comfortable", ("comfortable", "safe"))  # for a lane change's new follower
    driver_model: Any = None  # a hook; in a stored scenario only its name, which runs no code

    def __new__(cls, **fields: Any) -> "Scenario":
        check_names("scenario field", fields, FIELDS)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            with _blaming(name := field.name):
                value = getattr(self, name)
                if "range" in field.metadata:
                    value = check_number(name, value, *field.metadata["range"])
                elif "choices" in field.metadata:
                    check_names(name, [value], field.metadata["choices"])
                elif name in _CONVERTERS:
                    value = _CONVERTERS[name](value)
                object.__setattr__(self, name, value)
        with _blaming("v_min", "v_max"):
            if self.v_min >= self.v_max:
                raise InputError(f"v_min ({self.v_min:g}) must be below v_max ({self.v_max:g}).")
        with _blaming("max_time", "dt"):
            if not 1 <= self.max_time / self.dt <= MAX_TRIP_STEPS:
                raise InputError(
                    f"max_time / dt must be between 1 and {MAX_TRIP_STEPS:,} steps, "
                    f"got {self.max_time:g} / {self.dt:g}."
                )
        with _blaming("arrivals"):
            object.__setattr__(self, "arrivals", _arrivals(self.arrivals, self.v_min, self.v_max))
        self._check_entry_speeds()
        if self.assumed_braking is not None:
            with _blaming("assumed_braking", "u_min"):
                braking = check_number("assumed_braking", self.assumed_braking, -self.u_min, 1000)
                object.__setattr__(self, "assumed_braking", braking)
        for name in ("message_delay", "actuation_delay"):
            with _blaming(name, "dt"):
                if self.steps(getattr(self, name)) > MAX_DELAY_STEPS:
                    raise InputError(
                        f"{name} ({getattr(self, name):g} s) must be at most {MAX_DELAY_STEPS} "
                        f"steps of dt ({self.dt:g} s)."
                    )
        for fields, cause in misfits(self):
            with _blaming(*fields):
                raise InputError(cause)

    def _check_entry_speeds(self) -> None:
        source = "entry_speed" if self.arrivals is None else "arrivals"
        name = "entry_speed" if self.arrivals is None else "an entry speed in arrivals"
        slowest, fastest = self.entry_speed_range
        with _blaming(source, "v_max"):
            if fastest > self.v_max:
                raise InputError(
                    f"{name} ({fastest:g} m/s) is above the speed limit v_max ({self.v_max:g} m/s)."
                )
        with _blaming(source, "v_min"):
            if slowest < self.v_min:
                raise InputError(f"{name} ({slowest:g} m/s) is below v_min ({self.v_min:g} m/s).")

    @property
    def entry_speed_range(self) -> tuple[float, float]:
        """The slowest and the fastest entry, whether drawn or replayed."""
        if self.arrivals is None:
            return self.entry_speed
        return self.arrivals.speed_range

    @property
    def trip_length(self) -> float:
        """The distance over which a trip is measured."""
        return self.length + self.exit_length

    @property
    def beta(self) -> float:
        """The weight of time in β·T + ∫u²/2, which has the same optimum as the objective."""
        if self.alpha == 1:
            return math.inf
        return self.alpha * max(self.u_min**2, self.u_max**2) / (2 * (1 - self.alpha))

    @property
    def imperfect(self) -> bool:
        """Whether anything is measured with an error, is late or lags."""
        return any(getattr(self, name) for name in IMPERFECT)

    @property
    def action_size(self) -> int:
        """The numbers in an action: the acceleration, and with a chosen lane change the lane."""
        return 2 if self.lane_change == "chosen" else 1

    @property
    def arrival_rate(self) -> float:
        """Vehicles an hour, on the ramp and all main lanes together."""
        return self.main_lanes * self.main_rate + self.ramp_rate

    def steps(self, seconds: float) -> int:
        """A time in whole steps, rounded up."""
        return math.ceil(seconds / self.dt - 1e-9)

    def acceleration(self, action: float) -> float:
        """What an action in [-1, 1] asks for, in m/s²."""
        return action * (self.u_max if action >= 0 else -self.u_min)

    def action(self, acceleration: ArrayLike) -> Any:
        """The action that asks for an acceleration in m/s², or for each of an array."""
        u = np.asarray(acceleration, np.float64)
        return u / np.where(u >= 0, self.u_max, -self.u_min)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values; `Scenario(**fields)` rebuilds the scenario."""
        fields = {name: getattr(self, name) for name in FIELDS}
        fields["entry_speed"] = list(self.entry_speed)
        fields["arrivals"] = None if self.arrivals is None else self.arrivals.to_dict()
        fields["drivers"] = self.drivers.to_dict()
        if (recording := fields.pop("trajectories")) is not None:
            fields["trajectories"] = recording.to_dict()
        if self.driver_model is not None:
            fields["driver_model"] = hook_name(self.driver_model)
        for name in ("human_share_of", "gate", "driver_model"):  # the others name stored jobs
            if fields[name] == getattr(Scenario, name):
                del fields[name]
        return fields


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))
_TRAIT_KEYS = {f"drivers.{trait}": trait for trait in TRAITS}
KEYWORDS = (*FIELDS, *_TRAIT_KEYS)  # what `make_scenario` takes

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any] | None


def make_scenario(scenario: ScenarioLike = None, **fields: Any) -> Scenario:
    """The scenario for a preset's name, a TOML file or a `Scenario`, with `fields` replaced.

    A dict as `drivers`, or a keyword such as "drivers.politeness", replaces only those traits.
    """
    if isinstance(scenario, Scenario):
        return (
            _build({name: getattr(scenario, name) for name in FIELDS}, fields)
            if fields
            else scenario
        )
    if scenario is None:
        return _build(fields)
    if isinstance(scenario, Mapping):  # as from `to_dict`, and in an env's spec
        return _build(scenario, fields)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"scenario must be a preset's name, a Scenario or a TOML file, got {scenario!r}."
        )
    if isinstance(scenario, str) and scenario in PRESETS:
        return _build(PRESETS[scenario], fields)
    if os.path.splitext(scenario)[1] or os.path.exists(scenario) or os.path.dirname(scenario):
        return _from_file(read_scenario_file(scenario), fields)
    raise unknown_name("scenario", os.fspath(scenario), PRESETS)


def _build(*layers: Mapping[str, Any]) -> Scenario:
    """Each layer replaces fields of those before it, and traits of their drivers."""
    fields: dict[str, Any] = {}
    drivers = Drivers()
    for layer in layers:
        check_names("scenario field", layer, KEYWORDS)
        traits = {trait: layer[key] for key, trait in _TRAIT_KEYS.items() if key in layer}
        with _blaming("drivers"):
            drivers = as_drivers(layer.get("drivers", drivers), drivers)
            drivers = as_drivers(traits, drivers) if traits else drivers
        fields |= {name: value for name, value in layer.items() if name in FIELDS}
    fields["drivers"] = drivers
    return Scenario(**fields)


def _from_file(file: ScenarioFile, fields: dict[str, Any]) -> Scenario:
    """The file's preset, then its settings, then `fields`. An error names the line at fault."""
    settings = dict(file.settings)
    preset = settings.pop("preset", "default")
    try:
        with _blaming("preset"):
            check_names("preset", [preset], PRESETS)
        for name in settings:
            with _blaming(name):
                check_names("scenario field", [name], (*FIELDS, "preset", "version"))
                if name == "driver_model":
                    raise InputError("A file runs no code. Give --driver-model or driver_model=.")
        return _build(PRESETS[preset], settings, fields)
    except InputError as error:
        for name in getattr(error, "fields", ()):
            if name in file.settings and name not in fields:
                raise file.error(name, error) from None
        raise


@contextmanager
def _blaming(*fields: str) -> Iterator[None]:
    """Mark an error with the fields that can cause it, so that a file's line can be found."""
    try:
        yield
    except InputError as error:
        vars(error)["fields"] = fields
        raise


def _speed_range(value: Any) -> tuple[float, float]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    pair = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise InputError(f"entry_speed must be a number or a (low, high) pair, got {value!r}.")
    low, high = (check_number("entry_speed", speed, 0) for speed in pair)
    if low > high:
        raise InputError(f"entry_speed must be in the order (low, high), got {value!r}.")
    return low, high


def _driver_model(value: Any) -> Any:
    """Scenarios are keys, so a model that cannot be one is wrapped in something that can."""
    if not (value is None or isinstance(value, str) or callable(value)):
        raise InputError(f"driver_model must be a function, got {value!r:.80}.")
    try:
        hash(value)
    except TypeError:
        value = functools.partial(model := value)
        vars(value)["hook_name"] = hook_name(model)
    return value


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "entry_speed": _speed_range,
    "main_lanes": lambda lanes: check_count("main_lanes", lanes, high=MAX_MAIN_LANES),
    "drivers": as_drivers,
    "trajectories": as_trajectory_file,
    "driver_model": _driver_model,
}


def _arrivals(value: Any, v_min: float, v_max: float) -> Arrivals | None:
    if value is None or isinstance(value, Arrivals):
        return value
    if isinstance(value, ArrivalsFile):
        return read_arrivals(value.file, v_min, v_max, columns=value.columns, lanes=value.lanes)
    if hasattr(value, "keys"):  # a mapping or a data frame
        if missing := [name for name in COLUMNS if name not in value]:
            raise InputError(f"arrivals has no column {' or '.join(missing)}.")
        return Arrivals(*(value[name] for name in COLUMNS))
    if isinstance(value, str | os.PathLike):
        return read_arrivals(value, v_min, v_max)
    raise InputError(
        "arrivals must be a CSV file or a mapping with the columns time, lane and speed, "
        f"got a {type(value).__name__}."
    )
