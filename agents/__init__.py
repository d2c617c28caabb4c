"""Baselines and trained policies. `make(name)` builds one, and `names()` lists them."""

import functools
import inspect
import pkgutil
from typing import Any

from merge_env.errors import check_names
from merge_env.scenario import ScenarioLike, make_scenario

__all__ = ["make", "names"]

# What builds each, as `build(scenario, **options)`. None stands for a policy file in shipped/.
_BUILDERS = {
    "oc": "trackers:oc",
    "ocbf": "trackers:ocbf",
    "cbf": "trackers:cbf",
    "cbf_fuel": "fuel:cbf_fuel",
    "cbf_comfort": "fuel:cbf_comfort",
    "human": "human:HumanDrivers",
    "random": "simple:RandomPolicy",
    "full_throttle": "simple:FullThrottle",
    "hostile": "simple:Hostile",
    "constrained_oc": "constrained_oc:ConstrainedOptimum",
    "ppo": None,  # trained as the ego
    "ppo_fleet": None,  # trained to drive a fleet
    "oc_or_ocbf": "trackers:PlanOrOCBF",
    "mpc": "mpc:ModelPredictive",
    "keep_turn": "keep_turn:KeepTurn",
    "idm": "idm:IntelligentDriver",
    "gap_seeker": "gap_seeker:GapSeeker",
    "clairvoyant": "clairvoyant:Clairvoyant",
    "ppo_onramp": None,  # from an imitation of gap_seeker, as the ego at both densities
    "ppo_onramp_fleet": None,  # a fleet among humans
    "ppo_freeway": None,  # from an imitation of gap_seeker, as the ego
    "ppo_freeway_fleet": None,  # from an imitation of OCBF, as a fleet at every share
    "keyboard": "simple:Keyboard",
    "ppo_lagrangian": None,  # from random weights, on SafeFreewayMerge-v1
}


def names() -> list[str]:
    """The names that `make` knows."""
    return list(_BUILDERS)


def is_trained(name: str) -> bool:
    """Whether the agent of that name is a shipped policy file."""
    return _BUILDERS[name] is None


def make(name: str, scenario: ScenarioLike = None, **options: Any) -> Any:
    """The agent of that name; docs/reference/agents.md lists each one's options."""
    check_names("agent", [name], _BUILDERS)
    # It is imported only now, since some need a solver that is slow to load.
    build = pkgutil.resolve_name(f"{__name__}.{_BUILDERS[name] or 'shipped:make'}")
    if _BUILDERS[name] is None:
        build = functools.partial(build, name)
    known = list(inspect.signature(build).parameters)[1:]
    check_names(f"option of {name}", options, known)
    if scenario is not None:  # a recording has its own road
        from merge_env.backends.base import Simulator

        scenario = Simulator().fit(make_scenario(scenario))
    return build(scenario, **options)
