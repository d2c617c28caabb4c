"""An env's keywords: the filter and the hooks that they ask for, and the scenarios."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from merge_env.backends.base import SimulatorLike, find_simulator
from merge_env.batch.task import TASK_OPTIONS, Task
from merge_env.errors import InputError, check_names
from merge_env.scenario import FIELDS, KEYWORDS, Scenario, ScenarioLike, make_scenario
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
