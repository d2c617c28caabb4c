"""An env's keywords: what they ask for, and the attributes and the spec that tell of them."""

import dataclasses
import enum
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from merge_env.backends.base import SimulatorLike, find_simulator
from merge_env.batch.hooked_episodes import HookedEpisodes
from merge_env.batch.task import TASK_OPTIONS, Task
from merge_env.envs.viewer import Viewer
from merge_env.errors import InputError, check_names
from merge_env.scenario import FIELDS, KEYWORDS, PRESETS, Scenario, ScenarioLike, make_scenario
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.settings import FILTER_OPTIONS, FilterSettings, split_options

Scenarios: TypeAlias = ScenarioLike | Sequence[ScenarioLike]

_LASTING = ("gate", "driver_model")  # like the filter and the other hooks, they stay with an env
_VECTOR_ONLY = "is for the native env of gym.make_vec"
_MISPLACED = {
    "autoreset_mode": (
        f'{_VECTOR_ONLY}. With vectorization_mode="sync" or "async", put it into vector_kwargs'
    ),
    "num_threads": f"{_VECTOR_ONLY}, and for make_sb3_env",
    "simulator": "is for gym.make, gym.make_vec, make_sb3_env and evaluate",
    "vectorization_mode": "is for gym.make_vec",
    "max_episode_steps": "does not apply here; max_time bounds each trip",
}


class UnexpectedKeywordError(InputError, TypeError):
    """TorchRL offers keywords of its own, and tries again without them after a `TypeError`."""


class Options:
    """The keywords of an env with a filter, or of one without."""

    def __init__(
        self, given: Scenarios, options: Mapping[str, Any], filtered: bool, simulator: SimulatorLike
    ) -> None:
        self.simulator = find_simulator(simulator, for_env=True)
        for name in options:
            if name in ("frameskip", "from_pixels"):
                raise UnexpectedKeywordError(
                    f"The env got an unexpected keyword argument {name!r}."
                )
            if name in _MISPLACED:
                raise InputError(f"{name} {_MISPLACED[name]}.")
            if name in FILTER_OPTIONS and name != "safety_filter" and not filtered:
                raise InputError(
                    f"{name} is an option of the filter, and this env has none. "
                    'Use the id that starts with "Safe", such as "SafeMerge-v1".'
                )
        filtering = FILTER_OPTIONS if filtered else ("safety_filter",)
        known = (*KEYWORDS, *filtering, *TASK_OPTIONS)
        check_names("option" if filtered else "scenario field", options, known)
        self.fields, self._filter, task = (
            {name: value for name, value in options.items() if name in names}
            for names in (KEYWORDS, filtering, TASK_OPTIONS)
        )
        if not filtered:
            self._filter["mode"] = None
        self.settings, self.task = FilterSettings.of(self._filter), Task(**task)
        # Those that the env is built with. The keywords replace their fields.
        self.scenarios = tuple(self._build(one, self.fields) for one in _listed(given))

    def later_scenarios(self, given: Scenarios) -> tuple[Scenario, ...]:
        """The keywords still apply to a preset or a file. Anything else is taken whole."""
        return tuple(map(self._build_later, _listed(given)))

    def _build_later(self, given: ScenarioLike) -> Scenario:
        if isinstance(given, Mapping):
            self._check_dict(given)
        if isinstance(given, Scenario | Mapping) or not self.fields:
            return self._build(given, {k: v for k, v in self.fields.items() if k in _LASTING})
        built, usual = self._build(given, self.fields), Scenario()
        try:
            own = make_scenario(given)
        except InputError:  # a file may be valid only together with the keywords
            return built
        for name in self.fields.keys() & FIELDS:
            if getattr(own, name) not in (getattr(usual, name), getattr(built, name)):
                warnings.warn(
                    f"The env's keyword {name} replaces the {name} of the scenario {given!r}. "
                    "To take a scenario whole, pass it through merge_env.make_scenario.",
                    stacklevel=2,
                )
        return built

    def _check_dict(self, given: Mapping[str, Any]) -> None:
        """A dict looks like a change to the env's scenario, and is none."""
        first, usual = self.scenarios[0], Scenario()
        left_out = (name for name in FIELDS if name not in given and name not in _LASTING)
        if not (lost := [n for n in left_out if getattr(first, n) != getattr(usual, n)]):
            return
        message = (
            "A dict of fields starts from the default preset, not from this env's scenario, so it "
            f"would also reset {', '.join(lost[:3])}{' and more' if lost[3:] else ''}. To change "
            "some fields, pass merge_env.make_scenario(env.unwrapped.scenario, **fields)."
        )
        if "road" in lost or (first.imperfect and not given.keys() & IMPERFECT):
            raise InputError(message)
        warnings.warn(message, stacklevel=2)

    def _build(self, given: ScenarioLike, fields: dict[str, Any]) -> Scenario:
        return self.simulator.fit(split_options(given, fields | self._filter)[0])


