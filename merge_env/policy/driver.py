"""Any policy as one function that drives a changing batch of vehicles, in any simulator."""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, flatten
from gymnasium.vector.utils import concatenate, create_empty_array
from numpy.typing import ArrayLike, NDArray

from merge_env.batch.task import Task
from merge_env.errors import InputError
from merge_env.hooks.selection import Selection
from merge_env.policy.actors import Memory, make_actor
from merge_env.policy.base import Policy
from merge_env.policy.interface import GIVE_ENV, GIVE_WRAPPER, Interface
from merge_env.policy.stand_in import Question, StandIn, Wrapper, look_through, start_trip
from merge_env.scenario import Scenario
from merge_env.scenario.fields import MODES

_MOST_QUESTIONS = 1000  # in one step of the env


@dataclass(frozen=True)
class Wrapped:
    """A policy with the hooks and wrappers that it was trained through.

    The wrappers run inside `context()`. `hooks` holds `observation` and `action` as envs take them.
    """

    policy: Any
    wrapper: Wrapper | None = None
    context: Callable[[], AbstractContextManager[Any]] = nullcontext
    hooks: Mapping[str, Any] = field(default_factory=dict)


def with_hooks(policy: Any, **hooks: Any) -> Any:
    """The policy, to be driven through those of the hooks that are not None and that it lacks."""
    if not (given := {name: hook for name, hook in hooks.items() if hook is not None}):
        return policy
    wrapped = policy if isinstance(policy, Wrapped) else Wrapped(policy)
    return replace(wrapped, hooks=given | dict(wrapped.hooks))


@dataclass
class _Vehicle:
    seed: int
    memory: Memory = field(default_factory=Memory)
    trip: Any = None  # the greenlet in which its wrappers run
    env: Any = None  # the `StandIn` inside them


