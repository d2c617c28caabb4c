"""Envs for libraries that come with an extra."""

from typing import TYPE_CHECKING, Any

from merge_env.checks import check_seed
from merge_env.envs.vector import MergeVectorEnv, SafeMergeVectorEnv
from merge_env.errors import check_names, import_extra
from merge_env.scenario import ScenarioLike

if TYPE_CHECKING:
    from merge_env.envs.parallel import MergeParallelEnv
    from merge_env.envs.sb3 import MergeVecEnv

_VECTOR_ENVS = {"SafeMerge-v0": SafeMergeVectorEnv, "Merge-v0": MergeVectorEnv}


def make_sb3_env(
    env_id: str = "SafeMerge-v0", num_envs: int = 1, seed: int | None = None, **options: Any
) -> "MergeVecEnv":
    """Compiled envs for Stable-Baselines3. Env i gets the seed `seed + i`.

    The keywords are those of `gym.make_vec(env_id)`.
    """
    env_id = str(env_id).removeprefix("merge_env:")
    check_names("env id", [env_id], _VECTOR_ENVS)
    import_extra("stable_baselines3", "train")
    from merge_env.envs.sb3 import MergeVecEnv

    venv = MergeVecEnv(_VECTOR_ENVS[env_id](num_envs, **options))
    if seed is not None:
        venv.seed(check_seed(seed))
    return venv


def parallel_env(
    scenario: ScenarioLike = None,
    *,
    vehicles: int | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> "MergeParallelEnv":
    """A PettingZoo env in which every vehicle is an agent.

    An episode starts on an empty road and has `vehicles` arrivals: 100 by default, or all of a
    replay. The other keywords are those of `gym.make("SafeMerge-v0")`.
    """
    import_extra("pettingzoo", "multiagent")
    from merge_env.envs.parallel import MergeParallelEnv

    return MergeParallelEnv(scenario, vehicles, render_mode, options)
