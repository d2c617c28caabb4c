"""Asking a policy for actions, with a memory of its own for each vehicle."""

import copy
import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from merge_env.errors import InputError
from merge_env.policy.base import PlanTracker, Policy
from merge_env.policy.interface import Interface, check_spaces
from merge_env.policy.sb3 import Sb3Policy, is_sb3, prepare_inputs


@dataclass
class Memory:
    """What a policy keeps about one vehicle's trip."""

    fresh: bool = True  # the policy has not been asked about it yet
    state: Any = None  # as `predict` returned it
    masks: Callable[[], Any] | None = None  # gives the discrete actions that it can take now
    policy: Any = None  # its own copy of a policy that has `reset`


class Actor(NamedTuple):
    """`act` takes a batch of observations and, if it `remembers`, each row's `Memory`."""

    act: Callable[[Any, Sequence[Memory]], Any]
    remembers: bool


@runtime_checkable
class HasActor(Protocol):
    """A policy that stands for another, and so makes its own actor."""

    def make_actor(self, interface: Interface) -> Actor: ...


def make_actor(policy: Any, interface: Interface) -> Actor:
    """Refuses a policy that does not fit what it would see and do."""
    if isinstance(policy, str):
        if policy != "ocbf":
            raise InputError(
                f'The only policy known by name here is "ocbf", got {policy!r}. '
                "For the others, pass agents.make(name)."
            )
        policy = PlanTracker()
    if isinstance(policy, HasActor):
        return policy.make_actor(interface)
    if is_sb3(policy):
        policy = Sb3Policy(policy)
    if isinstance(policy, Policy):
        policy = policy.for_scenario(interface.scenario)
    if isinstance(policy, Sb3Policy):
        prepare, predict = prepare_inputs(policy, interface), _Predictor(policy.model)
        return Actor(lambda seen, memories: predict(prepare(seen), memories), True)
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(f"A policy must be callable or have predict(), got {policy!r:.80}.")
    check_spaces(policy, interface)
    if _has_reset(policy):
        return Actor(lambda seen, memories: _ask_copies(policy, seen, memories), True)
    return _watch_for_hidden_state(policy, _plain_actor(policy))


def _plain_actor(policy: Any) -> Actor:
    if hasattr(policy, "predict") and getattr(type(policy), "predict", None) is not Policy.predict:
        return Actor(_Predictor(policy), True)
    if any(parameter.name == "action_masks" for parameter in _parameters(policy)):
        return Actor(lambda seen, memories: policy(seen, **_masks(memories)), True)
    return Actor(lambda observations, _: policy(observations), False)


def _masks(memories: Sequence[Memory]) -> dict[str, Any]:
    """The keyword by which sb3-contrib takes them, if there are any."""
    masks = [memory.masks() for memory in memories if memory.masks]
    return {"action_masks": np.array(masks)} if masks else {}


