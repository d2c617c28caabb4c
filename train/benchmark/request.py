"""What a benchmark is asked to measure, which is all that a rerun needs, and its usual agents."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from merge_env.backends.base import DEFAULT, find_simulator
from merge_env.batch.holding import PLAIN_TERMS
from merge_env.checks import check_seed
from merge_env.errors import InputError, check_count, check_names
from merge_env.evaluation import DEFAULT_EPISODES
from merge_env.limits import MAX_ARRIVALS, MAX_EPISODES
from merge_env.policy.setting import Setting
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import OUR_FILTER_OPTIONS, split_options
from train.fingerprints import Fingerprints, fingerprints
from train.policies import PolicySpec, check_labels, hook_files, is_hook, seen_from
from train.user_code import load_hook

REFERENCE = "ocbf"
ENV_OPTIONS = ("gate", *PLAIN_TERMS)  # an env's own keywords that a command may change


class Lineup(NamedTuple):
    """The agents that are compared with OCBF on a road."""

    baselines: tuple[str, ...]
    rule: str  # the best agent that is written by hand
    trained: str  # the shipped policy; that for a fleet has "_fleet" after it
    yardstick: str | None = None  # the agent that bounds the objective
    yardstick_title: str = ""

    def trained_for(self, control: str) -> str:
        return self.trained + "_fleet" * (control == "fleet")


_LINEUPS = {
    "default": Lineup(
        ("oc", "cbf"), "keep_turn", "ppo", "constrained_oc", "the noise-free optimum"
    ),
    "onramp": Lineup(("idm",), "gap_seeker", "ppo_onramp", "clairvoyant", "clairvoyant"),
    "freeway": Lineup(("human",), "gap_seeker", "ppo_freeway"),
}


def lineup(scenario: Scenario) -> Lineup:
    return _LINEUPS[describe(scenario).preset]


@dataclass(frozen=True, kw_only=True)
class Request:
    """Every policy under every mode. OCBF, the reference, joins the policies and comes first."""

    policies: tuple[PolicySpec, ...]
    scenario: Scenario
    modes: tuple[str | None, ...] = ("guaranteed",)  # ours, None for no filter, or hooks
    filter: dict[str, Any] = field(default_factory=dict)  # our filter's other options
    control: str = "ego"
    episodes: int
    vehicles: int | None = None
    seed: int = 0
    simulator: str = DEFAULT  # version 1 of the result file has none
    env: str | None = None  # this and the next two came with version 5
    env_options: dict[str, Any] = field(default_factory=dict)  # `filter` may bring them
    cost: str | None = None  # a hook
    origin: Path = Path()  # from where the hooks' paths count

    def __post_init__(self) -> None:
        references = (spec for spec in self.policies if spec.source == REFERENCE)
        reference = next(references, PolicySpec(REFERENCE, REFERENCE))
        vars(self).update(policies=check_labels((reference, *self.policies)))
        if self.env is not None:
            changed = self.env_options | {k: x for k, x in self.filter.items() if k in ENV_OPTIONS}
            env, scenario, *_ = Setting.of(None, self.env, self.scenario, changed | {"mode": None})
            rest = {k: x for k, x in self.filter.items() if k not in changed}
            vars(self).update(env=env, scenario=scenario, env_options=changed, filter=rest)
        found = find_simulator(self.simulator).serving(self.scenario)
        vars(self).update(scenario=found.fit(self.scenario), simulator=found.name)
        check_names("control", [self.control], DEFAULT_EPISODES)
        check_count("episodes", self.episodes, high=MAX_EPISODES)
        check_seed(self.seed)
        if self.vehicles is not None:
            check_count("vehicles", self.vehicles, high=MAX_ARRIVALS)
            if self.control != "fleet":
                raise InputError("--vehicles is the size of a fleet; it needs --control fleet.")
        if not self.modes:
            raise InputError("A benchmark needs at least one mode.")
        check_names("filter option", self.filter, OUR_FILTER_OPTIONS)
        if self.filter and all(map(is_hook, self.modes)):
            raise InputError(
                f"{next(iter(self.filter))} is an option of our filter, which is not in use."
            )
        for mode in self.modes:
            if not is_hook(mode):
                split_options(self.scenario, self.filter | {"mode": mode})

    @cached_property
    def hooks(self) -> dict[str | None, Any]:
        """The filters that are not ours. Only asking for them runs a user's files."""
        named = (mode for mode in self.modes if mode and is_hook(mode))
        return {mode: load_hook("safety_filter", seen_from(self.origin, mode)) for mode in named}

    @cached_property
    def cost_hook(self) -> Any:
        return self.cost and load_hook("cost", seen_from(self.origin, self.cost))

    def options(self, mode: str | None) -> dict[str, Any]:
        """The env's keywords. The id is always there, or each policy would bring its own."""
        own = {"safety_filter": self.hooks[mode]} if is_hook(mode) else self.filter | {"mode": mode}
        own |= {"cost": self.cost_hook} if self.cost else {}
        return own | self.env_options | {"env": self.env or describe(self.scenario).env_id}

    @property
    def reference_mode(self) -> str | None:
        """The mode of the OCBF with which all rows are compared. One that crashes would not do."""
        return "guaranteed" if "guaranteed" in self.modes else max(self.modes, key=bool)

    @property
    def yardstick(self) -> str | None:
        """The label of the road's yardstick, if it is among the policies."""
        name = lineup(self.scenario).yardstick
        return next((spec.label for spec in self.policies if name and spec.name == name), None)

    def arguments(self, mode: str | None) -> dict[str, Any]:
        """The keywords of `evaluate`."""
        shared = ("scenario", "control", "episodes", "vehicles", "seed", "simulator")
        return {name: getattr(self, name) for name in shared} | self.options(mode)

    def with_driver_model(self) -> "Request":
        """A stored request only names its driver model. This runs that model's file."""
        if not isinstance(name := self.scenario.driver_model, str):
            return self
        model = load_hook("driver_model", seen_from(self.origin, name))
        return dataclasses.replace(self, scenario=make_scenario(self.scenario, driver_model=model))

    def fingerprints(self) -> Fingerprints:
        named = filter(None, (*self.modes, self.cost))
        hooks = {name: hook_files([seen_from(self.origin, name)]) for name in named}
        policies = {spec.label: spec.files for spec in self.policies}
        return fingerprints([self.scenario], hooks | policies)

    def to_dict(self) -> dict[str, Any]:
        unset = (name for name in ("env", "env_options", "cost") if not getattr(self, name))
        left_out = {"origin", *unset}
        names = (one.name for one in dataclasses.fields(self) if one.name not in left_out)
        return {name: getattr(self, name) for name in names} | {
            "policies": [{"label": spec.label, "source": spec.source} for spec in self.policies],
            "scenario": self.scenario.to_dict(),
            "modes": list(self.modes),
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Request":
        specs = [PolicySpec(str(spec["label"]), str(spec["source"])) for spec in fields["policies"]]
        built: dict[str, Any] = {
            "policies": tuple(specs),
            "scenario": Scenario(**fields["scenario"]),
            "modes": tuple(fields["modes"]),
        }
        return cls(**(fields | built))


def episodes_for(control: str, episodes: int | None) -> int:
    """The episodes asked for, or else the default for that control."""
    check_names("control", [control], DEFAULT_EPISODES)
    return DEFAULT_EPISODES[control] if episodes is None else episodes
