"""An env's id as a name for its keywords, which every tool takes as `env=`."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from merge_env.errors import check_names
from merge_env.scenario.fields import ScenarioLike

COST_LIMIT = 0.3  # for the mean cost of a trip, with cost_form="parts"


def find_env(env_id: str) -> EnvSpec:
    ours = {
        name: spec
        for name, spec in gym.registry.items()
        if str(spec.vector_entry_point).startswith("merge_env.")
    }
    check_names("env id", [name := str(env_id).removeprefix("merge_env:")], ours)
    return ours[name]


def with_env(
    env_id: str | None, scenario: ScenarioLike, options: Mapping[str, Any]
) -> tuple[ScenarioLike, dict[str, Any]]:
    """A caller's scenario and keywords, with the id's for those that were left out."""
    if env_id is None:
        return scenario, dict(options)
    spec = find_env(env_id)
    usual = {name: value for name, value in spec.kwargs.items() if name != "uniform_infos"}
    if "Safe" not in str(spec.vector_entry_point):
        usual["mode"] = None
    preset = usual.pop("scenario", None)
    return preset if scenario is None else scenario, usual | dict(options)
