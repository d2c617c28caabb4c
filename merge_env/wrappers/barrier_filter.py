"""A safety filter for any Gymnasium env whose model is known."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, SupportsFloat

import gymnasium as gym
import numpy as np

from merge_env.errors import InputError
from merge_env.wrappers.vector import require_one_env

if TYPE_CHECKING:
    from merge_env.control import Barrier, Lyapunov, System
    from merge_env.control.symbolic import Values


class BarrierFilter(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replace each action by the nearest one that satisfies the barriers.

    Args:
        env: An env with a `Box` of actions, which are the system's inputs in their order.
        system: The env's model. Its input bounds are narrowed to the action space.
        barriers: The constraints, as `Barrier`s or SymPy inequalities.
        lyapunovs: Goals that pull on every action.
        state: A function from an observation to the system's state. By default they are the same.
        input_weights: One weight for each input in the QP. A heavy input is changed least.

    `info` gains `barriers` (each b) and `in_invariant_set`, both of the observation that it comes
    with, and after a step `proposed_action`, `applied_action`, `intervened`, `infeasible` and
    `qp_status`. When rows conflict, the action breaks them as little as it can. If the solver
    fails outright, `step` raises `SolverError` and the env is not stepped.
    """

    def __init__(
        self,
        env: gym.Env,
        system: System,
        barriers: Iterable[Barrier | Any] = (),
        *,
        lyapunovs: Iterable[Lyapunov | Any] = (),
        state: Callable[[Any], Any] | None = None,
        input_weights: Values | None = None,
    ) -> None:
        require_one_env(self, env)
        # Imported here so that importing this module does not load SymPy.
        from merge_env.control import BarrierQP
        from merge_env.control.symbolic import as_tuple

        barriers, lyapunovs = as_tuple(barriers), as_tuple(lyapunovs)
        gym.utils.RecordConstructorArgs.__init__(
            self,
            system=system,
            barriers=barriers,
            lyapunovs=lyapunovs,
            state=state,
            input_weights=input_weights,
        )
        gym.Wrapper.__init__(self, env)
        space = env.action_space
        if not isinstance(space, gym.spaces.Box) or not np.issubdtype(space.dtype, np.floating):
            raise InputError(f"BarrierFilter needs a Box of real actions, got {space}.")
        if state is not None and not callable(state):
            raise InputError(f"state must be a function of the observation, got {state!r}.")
        self._box = space
        self._qp = BarrierQP(
            _within(space, system), barriers, lyapunovs, input_weights=input_weights
        )
        self._state_of = state
        self._state: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | self._observe(observation)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gym.error.ResetNeeded("Call reset() before step().")
        box = self._box
        solution = self._qp.solve(self._state, action)
        proposed = np.array(action, dtype=box.dtype).reshape(box.shape)
        applied = solution.control.astype(box.dtype).reshape(box.shape)
        observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        report = {
            "proposed_action": proposed,
            "applied_action": applied,
            "intervened": bool(np.abs(applied - proposed.clip(box.low, box.high)).max() > 1e-6),
            "infeasible": solution.status == "infeasible",
            "qp_status": solution.status,
        }
        info = info | report | self._observe(observation)
        return observation, reward, terminated, truncated, info

    def _observe(self, observation: Any) -> dict[str, Any]:
        state = observation if self._state_of is None else self._state_of(observation)
        # A copy, since callers may change the observation in place.
        self._state = copy.deepcopy(state)
        return {
            "barriers": self._qp.values(self._state),
            "in_invariant_set": not self._qp.outside(self._state),
        }


def _within(space: gym.spaces.Box, system: System) -> System:
    """The system with its input bounds narrowed to the action space."""
    from merge_env.control.system import System, check_system

    bounds = check_system(system).input_bounds
    if len(bounds) != space.low.size:
        raise InputError(
            f"The system has {len(bounds)} inputs, but an action has {space.low.size}."
        )
    narrowed = {
        symbol: (max(low, float(least)), min(high, float(most)))
        for (symbol, (low, high)), least, most in zip(
            bounds.items(), space.low.flat, space.high.flat, strict=True
        )
    }
    return System(system.dynamics, narrowed, state_bounds=system.state_bounds, noise=system.noise)
