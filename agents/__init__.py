"""Baselines and trained policies. `make(name)` builds one, and `names()` lists them."""

import importlib
import inspect
from typing import Any

from merge_env.errors import check_names
from merge_env.scenario import ScenarioLike, make_scenario

__all__ = ["make", "names"]

# Each is a module of this package with a function `make(scenario, **options)`.
_NAMES = (
    "oc",
    "ocbf",
    "cbf",
    "cbf_fuel",
    "cbf_comfort",
    "human",
    "random",
    "full_throttle",
    "hostile",
    "constrained_oc",
    "ppo",
    "ppo_fleet",
    "oc_or_ocbf",
    "mpc",
    "keep_turn",
    "idm",
    "gap_seeker",
    "clairvoyant",
    "ppo_onramp",
    "ppo_onramp_fleet",
    "ppo_freeway",
    "ppo_freeway_fleet",
    "keyboard",
)


def names() -> list[str]:
    """The names that `make` knows."""
    return list(_NAMES)


def make(name: str, scenario: ScenarioLike = None, **options: Any) -> Any:
    """The agent of that name; docs/reference/agents.md lists each one's options."""
    check_names("agent", [name], _NAMES)
    build = importlib.import_module(f"{__name__}.{name}").make
    known = list(inspect.signature(build).parameters)[1:]
    check_names(f"option of {name}", options, known)
    if scenario is not None:  # a recording has its own road
        from merge_env.backends.base import Simulator

        scenario = Simulator().fit(make_scenario(scenario))
    return build(scenario, **options)
