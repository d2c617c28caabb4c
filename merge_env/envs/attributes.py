"""Attributes of an env that take effect when they are set, or else refuse."""

import dataclasses
import enum
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from merge_env.envs.options import Options
from merge_env.envs.viewer import Viewer
from merge_env.errors import InputError
from merge_env.scenario import FIELDS, PRESETS, Scenario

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


class PortableSpec:
    """An env's `spec`, made portable as it is set."""

    def __get__(self, env: Any, owner: type) -> EnvSpec | None:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        vars(env)["spec"] = spec and _portable(spec, env._options.scenarios)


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
