"""What the wrappers do when they are given many envs at once."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError


def require_one_env(wrapper: gym.Wrapper, env: Any) -> None:
    if not isinstance(env, gym.Env):
        name = type(wrapper).__name__
        raise InputError(
            f"{name} cannot wrap a {type(env).__name__}. Wrap each of its envs, as in "
            f'gym.make_vec(..., vectorization_mode="sync", wrappers=[{name}]).'
        )


class AlsoForVectors(gym.Wrapper):
    """Round a Gymnasium vector env, the class builds its `_VECTOR` instead."""

    _VECTOR: ClassVar[type["ReadsSteps"]]

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return cls._VECTOR(env, *arguments, **keywords)
        return super().__new__(cls)


class ReadsSteps(gym.vector.VectorWrapper):
    _found = False

    def read(self, infos: dict[str, Any], key: str, refusal: str) -> NDArray[Any]:
        """A row for each env, from the step that it took. One that only restarted has zeros."""
        # An env that restarts in the step that ends its episode reports that step in `final_info`.
        parts = [part for part in (infos, infos.get("final_info", {})) if key in part]
        self._found |= bool(parts)  # later, a step in which all restart may lack the key
        if not self._found:
            raise InputError(refusal)
        values = np.zeros_like(parts[0][key]) if parts else np.zeros(self.num_envs)
        for part in parts:
            rows = part.get(f"_{key}", slice(None))
            values[rows] = part[key][rows]
        return values
