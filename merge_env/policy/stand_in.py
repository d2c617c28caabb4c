"""A user's own env wrappers, run for each vehicle of a batch.

Wrappers call `step` on the env inside them, while a simulator steps all its vehicles at once. So
each vehicle runs an ordinary loop in a greenlet, on a stand-in env whose `step` waits for the
simulator. That serves wrappers that stack, delay or repeat as well as those that only transform.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet
from numpy.typing import NDArray

from merge_env.checks import check_action
from merge_env.errors import InputError
from merge_env.policy.interface import Interface
from merge_env.policy.sb3 import is_a, layers

Wrapper = Callable[[gym.Env], Any]

_LIMITS = (
    "Under wrapper= an env has observations, spaces and its scenario, but no reward, info or true "
    "state. Leave out the wrappers that only change rewards, and choose the filter with mode. If "
    'the policy needs more, loop over gym.make yourself, with the seeds of evaluate("ocbf").seeds.'
)


class Question(NamedTuple):
    """A trip waits for the policy's action on this observation."""

    observation: Any
    masks: Callable[[], Any] | None


class _NoInfo(dict):
    """Refuses to be read, so that no wrapper takes a default for the env's value."""

    def __missing__(self, key: Any) -> Any:
        raise InputError(f"A wrapper reads info[{key!r}]. {_LIMITS}")

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key]

    def __contains__(self, key: Any) -> bool:
        if key in ("outcome", "episode") and not super().__contains__(key):  # only at a trip's end
            return False
        self[key]
        return True


class StandIn(gym.Env):
    """One vehicle's trip, as its wrappers see it. It never ends: the trip's greenlet is dropped."""

    def __init__(self, interface: Interface, first: NDArray[np.float32] | None = None) -> None:
        self.scenario, self.observation_space, self.action_space = interface[:3]
        self._first, self.masked = first, interface.masked
        self.masks: Any = None  # the driver renews them at every step

    def action_masks(self) -> NDArray[np.bool_]:
        if not self.masked:
            raise InputError('A wrapper reads the masks, which only action="meta" has.')
        return self.masks.copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self._first is None or options:
            raise InputError(
                "A wrapper resets the env by itself or with options, so its episodes would not be "
                "OCBF's. Leave that wrapper out."
            )
        super().reset(seed=seed)
        first, self._first = self._first, None
        return first, _NoInfo()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        checked = check_action(action, math.prod(self.action_space.shape or ()))
        return _wait(np.copy(checked)), math.nan, False, False, _NoInfo()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "num_envs":
            raise InputError(
                "The wrapper is given one Gymnasium env. Put it into a VecEnv first, as in "
                "lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 4)."
            )
        raise InputError(f"A wrapper reads the env's {name!r}. {_LIMITS}")


def look_through(wrapper: Wrapper, interface: Interface) -> Interface:
    """The interface outside the wrappers."""
    with _wrapped(wrapper, inner := StandIn(interface)) as env:
        normalized = any(is_a(layer, "vec_env", "VecNormalize") for layer in layers(env))
        if env.action_space.shape is None:
            raise InputError(
                f"Actions in {env.action_space!s:.60} do not form an array. "
                "Flatten them with gymnasium.wrappers.TransformAction."
            )
        spaces = env.observation_space, env.action_space
        masked = _masks_outside(env, inner) is not None
        return Interface(interface.scenario, *spaces, True, normalized, masked, interface.acting)


def _masks_outside(env: Any, inner: StandIn) -> Callable[[], Any] | None:
    """The outermost `action_masks`, as in training. The env's own fit only its own actions."""
    for layer in layers(env):
        if isinstance(layer, gym.Wrapper) and hasattr(layer, "action_masks"):
            return layer.action_masks
    return inner.action_masks if inner.masked and env.action_space == inner.action_space else None


def start_trip(wrapper: Wrapper, inner: StandIn, seed: int) -> tuple[greenlet, Question | NDArray]:
    """A trip, and what it waits with.

    Switch to it with the action for a `Question`, or with the next observation for an action.
    """
    trip = greenlet(_drive)
    return trip, trip.switch(wrapper, inner, seed)


def _drive(wrapper: Wrapper, inner: StandIn, seed: int) -> None:
    """A wrapper's rewards and early ends are ignored: the figures are those of the whole trip."""
    with _wrapped(wrapper, inner) as env:
        masks = _masks_outside(env, inner)
        if isinstance(env, gym.Env):
            observation, _ = env.reset(seed=seed)
            while True:
                observation = env.step(_wait(Question(observation, masks)))[0]
        env.seed(seed)
        batch = env.reset()
        while True:
            row = {k: v[0] for k, v in batch.items()} if isinstance(batch, dict) else batch[0]
            batch = env.step(np.array([_wait(Question(row, masks))]))[0]


def _wait(message: Question | NDArray) -> Any:
    parent = getcurrent().parent
    if parent is None:
        raise InputError("A wrapper steps the env while it is built. Leave that wrapper out.")
    return parent.switch(message)


@contextmanager
def _wrapped(wrapper: Wrapper, inner: StandIn) -> Iterator[Any]:
    if not callable(wrapper):
        raise InputError(f"wrapper must be a function from an env to an env, got {wrapper!r:.80}.")
    try:
        env = wrapper(inner)
    except InputError as error:
        if type(inner).__name__ not in str(error):
            raise
        raise InputError(f"A wrapper needs the env itself. {_LIMITS}") from error  # one of ours
    stack = list(layers(env))
    core = env
    if stack:
        core = stack[-1].env if isinstance(stack[-1], gym.Wrapper) else stack[-1].venv
    if is_a(core, "vec_env", "DummyVecEnv") and core.num_envs == 1:
        core = core.envs[0]
    if core is not inner:
        raise InputError(
            "wrapper must return the env that it is given, inside Gymnasium's wrappers or a "
            f"DummyVecEnv of one env with its wrappers. It returned {env!r:.80}."
        )
    for layer in stack:
        _freeze(layer)
    try:
        yield env
    finally:
        env.close()


def _freeze(layer: Any) -> None:
    """Every trip has new wrappers, so running statistics must come from training, and stay."""
    if is_a(layer, "vec_env", "VecNormalize"):
        layer.training, used, remedy = False, layer.norm_obs, "Build it with VecNormalize.load."
    elif isinstance(layer, gym.wrappers.NormalizeObservation):
        layer.update_running_mean, used = False, True
        remedy = "In your wrapper function, set its obs_rms to the one from training."
    else:
        return
    if used:
        parts = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
        if any(part.count < 1 and not part.mean.any() for part in parts):
            raise InputError(f"The wrapper's {type(layer).__name__} has no statistics. {remedy}")
