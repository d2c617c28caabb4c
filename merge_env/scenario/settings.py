"""The options of the safety filter and of the plan trackers, checked when they are built."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from merge_env.errors import InputError, check_names, check_number
from merge_env.scenario.assignments import hook_name
from merge_env.scenario.fields import KEYWORDS, MODES, Scenario, ScenarioLike, make_scenario
from merge_env.scenario.roads import guarantee_obstacle

BARRIERS = ("headway", "merge", "speed")  # those whose values the filter reports


@dataclass(frozen=True, kw_only=True)
class FilterSettings:
    """The filter's arguments, which `OCBFSafetyFilter` documents."""

    mode: str | None = "guaranteed"
    clf_weight: float = 0.0
    solver: str = "exact"
    clf_rate: float = 10.0
    barrier_gain: float = 1.0
    barrier_power: float = 1.0
    recovery: str | None = "fixed"
    recovery_rate: float = 1.0
    recovery_weight: float = 100.0
    barriers: tuple[Any, ...] = ()
    safety_filter: Any = None  # a hook in place of all the above; `mode` is then None

    def __new__(cls, **options: Any) -> "FilterSettings":
        check_names("filter option", options, FILTER_OPTIONS)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        _check_optional("mode", self.mode, MODES)
        _check_optional("recovery", self.recovery, ("fixed", "maximised"))
        check_names("solver", [self.solver], ("exact", "cvxpy"))
        for name in ("clf_weight", "clf_rate", "recovery_rate", "recovery_weight"):
            check_number(name, getattr(self, name), 0, 1e9)
        check_number("barrier_gain", self.barrier_gain, 1e-6, 1e6)
        check_number("barrier_power", self.barrier_power, 1, 9)
        if not isinstance(self.barriers, list | tuple):
            raise InputError(f"barriers must be a list, got {self.barriers!r}.")
        object.__setattr__(self, "barriers", tuple(self.barriers))
        if self.mode is None and self.barriers:
            raise InputError("barriers need our filter, but mode is None.")
        if self.safety_filter is not None:
            for field in dataclasses.fields(self)[:-1]:
                if getattr(self, field.name) != (None if field.name == "mode" else field.default):
                    raise InputError(
                        f"{field.name} is an option of our filter, and the safety_filter "
                        f"{self.name} replaces that. Leave out one of them."
                    )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "FilterSettings":
        """From a user's keywords, among which a `safety_filter` turns ours off."""
        usual: dict[str, Any] = {} if options.get("safety_filter") is None else {"mode": None}
        return cls(**(usual | dict(options)))

    @property
    def name(self) -> str | None:
        """The mode or the hook's name, or None without a filter."""
        return self.mode if self.safety_filter is None else hook_name(self.safety_filter)

    @property
    def filtered(self) -> bool:
        return self.mode is not None or self.safety_filter is not None

    @property
    def compiled(self) -> bool:
        """Whether the compiled core can run this filter by itself."""
        plain = self.mode is None or (self.solver == "exact" and not self.barriers)
        return plain and self.safety_filter is None

    @property
    def in_kernel(self) -> "FilterSettings":
        """What is left for the core to do."""
        return self if self.compiled else FilterSettings(mode=None)

    def require_mode(self) -> None:
        if self.safety_filter is not None:
            raise InputError(
                "This is our own filter. Give safety_filter to the env or to evaluate."
            )
        if self.mode is None:
            raise InputError(f"A filter needs a mode, not None. Choose from: {', '.join(MODES)}.")

    def require_compiled(self, user: str) -> None:
        if not self.compiled:
            raise InputError(
                f'{user} needs our compiled filter: no safety_filter, barriers or solver="cvxpy".'
            )


@dataclass(frozen=True, kw_only=True)
class TrackerSettings:
    """How a controller follows its optimal plan (x*, v*, u*). The defaults are the paper's OCBF.

    control_reference: u_ref. "open_loop" is u*, "ratio" is (x*/x)·u*, "exponential" is
        exp((x* − x)/σ₁ + (v* − v)/σ₂)·u*, "linear" is u* + k₁(x* − x) + k₂(v* − v), None is 0.
    speed_reference: the CLF's v_ref. "open_loop" is v*, "ratio" is (x*/x)·v*, "exponential" is
        exp((x* − x)/σ₁)·v*, "limit" is v_max, and None drops the CLF.
    """

    control_reference: str | None = "ratio"
    speed_reference: str | None = "ratio"
    sigma: tuple[float, float] = (4.0, 12.0)
    gains: tuple[float, float] = (0.25, 0.1)
    clf_weight: float = 1.0
    clf_rate: float = 10.0

    def __new__(cls, **options: Any) -> "TrackerSettings":
        check_names("tracker option", options, [field.name for field in dataclasses.fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        forms = ("open_loop", "ratio", "exponential")
        _check_optional("control_reference", self.control_reference, (*forms, "linear"))
        _check_optional("speed_reference", self.speed_reference, (*forms, "limit"))
        for name, low in (("sigma", 1e-6), ("gains", 0)):
            pair = getattr(self, name)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{name} must be a (position, speed) pair, got {pair!r}.")
            object.__setattr__(self, name, tuple(check_number(name, v, low) for v in pair))
        check_number("clf_weight", self.clf_weight, 0, 1e9)
        check_number("clf_rate", self.clf_rate, 0, 1e9)


FILTER_OPTIONS = tuple(field.name for field in dataclasses.fields(FilterSettings))
OUR_FILTER_OPTIONS = tuple(name for name in FILTER_OPTIONS if name != "safety_filter")


def split_options(
    scenario: ScenarioLike, options: dict[str, Any]
) -> tuple[Scenario, FilterSettings]:
    """Sort keywords into the scenario's and the filter's, and check that the two go together."""
    check_names("option", options, (*KEYWORDS, *FILTER_OPTIONS))
    fields = {name: value for name, value in options.items() if name in KEYWORDS}
    built = make_scenario(scenario, **fields)
    settings = FilterSettings.of({name: options[name] for name in options.keys() - fields.keys()})
    if settings.mode == "guaranteed" and (obstacle := guarantee_obstacle(built)):
        raise InputError(f'mode="guaranteed" cannot hold: {obstacle}.')
    return built, settings


def _check_optional(kind: str, name: str | None, known: tuple[str, ...]) -> None:
    if name is not None:
        check_names(kind, [name], known)
