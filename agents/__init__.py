"""Baselines and trained policies. `make(name)` builds one, and `names()` lists them."""

import functools
import importlib
import inspect
from typing import Any

from merge_env.errors import check_names
from merge_env.scenario import ScenarioLike, make_scenario

__all__ = ["make", "names"]

# Each is a module of this package with a function `make(scenario, **options)`, except that
# those which begin with `ppo` are policy files in shipped/.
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
    "ppo",  # trained as the ego
    "ppo_fleet",  # trained to drive a fleet
    "oc_or_ocbf",
    "mpc",
    "keep_turn",
    "idm",
    "gap_seeker",
    "clairvoyant",
    "ppo_onramp",  # from an imitation of gap_seeker, as the ego at both densities
    "ppo_onramp_fleet",  # a fleet among humans
    "ppo_freeway",  # from an imitation of gap_seeker, as the ego
    "ppo_freeway_fleet",  # from an imitation of OCBF, as a fleet at every share
    "keyboard",
)


def names() -> list[str]:
    """The names that `make` knows."""
    return list(_NAMES)


def make(name: str, scenario: ScenarioLike = None, **options: Any) -> Any:
    """The agent of that name; docs/reference/agents.md lists each one's options."""
    check_names("agent", [name], _NAMES)
    if name.startswith("ppo"):
        build: Any = functools.partial(importlib.import_module(f"{__name__}.shipped").make, name)
    else:
        build = importlib.import_module(f"{__name__}.{name}").make
    known = list(inspect.signature(build).parameters)[1:]
    check_names(f"option of {name}", options, known)
    if scenario is not None:  # a recording has its own road
        from merge_env.backends.base import Simulator

        scenario = Simulator().fit(make_scenario(scenario))
    return build(scenario, **options)
