"""Opening a trained policy, in whichever form it was stored."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.envs.spaces import OBSERVATION_COLUMNS, action_space
from merge_env.errors import InputError, import_extra
from merge_env.files.reading import FilePath, file_error
from merge_env.policy.trained import NetworkPolicy, TrainedPolicy

RUN_POLICY = "policy.npz"  # its name in a run folder

# By the module of the zip's policy class. PPO also opens A2C's zips, and TD3 opens DDPG's.
_SB3_ALGORITHMS = {
    "stable_baselines3.common.policies": "PPO",
    "stable_baselines3.sac.policies": "SAC",
    "stable_baselines3.td3.policies": "TD3",
}
# Only training needs these. Schedules are pickled code, which breaks between Python versions, and
# a seed would reset the caller's random numbers.
_SB3_UNUSED = {
    "learning_rate": 0.0,
    "lr_schedule": None,
    "clip_range": 0.0,
    "buffer_size": 1,
    "seed": None,
}


def load_policy(path: FilePath) -> TrainedPolicy:
    """The policy in a run folder, a policy file or a Stable-Baselines3 zip.

    A zip needs the extra `train`, and holds pickles: open only those that you trust.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a policy, got {path!r:.80}.")
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        if not (file / RUN_POLICY).exists():
            cause = "it is no run folder, or its run has not reached a checkpoint"
            raise file_error(file, f"the folder has no {RUN_POLICY}: {cause}.")
        file /= RUN_POLICY
    module = _sb3_policy_module(file)
    return NetworkPolicy.load(file) if module is None else _Sb3Policy(_load_sb3(file, module))


class _Sb3Policy(TrainedPolicy):
    def __init__(self, model: Any) -> None:
        super().__init__(getattr(model, "trained_for", {}))
        self.model = model

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        return self.model.predict(observations, deterministic=True)[0]


def _sb3_policy_module(file: Path) -> str | None:
    """Where the policy class of a Stable-Baselines3 zip is from; None for any other file."""
    try:
        with zipfile.ZipFile(file) as archive:
            return str(json.loads(archive.read("data"))["policy_class"]["__module__"])
    except Exception:  # reading it as a policy file will name the fault
        return None


def _load_sb3(file: Path, module: str) -> Any:
    if module not in _SB3_ALGORITHMS:
        raise file_error(
            file,
            f"its policy comes from {module!r}, and only those of PPO, A2C, SAC, TD3 and DDPG "
            "open here. Load it in your own code, and pass the model.",
        )
    algorithm = getattr(import_extra("stable_baselines3", "train"), _SB3_ALGORITHMS[module])
    try:
        model = algorithm.load(file, device="cpu", custom_objects=_SB3_UNUSED)
    except Exception as error:  # zipfile, pickle and torch each have their own errors
        raise file_error(file, f"Stable-Baselines3 cannot load it: {error!r:.200}") from error
    shape, actions = model.observation_space.shape, model.action_space
    if shape != (len(OBSERVATION_COLUMNS),) or actions != action_space():
        raise file_error(
            file,
            f"it was trained on another env, with observations of shape {shape} "
            f"and actions in {actions}.",
        )
    return model