def _listed(given: Scenarios) -> list[ScenarioLike]:
    many: Any = given if isinstance(given, list | tuple) else [given]
    if not many:
        raise InputError("The list of scenarios is empty.")
    return list(many)


CHANGE_SCENARIO = 'Call set_scenario(...) or reset(options={"scenario": ...}).'
_LONGEST_LISTED_REPLAY = 100_000  # rows; Gymnasium copies a spec for every wrapper


class Fixed:
    """An attribute that is set once. Without a `__get__`, it reads as fast as any other."""

    def __init__(self, remedy: str = "Build another env.") -> None:
        self._remedy = remedy

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, env: Any, value: Any) -> None:
        if vars(env).setdefault(self._name, value) != value:
            raise InputError(f"Assigning to {self._name} would change nothing. {self._remedy}")


class Configured:
    """What every env tells of its keywords."""

    _MORE_COLUMNS: tuple[str, ...] = ()  # after the task's
    metadata: dict[str, Any]

    mode: Any = Fixed()
    safety_filter: Any = Fixed()
    decision_time: Any = Fixed()  # None for one step of `dt`
    cost_limit: Any = Fixed()
    observation_columns: Any = Fixed()

    def _configure(self, options: Options, render_mode: str | None) -> None:
        """Once the env's batch has fitted the task."""
        settings, task, first = options.settings, options.task, options.scenarios[0]
        self._options, self._viewer = options, Viewer(render_mode)
        self.mode, self.safety_filter = settings.mode, settings.safety_filter
        self.decision_time, self.cost_limit = task.terms.get("decision_time"), task.cost_limit
        self.observation_columns = (own := task.columns(first)) and (*own, *self._MORE_COLUMNS)
        self.metadata = self.metadata | {"render_fps": 1 / (task.steps * first.dt)}

    def _set_render_mode(self, render_mode: str | None) -> None:
        old, self._viewer = self._viewer, Viewer(render_mode)
        old.close()

    render_mode: Any = property(lambda env: env._viewer.render_mode, _set_render_mode)


class EgoEnv(Configured):
    """What the single env and the native vector env share."""

    _HAS_FILTER: bool
    _seeded = False  # if not, the next reset without a seed takes one from `np_random`
    uniform_infos: Any = Fixed()

    def _open(self, options: Options, render_mode: str | None, *batch: Any) -> None:
        """`batch` are the number of envs, that of threads, and whether they take scenes."""
        given = options.task, options.scenarios, options.settings
        self._mixture = HookedEpisodes(*given, *batch, options.simulator.episodes)
        self._configure(options, render_mode)

    @property
    def starved_episodes(self) -> int:
        """How many episodes resets have passed over, because their ego never entered the road."""
        return self._mixture.starved

    def _set_spec(self, spec: EnvSpec | None) -> None:
        vars(self)["spec"] = spec and _portable(spec, self._options.scenarios)

    def _set_np_random(self, rng: np.random.Generator) -> None:
        self._np_random: Any = rng
        self._np_random_seed: Any = -1
        self._seeded = False

    spec: Any = property(lambda env: vars(env).get("spec"), _set_spec)
    np_random: Any = property(gym.Env.np_random.fget, _set_np_random)  # type: ignore[attr-defined]


def _portable(spec: EnvSpec, scenarios: Sequence[Scenario]) -> EnvSpec:
    """A spec in JSON values, from which the env can be rebuilt without the user's files.

    `scenarios` are those that its keywords gave.
    """
    kwargs = {name: _plain(value) for name, value in spec.kwargs.items()}
    given = kwargs.get("scenario")
    names = given if isinstance(given, list | tuple) else [given]
    presets = all(name is None or (isinstance(name, str) and name in PRESETS) for name in names)
    rows = sum(len(scenario.arrivals or ()) for scenario in scenarios)
    if (rows or not presets) and rows <= _LONGEST_LISTED_REPLAY:
        fields = [scenario.to_dict() for scenario in scenarios]
        for own, scenario in zip(fields, scenarios, strict=True):
            if "driver_model" in own:  # the function stays, as any hook does
                own["driver_model"] = scenario.driver_model
        kwargs = {name: value for name, value in kwargs.items() if name not in FIELDS}
        kwargs["scenario"] = fields if names is given else fields[0]
        # They are in the scenarios already, but they also apply to those that come later.
        kwargs |= {name: value for name, value in fields[0].items() if name in spec.kwargs}
    return dataclasses.replace(spec, kwargs=kwargs)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return dict(value) if isinstance(value, Mapping) else value
