"""Envs for libraries that come with an extra."""

import pkgutil
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from merge_env.checks import check_seed
from merge_env.errors import InputError, import_extra
from merge_env.scenario import ScenarioLike
from merge_env.scenario.env_ids import find_env, with_env

if TYPE_CHECKING:
    from merge_env.envs.parallel import FleetEnv
    from merge_env.envs.sb3 import MergeVecEnv


def make_sb3_env(
    env_id: str = "SafeMerge-v0",
    num_envs: int = 1,
    seed: int | None = None,
    *,
    info_keys: Sequence[str] | None = None,
    **options: Any,
) -> "MergeVecEnv":
    """Compiled envs for Stable-Baselines3. Env i gets the seed `seed + i`.

    info_keys: those of -v1's keys that each step's infos hold beside `cost`. By default -v1 has
        all of them and -v0 has none. Fewer are quicker.

    The other keywords are those of `gym.make_vec(env_id)`.
    """
    spec = find_env(env_id)
    if "autoreset_mode" in options:
        raise InputError("Stable-Baselines3's envs restart in the same step; drop autoreset_mode.")
    import_extra("stable_baselines3", "train")
    from merge_env.envs.sb3 import MergeVecEnv

    options = {"max_episode_steps": spec.max_episode_steps} | spec.kwargs | options
    envs = pkgutil.resolve_name(str(spec.vector_entry_point))(num_envs, **options)
    venv = MergeVecEnv(envs, info_keys)
    if seed is not None:
        venv.seed(check_seed(seed))
    return venv


def parallel_env(
    scenario: ScenarioLike = None,
    *,
    env: str | None = None,
    vehicles: int | None = None,
    slots: int | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> "FleetEnv":
    """A PettingZoo env in which the agents drive every vehicle.

    env: an id such as "SafeFreewayMerge-v1", whose defaults it takes.
    vehicles: the arrivals of an episode, which starts on an empty road: 100, or all of a replay.
    slots: the number of agents, which are all present throughout and which the vehicles pass
        through. Without it each vehicle is an agent, from its entry to the end of its trip.

    The other keywords are those of `gym.make("SafeMerge-v1")`.
    """
    import_extra("pettingzoo", "multiagent")
    from merge_env.envs.parallel import MergeParallelEnv
    from merge_env.envs.slots import SlotEnv

    scenario, options = with_env(env, scenario, options)
    if slots is None:
        return MergeParallelEnv(scenario, vehicles, render_mode, options)
    return SlotEnv(slots, scenario, vehicles, render_mode, options)