class _Predictor:
    """Calls Stable-Baselines3's `predict`, and hands each vehicle's state back to it."""

    def __init__(self, model: Any) -> None:
        self._model, self._stateful = model, False
        parameters = _parameters(model.predict)
        self._named = {parameter.name for parameter in parameters}
        self._open = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)

    def __call__(self, observations: Any, memories: Sequence[Memory]) -> Any:
        starts = np.array([memory.fresh for memory in memories])
        lstm = getattr(getattr(self._model, "policy", self._model), "lstm_hidden_state_shape", None)
        if lstm is not None and is_sb3(self._model):
            return self._ask_lstm(observations, memories, starts, np.zeros(lstm, np.float32))
        if not self._stateful:
            actions, state = self._predict(observations, None, starts, memories)
            self._stateful = state is not None and (self._open or "state" in self._named)
            if not self._stateful:
                return actions
        # Nothing says how a state is laid out over a batch, so each vehicle is a batch of one.
        rows = []
        for k, memory in enumerate(memories):
            action, memory.state = self._predict(
                _row(observations, k), memory.state, starts[[k]], [memory]
            )
            rows.append(np.ravel(action))
        return np.array(rows)

    def _ask_lstm(
        self, observations: Any, memories: Sequence[Memory], starts: Any, blank: Any
    ) -> Any:
        """sb3-contrib's state is a pair of arrays of shape (layers, batch, width)."""
        states = [memory.state or (blank, blank) for memory in memories]
        joined = tuple(np.concatenate(part, axis=1) for part in zip(*states, strict=True))
        actions, (hidden, cell) = self._predict(observations, joined, starts, memories)
        for k, memory in enumerate(memories):
            memory.state = hidden[:, [k]], cell[:, [k]]
        return actions

    def _predict(
        self, observations: Any, state: Any, starts: Any, memories: Sequence[Memory]
    ) -> tuple[Any, Any]:
        keywords = {"state": state, "episode_start": starts}
        if not (self._open and self._stateful):
            keywords = {name: value for name, value in keywords.items() if name in self._named}
        if "action_masks" in self._named:
            keywords |= _masks(memories)
        result = self._model.predict(observations, deterministic=True, **keywords)
        if not isinstance(result, tuple | list) or not result:
            raise InputError(
                f"predict() must return (actions, state), got {type(result).__name__}. "
                "If it gives the actions alone, pass the method itself as the policy."
            )
        return result[0], result[1] if len(result) > 1 else None


def _has_reset(policy: Any) -> bool:
    return callable(getattr(policy, "reset", None)) and all(
        parameter.default is not parameter.empty
        or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        for parameter in _parameters(policy.reset)
    )


def _ask_copies(policy: Any, observations: Any, memories: Sequence[Memory]) -> Any:
    rows = []
    for k, memory in enumerate(memories):
        if memory.fresh:
            memory.policy = _plain_actor(_fresh_copy(policy))
        rows.append(np.ravel(memory.policy.act(_row(observations, k), [memory])))
    return np.array(rows)


def _fresh_copy(policy: Any) -> Any:
    if inspect.isroutine(policy):  # deepcopy would hand back the same function
        cause = "it is a function"
    else:
        scenario = getattr(policy, "scenario", None)  # frozen, and perhaps with a long replay
        try:
            own = copy.deepcopy(policy, {id(scenario): scenario})
        except Exception as error:
            cause = f"{error!r:.100}"
        else:
            own.reset()
            return own
    raise InputError(
        f"The policy has reset(), so each vehicle needs a copy, and it cannot be copied: {cause}. "
        "Give its class a __deepcopy__, or keep its memory in the `state` of predict()."
    )


def _watch_for_hidden_state(policy: Any, actor: Actor) -> Actor:
    """Warn if the first batch leaves an array with an entry for each row on the policy."""
    owner = getattr(policy, "__self__", policy)
    watching = True

    def act(observations: Any, memories: Sequence[Memory]) -> Any:
        nonlocal watching
        if not (watching and isinstance(observations, np.ndarray)) or len(observations) < 2:
            return actor.act(observations, memories)
        watching, before = False, _arrays_by_row(owner, len(observations))
        actions = actor.act(observations, memories)
        for name, values in _arrays_by_row(owner, len(observations)).items():
            if before.get(name) != values:
                warnings.warn(
                    f"The policy seems to keep state by row in {name!r}, but a row is not the same "
                    "vehicle from call to call, so its score may be wrong. Give it a reset() "
                    "method, and each vehicle gets its own copy.",
                    stacklevel=2,
                )
                break
        return actions

    return Actor(act, actor.remembers)


def _arrays_by_row(owner: Any, rows: int) -> dict[str, str]:
    return {
        name: repr(value.tolist())
        for name, value in getattr(owner, "__dict__", {}).items()
        if hasattr(value, "tolist") and rows in getattr(value, "shape", ())[:2]
    }


def _row(observations: Any, k: int) -> Any:
    """Row k, as a batch of one."""
    if isinstance(observations, dict):
        return {name: _row(part, k) for name, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(_row(part, k) for part in observations)
    return observations[k : k + 1]


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code need not have a signature
        return []
