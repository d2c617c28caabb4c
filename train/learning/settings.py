"""What defines a training run, with the tuned defaults. This loads neither torch nor Numba."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from merge_env.errors import InputError, check_count, check_names, check_number
from merge_env.hooks.names import stored_hook
from merge_env.limits import MAX_ENVS, MAX_EPISODES, MAX_TRAINING_STEPS
from merge_env.scenario import KEYWORDS, Scenario, make_scenario
from merge_env.scenario.assignments import hook_name
from merge_env.scenario.env_ids import find_env, with_env
from merge_env.scenario.roads import require_agents
from merge_env.scenario.settings import FILTER_OPTIONS, FilterSettings, split_options
from train.learning.roads import PUBLIC_STEPS, public_tuning, training_on

QUICK_STEPS = 3_000_000  # enough for PPO to merge always and to pass OCBF

# docs/reference/training.md explains each.
_SHARED = {"action_time": 0.8, "failure_price": 15.0, "width": 64, "checkpoint_steps": 1_000_000}
_PPO = _SHARED | {
    "num_envs": 256,
    "n_steps": 16,
    "batch_size": 1024,
    "n_epochs": 4,
    "learning_rate": 4e-3,
    "gae_lambda": 0.8,
    "first_noise": 0.15,
    "last_noise": 0.04,
}
_TUNING: dict[str, dict[str, float]] = {
    "ppo": _PPO,
    "sac": _SHARED
    | {
        "num_envs": 64,
        "n_steps": 16,
        "batch_size": 256,
        "gradient_steps": 32,
        "buffer_size": 100_000,
        "learning_rate": 2e-3,
        "target_entropy": -2.0,
        "checkpoint_steps": 200_000,
    },
    "ppo-lagrangian": _PPO
    | {"cost_limit": 0.02, "multiplier_step": 0.2, "multiplier_p": 0.0, "multiplier_d": 0.0},
}
WAY_TUNING: dict[str, dict[str, float]] = {
    "projection": {},
    "penalty": {"correction_price": 1.0},
    "interval": {},
    "adaptive": {},
}
_CONTROL_TUNING: dict[str, dict[str, float]] = {
    "ego": {"validation_episodes": 256},
    "fleet": {"validation_episodes": 16, "time_price": 0.6, "entry_price": 3.0},
}
_STEPS = {"ppo": 10_000_000, "sac": 2_000_000, "ppo-lagrangian": 10_000_000}
_COUNTS = {
    "width": (1, 4096),
    "checkpoint_steps": (1, MAX_TRAINING_STEPS),
    "validation_episodes": (1, MAX_EPISODES),
    "num_envs": (1, MAX_ENVS),
    "n_steps": (2, 100_000),
    "batch_size": (2, 1_000_000),
    "n_epochs": (1, 1000),
    "copies": (1, 1000),
    "gradient_steps": (1, 100_000),
    "buffer_size": (1, 10_000_000),
}
_NUMBERS = {
    "action_time": (0, 10),
    "learning_rate": (1e-9, 1),
    "gae_lambda": (0, 1),
    "first_noise": (1e-4, 2),
    "last_noise": (1e-4, 2),
    "target_entropy": (-20, 0.69),  # the uniform distribution has ln 2
    "cost_limit": (0, 1e6),
    "limit_share": (0.01, 1),
    "multiplier_step": (0, 1000),
    "multiplier_p": (0, 1000),
    "multiplier_d": (0, 1000),
    "correction_price": (0, 1e6),
    "failure_price": (0, 1e6),
    "time_price": (0, 1000),
    "entry_price": (0, 1000),
    "others_share": (0, 1000),
}
_MAX_ROLLOUT = 10_000_000  # decisions; each takes about 150 bytes

HOOKS = ("safety_filter", "observation", "reward", "cost")
ALGORITHMS = tuple(_TUNING)


def usual_mode(algo: str) -> str | None:
    """The Lagrangian stands for safe learning without a filter."""
    return None if algo == "ppo-lagrangian" else "guaranteed"


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """Checked when built, with every default filled in.

    env: an id such as "SafeFreewayMerge-v1", whose defaults it takes, and `env_options` those
        that it changes. With held actions, the learner gets the env's own reward and decisions.
    other_scenarios: each episode draws one from these and `scenario`, and a fleet's seats are
        split among them. `scenario` sets the scale of the learner's inputs and rewards.
    mode: the filter's. "auto" is the env's, or else "guaranteed", or none for the Lagrangian.
    filter: the filter's other keywords.
    steps: of the env. Training ends with the update that reaches them.
    intervention_penalty: taken from the reward of each step in which the filter intervenes.
    way: how the learner meets the filter; see docs/reference/training.md.
    tuning: hyperparameters that replace the tuned ones.
    safety_filter, observation, reward, cost: as an env takes them; see docs/reference/hooks.md.
    """

    algo: str = "ppo"
    control: str = "ego"
    scenario: Any = None  # whatever `make_scenario` takes; a `Scenario` once built
    other_scenarios: Any = ()
    mode: str | None = "auto"
    filter: Mapping[str, Any] = field(default_factory=dict)
    steps: Any = None  # None is the algorithm's tuned budget
    seed: int = 0
    intervention_penalty: float = 0.0
    way: str = "projection"
    tuning: Mapping[str, Any] = field(default_factory=dict)
    safety_filter: Any = None
    observation: Any = None
    reward: Any = None
    cost: Any = None
    env: str | None = None
    env_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_names("algorithm", [self.algo], ALGORITHMS)
        check_names("control", [self.control], _CONTROL_TUNING)
        check_names("way", [self.way], WAY_TUNING)
        check_names("filter option", self.filter, set(FILTER_OPTIONS) - {"mode"})
        options = dict(self.filter)
        if (hook := options.pop("safety_filter", None)) is not None:
            if self.safety_filter is not None:
                raise InputError("safety_filter is given twice.")
            vars(self).update(safety_filter=hook)
        keywords = self._follow_env()  # the defaults depend on the scenario
        usual = keywords.get("mode", "guaranteed") if self.env else usual_mode(self.algo)
        usual = usual if self.safety_filter is None else None
        steps = self._usual_steps() if self.steps is None else self.steps
        penalty = check_number("intervention_penalty", self.intervention_penalty, 0, 1e6)
        vars(self).update(steps=check_count("steps", steps, high=MAX_TRAINING_STEPS))
        vars(self).update(
            mode=usual if self.mode == "auto" else self.mode,
            filter=options,
            seed=check_count("seed", self.seed, low=0),
            intervention_penalty=penalty,
            tuning=self._full_tuning(),
        )
        filtered = self.filter_settings.filtered
        for scenario in self.other_scenarios:
            split_options(scenario, self.filter_options)
        if self.control == "fleet":
            for scenario in self.scenarios:
                require_agents(scenario, "A fleet")
            if self.tuning["num_envs"] < len(self.scenarios):
                raise InputError("A fleet needs a seat in each scenario. Raise num_envs.")
        if penalty and not filtered:
            raise InputError("intervention_penalty needs a filter, and this run has none.")
        if self.way != "projection" and not filtered:
            raise InputError(f"The way {self.way} needs a filter, and this run has none.")
        if self.maps_actions:
            self.filter_settings.require_compiled(f"The way {self.way}")
        if self.maps_actions and self.observation is not None:
            raise InputError(f"The way {self.way} needs the built-in observation.")
        if self.maps_actions and self.other_scenarios:
            raise InputError(f"The way {self.way} trains in one scenario. Give one.")
        if self.maps_actions and self.terms:
            raise InputError(f"The way {self.way} needs a new action in every step: leave out env.")
        if self.cost is not None and self.terms.get("cost_form") != "parts":
            raise InputError('A cost of your own needs env="SafeFreewayMerge-v1" (--env).')
        if self.tuning["num_envs"] % self.tuning.get("copies", 1):
            raise InputError("num_envs must be a multiple of copies.")

    def _follow_env(self) -> dict[str, Any]:
        """Build the scenarios. Returns the env's keywords."""
        preset, keywords = with_env(self.env, self.scenario, self.env_options)
        fields = {name: keywords[name] for name in keywords.keys() & KEYWORDS}
        vars(self).update(
            env=self.env and find_env(self.env).id,
            scenario=make_scenario(preset, **fields),
            other_scenarios=tuple(make_scenario(one, **fields) for one in self.other_scenarios),
            observation=self.observation or keywords.get("observation"),
        )
        return keywords

    @property
    def terms(self) -> dict[str, Any]:
        """How the env reads and scores actions; empty where the learner shapes them itself."""
        keywords = with_env(self.env, None, self.env_options)[1]
        others = (*KEYWORDS, "mode", "observation")
        return {name: value for name, value in keywords.items() if name not in others}

    def _usual_steps(self) -> int:
        if self.terms:
            return PUBLIC_STEPS[self.algo]
        if self.algo != "sac" and (steps := training_on(self.scenario).ppo_steps):
            return steps[self.control]
        return _STEPS[self.algo]

    def _full_tuning(self) -> dict[str, float]:
        defaults = _TUNING[self.algo] | _CONTROL_TUNING[self.control] | WAY_TUNING[self.way]
        road = training_on(self.scenario)
        defaults |= road.tuning
        defaults |= {} if self.algo == "sac" else road.ppo_tuning
        defaults |= road.control_tuning.get(self.control, {})
        if self.terms:
            defaults = public_tuning(defaults, self.algo, self.control, self.steps)
        check_names(f"hyperparameter of {self.control} {self.algo}", self.tuning, defaults)
        tuning = {
            name: check_count(name, value, *_COUNTS[name])
            if name in _COUNTS
            else check_number(name, value, *_NUMBERS[name])
            for name, value in {**defaults, **self.tuning}.items()
        }
        check_number("num_envs × n_steps", tuning["num_envs"] * tuning["n_steps"], 0, _MAX_ROLLOUT)
        return tuning

    def among(self, driver_model: Any) -> Self:
        """With that model in each scenario, if there is one. A stored run has only its name."""
        if driver_model is None:
            return self
        first, *others = (make_scenario(one, driver_model=driver_model) for one in self.scenarios)
        return dataclasses.replace(self, scenario=first, other_scenarios=others)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return (self.scenario, *self.other_scenarios)

    @property
    def filter_options(self) -> dict[str, Any]:
        """All the filter's keywords."""
        return {"mode": self.mode, "safety_filter": self.safety_filter, **self.filter}

    @property
    def filter_settings(self) -> FilterSettings:
        return split_options(self.scenario, self.filter_options)[1]

    @property
    def maps_actions(self) -> bool:
        """Whether the network's output is something other than the env's action."""
        return self.way in ("interval", "adaptive")

    @property
    def hold(self) -> int:
        """The env's steps for which training holds one action."""
        return max(round(self.tuning.get("action_time", 0) / self.scenario.dt), 1)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values. A hook stands as its name, and a barrier as its text."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        copies = {"filter": dict(self.filter), "tuning": dict(self.tuning)}
        if self.filter.get("barriers"):
            copies["filter"]["barriers"] = list(map(str, self.filter["barriers"]))
        for kind in HOOKS:
            if (hook := fields.pop(kind)) is not None:
                fields[kind] = hook_name(hook)
        if fields.pop("env"):  # stored jobs are named by the other fields
            fields["env"], copies["env_options"] = self.env, dict(self.env_options)
        del fields["env_options"]
        if others := fields.pop("other_scenarios"):
            fields["other_scenarios"] = [scenario.to_dict() for scenario in others]
        return fields | copies | {"scenario": self.scenario.to_dict()}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        hooks = {kind: stored_hook(kind, fields[kind]) for kind in HOOKS if kind in fields}
        return cls(**{**fields, **hooks, "scenario": Scenario(**fields["scenario"])})