class Driver:
    """Call it at every step with all the vehicles that are under way, in any order.

    A vehicle's trip starts in the first batch that holds it, and ends in the first that does not.
    The policy's state and its wrappers live that long. `mode` is that of the env's filter, or the
    name of its `safety_filter`.
    """

    def __init__(
        self,
        policy: Any,
        scenario: Scenario,
        wrapper: Wrapper | None = None,
        mode: str | None = "guaranteed",
    ) -> None:
        self._context: Callable[[], AbstractContextManager[Any]] = nullcontext
        hooks: Mapping[str, Any] = {}
        if isinstance(policy, Wrapped):
            if wrapper is not None and policy.wrapper is not None:
                raise InputError("This policy has a wrapper already.")
            wrapper, self._context, hooks = policy.wrapper or wrapper, policy.context, policy.hooks
            policy = policy.policy
        if isinstance(policy, Policy | str):
            hooks = {} if isinstance(policy, str) else policy.choose_hooks(hooks)
        self.task, self._scenario, self._mode = Task(**hooks).fit([scenario]), scenario, mode
        if isinstance(policy, Policy) and mode not in MODES:
            policy = policy.without_filter()
        self._wrapper = wrapper
        # Another task here makes an agent that gives the core's actions act through that one's.
        self.holder = self.task
        self._inner = self._outer = Interface.of(scenario, self.task)
        if wrapper is not None:
            with self._context():
                self._outer = look_through(wrapper, self._inner)
        self._actor = make_actor(policy, self._outer)
        self._vehicles: dict[tuple[int, int], _Vehicle] = {}

    def __call__(
        self,
        observations: NDArray[np.float32],
        seeds: ArrayLike,
        ids: ArrayLike = 0,
        selection: Selection | None = None,
    ) -> NDArray[np.float64]:
        """The env's action for each row.

        A vehicle is known by its episode's seed and its id there. An ego needs no id. The hooks of
        a `task` read the vehicles of `selection`.
        """
        task = self.task
        if task and selection is None:
            raise ValueError("A policy with hooks needs the batch's selection.")
        seen = task.observe(selection) if selection and task.observation else observations
        masks = task.masks(selection, self._mode) if selection and task.action else None
        chosen = self._decide(seen, seeds, ids, masks)
        if self.holder is not task:  # rounded, as a dataset keeps them
            chosen = self.holder.as_own(chosen, self._scenario).astype(np.float32).astype(float)
        self.seen, self.chosen = seen, chosen  # for a dataset
        return task.controls(selection, chosen) if selection else chosen

    def _decide(self, seen: NDArray[Any], seeds: ArrayLike, ids: ArrayLike, masks: Any) -> Any:
        if self._wrapper is not None:
            with self._context():
                actions = self._through(
                    self._wrapper, seen, self._find(len(seen), seeds, ids), masks
                )
            return self.task.check(actions, len(seen), self._scenario)
        vehicles = self._find(len(seen), seeds, ids) if self._actor.remembers else []
        for vehicle, mask in zip(vehicles, () if masks is None else masks, strict=False):
            vehicle.memory.masks = mask.copy
        actions = self._ask(seen, vehicles)
        checked = self.task.check(actions, len(seen), self._scenario)
        if masks is None and np.asarray(actions).dtype.kind != "f" and abs(checked).max() > 1:
            warnings.warn(
                "The policy's actions are whole numbers beyond 1, which all mean full throttle or "
                f"full braking. Are they indices? {GIVE_WRAPPER}",
                stacklevel=1,
            )
        return checked

    def _find(self, rows: int, seeds: ArrayLike, ids: ArrayLike) -> list[_Vehicle]:
        keys = zip(*(np.broadcast_to(part, rows).tolist() for part in (seeds, ids)), strict=True)
        self._vehicles = {key: self._vehicles.get(key) or _Vehicle(sum(key)) for key in keys}
        if len(self._vehicles) != rows:
            raise ValueError("Two rows of a batch have the same seed and id.")
        return list(self._vehicles.values())

    def _ask(self, observations: Any, vehicles: list[_Vehicle]) -> Any:
        try:
            actions = self._actor.act(observations, [vehicle.memory for vehicle in vehicles])
        except (ValueError, IndexError, RuntimeError) as error:  # as NumPy and torch raise them
            width = (self._outer.observation_space.shape or (0,))[-1]
            if not re.search(rf"(size |from |x|,\s?){width}\b(?!\.\d)", str(error)):
                raise
            raise InputError(
                f"The policy failed on observations of {width} columns: {error}. {GIVE_ENV}"
            ) from error
        for vehicle in vehicles:
            vehicle.memory.fresh = False
        return actions

    def _through(
        self, wrapper: Wrapper, observations: NDArray[Any], vehicles: list[_Vehicle], masks: Any
    ) -> NDArray[np.float64]:
        waits: list[Any] = []
        for k, (vehicle, row) in enumerate(zip(vehicles, observations, strict=True)):
            vehicle.env = vehicle.env or StandIn(self._inner, row.copy())
            vehicle.env.masks = None if masks is None else masks[k]
            if vehicle.trip is None:
                vehicle.trip, wait = start_trip(wrapper, vehicle.env, vehicle.seed)
            else:
                wait = vehicle.trip.switch(row.copy())
            waits.append(wait)
        for _ in range(_MOST_QUESTIONS):
            asked = {k: w.observation for k, w in enumerate(waits) if isinstance(w, Question)}
            if not asked:
                return np.array(waits)
            for k in asked:
                vehicles[k].memory.masks = waits[k].masks
            answers = self._answer(list(asked.values()), [vehicles[k] for k in asked])
            for k, action in zip(asked, answers, strict=True):
                waits[k] = vehicles[k].trip.switch(action)
        raise InputError("The wrapper's step() never steps the env inside it.")

    def _answer(self, seen: list[Any], vehicles: list[_Vehicle]) -> NDArray[Any]:
        """The policy's actions on what the wrappers show, each in their action space's shape."""
        _, space, action_space, *_ = self._outer
        try:
            empty: Any = create_empty_array(space, len(seen), np.empty)
            batch = concatenate(space, seen, empty)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The wrapper's observations do not fit its observation_space: {error}"
            ) from error
        flat: Any = (
            batch if isinstance(batch, np.ndarray) else [flatten(space, one) for one in seen]
        )
        if np.isnan(flat).any():
            raise InputError(
                "The wrapper's observation has a NaN. Under wrapper= the reward is NaN: a policy "
                'that observes it needs a loop of your own, over evaluate("ocbf").seeds.'
            )
        actions = np.array(self._ask(batch, vehicles))
        shape = (len(seen), *(action_space.shape or ()))
        if actions.size != np.prod(shape):
            raise InputError(f"Expected actions of shape {shape}, got shape {actions.shape}.")
        actions = actions.reshape(shape)
        if isinstance(action_space, Discrete):
            for action in np.unique(actions):
                if action not in action_space.start + np.arange(action_space.n):
                    raise InputError(f"The wrapper takes actions in {action_space}, got {action}.")
            return actions.astype(action_space.dtype)
        return actions


def as_function(policy: Any, scenario: Scenario) -> Callable[[NDArray[np.float32]], Any]:
    """A policy without a memory, as a function from a batch of observations to one of actions."""
    actor = make_actor(policy, Interface.of(scenario))

    def act(observations: NDArray[np.float32]) -> Any:
        memories = [Memory() for _ in np.atleast_2d(observations)] if actor.remembers else []
        actions = actor.act(observations, memories)
        if any(memory.state is not None or memory.policy is not None for memory in memories):
            raise InputError("This policy has a memory, which a function would lose. Use evaluate.")
        return actions

    return act
