"""Stable-Baselines3's models, and what they need from the env that trained them.

Nothing here imports the library: where there is a model, it is loaded already.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.errors import InputError
from merge_env.policy.interface import GIVE_WRAPPER, Interface, check_spaces
from merge_env.policy.trained import TrainedPolicy

# By name, the wrappers that change nothing for the policy, or only what the spaces show.
_HARMLESS = {
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics"),
    *("NormalizeReward", "RecordVideo", "RenderCollection", "HumanRendering", "ClipAction"),
    *("FlattenObservation", "DtypeObservation", "RescaleAction", "Monitor", "VecMonitor"),
    *("VecNormalize", "VecCheckNan", "VecVideoRecorder", "OCBFSafetyFilter", "RecordEpisodes"),
    *("CorrectionPenalty", "VecTransposeImage"),
}
_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.MaxAndSkipObservation)
_STEP_CHANGE = 0.02  # more than most columns change in one step
_CLIP = 10.0  # VecNormalize's default bound on what it gives
_NORMALIZE = (
    'Name the file that VecNormalize.save wrote: load_policy("model.zip", normalize="stats.pkl") '
    "in Python, or model.zip:normalize=stats.pkl in a command. If the observations were not "
    "normalised, write False in place of that file."
)


class Sb3Policy(TrainedPolicy):
    """A model, with the `VecNormalize` that it was trained on, or False if there was none."""

    def __init__(self, model: Any, normalize: Any = None) -> None:
        super().__init__(getattr(model, "trained_for", {}), getattr(model, "other_scenarios", ()))
        self.model, self.normalize = model, normalize

    def choose_hooks(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return dict(given)

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        prepare = prepare_inputs(self, Interface.of(self.scenario))
        actions, state = self.model.predict(prepare(observations), deterministic=True)
        if state is not None:
            raise InputError("This policy has a memory. Call predict(observation, state) instead.")
        return actions

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        **keywords: Any,
    ) -> tuple[NDArray[np.float32], Any]:
        """The model's own, on observations that are not yet normalised."""
        seen = observation if isinstance(observation, dict) else np.asarray(observation)
        if statistics := _statistics(self):
            seen = statistics.normalize_obs(seen)
        return self.model.predict(seen, state, episode_start, deterministic, **keywords)


def is_a(thing: Any, module: str, name: str) -> bool:
    """Whether it is an instance of that class of `stable_baselines3.common`."""
    loaded = sys.modules.get(f"stable_baselines3.common.{module}")
    return loaded is not None and isinstance(thing, getattr(loaded, name))


def is_sb3(policy: Any) -> bool:
    return is_a(policy, "base_class", "BaseAlgorithm") or is_a(policy, "policies", "BasePolicy")


def layers(env: Any) -> Iterator[Any]:
    """The wrappers of an env or a `VecEnv`, from the outside in, as far as they are here."""
    while is_a(env, "vec_env", "VecEnvWrapper"):
        yield env
        env = env.venv
    if is_a(env, "vec_env", "DummyVecEnv"):
        env = env.envs[0]
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def prepare_inputs(policy: Sb3Policy, interface: Interface) -> Callable[[Any], Any]:
    """From the interface's observations to the model's. Refuses if anything is missing between."""
    model = policy.model
    if any("Maskable" in kind.__name__ for kind in type(model).__mro__) and not interface.masked:
        raise InputError(
            'A maskable model needs its masks. The env has them with action="meta". A wrapper '
            "with other actions needs an action_masks() method of its own."
        )
    check_spaces(model, interface)
    if interface.normalized:
        if policy.normalize:
            raise InputError("The wrapper has a VecNormalize already. Leave out normalize.")
        return lambda observations: observations
    statistics = _statistics(policy)
    if not interface.wrapped:
        _check_no_wrappers(model, normalized=bool(statistics))
    if not statistics:
        return lambda observations: observations
    if statistics.observation_space.shape != interface.observation_space.shape:
        raise InputError(
            f"The VecNormalize is for observations of shape {statistics.observation_space.shape}, "
            f"and the model takes {interface.observation_space.shape}. If it lay inside another "
            "wrapper, load it at that place in your wrapper function, and leave out normalize."
        )
    return statistics.normalize_obs


def _statistics(policy: Sb3Policy) -> Any:
    """The model's `VecNormalize`, if it has one. Its `normalize_obs` does not update it."""
    if policy.normalize is not None:
        return policy.normalize
    if attached := getattr(policy.model, "_vec_normalize_env", None):
        return attached
    _check_not_normalized(policy.model)
    return None


def _check_not_normalized(model: Any) -> None:
    """Judged by the last observations of training, which a model keeps as seen and as they came.

    The second may be from an earlier step. An on-policy model has them only under `VecNormalize`,
    though that may have normalised the rewards alone. Evidence refuses, and a guess only warns.
    """
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if raw is None or (seen is None and hasattr(model, "replay_buffer_class")):
        return
    space = model.observation_space
    # Loading it with an env drops what it saw.
    if seen is None or (_outside(seen, space) and not _outside(raw, space)):
        raise InputError(f"The model seems to have been trained on VecNormalize. {_NORMALIZE}")
    seen, raw = _flat(seen), _flat(raw)
    # Its env has no VecNormalize, a flag came through unchanged, or a value escaped the clipping.
    plain = model.env is not None or (seen == 1).any() or abs(seen).max() > _CLIP
    if not plain and raw.any() and np.median(abs(seen - raw)[raw != 0]) > _STEP_CHANGE:
        message = "The model may have been trained on VecNormalize, and then this score is wrong."
        warnings.warn(f"{message} {_NORMALIZE}", stacklevel=2)


def _outside(observations: Any, space: Any) -> bool:
    if not isinstance(space, gym.spaces.Box):
        return False
    return bool(((observations < space.low) | (observations > space.high)).any())


def _flat(observations: Any) -> Any:
    if isinstance(observations, dict):
        return np.concatenate([np.ravel(observations[key]) for key in sorted(observations)])
    return np.ravel(observations).astype(float)


def _check_no_wrappers(model: Any, normalized: bool) -> None:
    """Look for wrappers that leave the spaces as they were."""
    env = getattr(model, "env", None)
    found = [
        layer
        for layer in layers(env)
        if type(layer).__name__ not in _HARMLESS and not isinstance(layer, gym.RewardWrapper)
    ]
    changing = [type(layer).__name__ for layer in found if isinstance(layer, _CHANGING)]
    inner: Any = getattr(env, "unwrapped", None)
    if is_a(inner, "vec_env", "SubprocVecEnv"):
        kinds = () if inner.closed else _CHANGING
        changing += [kind.__name__ for kind in kinds if inner.env_is_wrapped(kind, 0)[0]]
    remedy = f"{GIVE_WRAPPER} If it needs none, give a function that returns the env as it is."
    if changing:
        raise InputError(f"The model was trained through {changing[0]}. {remedy}")
    seen = getattr(model, "_last_original_obs" if normalized else "_last_obs", None)
    if seen is not None and _outside(seen, model.observation_space):
        raise InputError(f"In training the model saw values that this env never gives. {remedy}")
    if found:
        warnings.warn(
            f"The model was trained through {type(found[0]).__name__}. If that changes "
            f"observations or actions, this score is wrong. {remedy}",
            stacklevel=2,
        )
