"""What a policy will see and do, and whether it was made for that."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Space

from merge_env.batch.task import ACTING, Task
from merge_env.errors import InputError
from merge_env.scenario import Scenario

GIVE_ENV = (
    'Name the env that it was trained on, such as env="SafeFreewayMerge-v1" in Python or --env in '
    "a command, with the keywords that you gave it."
)
GIVE_WRAPPER = (
    "Give the wrappers that it was trained through, as a function from an env to the wrapped env: "
    "wrapper=wrap in Python, or POLICY:wrapper=FILE.py:wrap in a command. "
    "An observation= or action= that its env had is given in the same way."
)


class Interface(NamedTuple):
    """The env's spaces in a scenario, or those outside the user's wrappers."""

    scenario: Scenario
    observation_space: Space
    action_space: Space
    wrapped: bool = False
    normalized: bool = False  # a VecNormalize is among the wrappers
    masked: bool = False  # there is an `action_masks()` for its actions
    acting: Mapping[str, Any] = {}  # what the env's own actions mean, as in `Task.acting`

    @classmethod
    def of(cls, scenario: Scenario, task: Task | None = None) -> Self:
        task = Task() if task is None else task
        spaces = task.observation_space([scenario]), task.action_space(scenario)
        return cls(scenario, *spaces, masked=bool(task.action), acting=task.acting)


def check_spaces(policy: Any, interface: Interface) -> None:
    """Refuse a policy that declares other spaces than the interface has."""
    acting = getattr(getattr(policy, "action_space", None), "acting", None)
    if acting and acting != interface.acting:
        raise InputError(
            f"The policy was trained {acting_in_words(acting)}, and is scored "
            f"{acting_in_words(interface.acting)}. {GIVE_ENV}"
        )
    for kind, fits in (("observation", _resembles), ("action", _equals)):
        own, given = (getattr(one, f"{kind}_space", None) for one in (policy, interface))
        if isinstance(own, Space) and not fits(own, given):
            source = "the wrapped env" if interface.wrapped else "this env"
            its, ours = _in_words(own), _in_words(given)
            raise InputError(
                f"The policy was trained on another env or through wrappers: its {kind}s are "
                f"{its}, and {source} has {'other bounds' if its == ours else ours}. "
                f"{GIVE_ENV} {GIVE_WRAPPER}"
            )
    # Only a guess: a wrapper or a library may have copied the space without its attribute.
    if not acting and hasattr(policy, "action_space") and hasattr(interface.action_space, "acting"):
        warnings.warn(
            f"The policy is scored {acting_in_words(interface.acting)}. It may have been trained "
            f"{acting_in_words({})}, and then this score is wrong. {GIVE_ENV}",
            stacklevel=2,
        )


def acting_in_words(acting: Mapping[str, Any]) -> str:
    held = gym.spec("SafeFreewayMerge-v1").kwargs
    if acting == {name: held[name] for name in ACTING}:
        return "with the held actions of SafeFreewayMerge-v1"
    listed = ", ".join(f"{name}={value!r}" for name, value in acting.items())
    return f"with {listed or 'an action in every step, as on SafeFreewayMerge-v0'}"


def _equals(own: Space, given: Any) -> bool:
    if isinstance(own, Box) and isinstance(given, Box):
        same_size = own.low.size == given.low.size
        return same_size and np.allclose(_bounds(own), _bounds(given))
    return bool(own == given)


def _resembles(own: Space, given: Any) -> bool:
    """Whether two spaces differ no more than those of two scenarios.

    A scenario stretches some bounds. It moves none across 0 or to infinity, and leaves the flags.
    """
    if isinstance(own, Dict) and isinstance(given, Dict):
        return set(own) == set(given) and all(_resembles(own[key], given[key]) for key in own)
    if not (isinstance(own, Box) and isinstance(given, Box)):
        return bool(own == given)
    if own.dtype == given.dtype == np.uint8 and own.shape == (given.shape[-1], *given.shape[:-1]):
        return True  # Stable-Baselines3 moves a picture's channels to the front by itself
    if own.shape != given.shape:
        return False
    its, ours = _bounds(own), _bounds(given)
    flags = (ours == (0, 1)).all(axis=1)
    return (
        np.array_equal(np.sign(its), np.sign(ours))
        and np.array_equal(np.isfinite(its), np.isfinite(ours))
        and (not flags.any() or bool((its[flags] == (0, 1)).all(axis=1).any()))
    )


def _bounds(box: Box) -> Any:
    """A row (low, high) for each entry."""
    return np.column_stack([box.low.ravel(), box.high.ravel()]).astype(float)


def _in_words(space: Any) -> str:
    if isinstance(space, Box):
        return f"of shape {space.shape} in [{space.low.min():.3g}, {space.high.max():.3g}]"
    return f"{space!s:.60}"
