"""The safety filter as a wrapper."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from merge_env.batch.infos import VehicleInfos
from merge_env.batch.outer import OuterFilter
from merge_env.checks import check_actions
from merge_env.envs.options import Fixed
from merge_env.envs.safe import interval_in
from merge_env.envs.single import MergeEnv, Step
from merge_env.errors import InputError, check_names
from merge_env.safety.action_filter import applied_actions, shared_filter
from merge_env.scenario.settings import OUR_FILTER_OPTIONS, split_options

_ROUNDING = 1e-6  # what a wrapper's cast to float32 may do to an action


class OCBFSafetyFilter(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replace each action by the nearest one that the OCBF method allows.

    Each step solves: minimise ½(u − u_policy)² + ½·clf_weight·slack² under the barrier rows, the
    CLF row and the control bounds. See docs/explanation/barriers.md and docs/explanation/safety.md.

    mode: "guaranteed" (no action can break a constraint), "paper" (the nominal rows) or "robust"
        (the rows tightened by the noise bound).
    clf_weight: 0 lets a safe action pass unchanged; 1, the paper's weight, pulls any policy
        towards the optimal plan.
    solver: "exact" (closed form) or "cvxpy" (the same QP stated literally, and slow).
    clf_rate: the CLF's rate ε. Default 10.
    barrier_gain, barrier_power: the class-K function gain·b^power. Default 1 and 1.
    recovery: what "paper" and "robust" ask of a broken barrier: "fixed" (db/dt ≥ recovery_rate,
        default 1), "maximised" (that, and db/dt is rewarded with recovery_weight, default 100) or
        None (the ordinary row).
    barriers: further barriers of your own; see docs/how-to/general-method.md.

    `info` gains `proposed_action`, `applied_action`, `intervened`, `infeasible`, and, for the
    state that the filter saw, `in_safe_set` and each barrier's value: `barrier_headway` and so on
    round a -v1 env, and the dict `barriers` round a -v0 env.

    Wrappers inside it must hand each action on once, and as it is. If one does not, the step is
    refused before an unfiltered action takes effect.
    """

    mode: Any = Fixed()

    def __init__(
        self,
        env: gym.Env,
        mode: str = "guaranteed",
        clf_weight: float = 0.0,
        solver: str = "exact",
        **options: Any,
    ) -> None:
        check_names("filter option", options, OUR_FILTER_OPTIONS)
        options |= {"mode": mode, "clf_weight": clf_weight, "solver": solver}
        self._base = _merge_env_inside(env)
        _, settings = split_options(self._base.scenario, options)
        settings.require_mode()
        gym.utils.RecordConstructorArgs.__init__(self, **options)
        gym.Wrapper.__init__(self, env)
        self.mode, self._settings = mode, settings
        self._infos = VehicleInfos(self._base.scenario, settings, self._base.uniform_infos)
        self._allowed: Any = None  # the one action that the env inside may take now
        self._follow_scenario()
        self._base.show_filter(mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self._watching(lambda: self.env.reset(seed=seed, options=options))
        if self._base.scenario is not self._scenario:
            self._follow_scenario()
        return observation, info | self._infos.filter_at_reset(lambda: self._base.in_safe_set)

    def step(self, action: Any) -> Step:
        base = self._base
        state = base.filter_input(for_step=True)
        if base.scenario is not self._scenario:
            self._follow_scenario()
        actions = check_actions(action, 1, base.scenario.action_size)
        if base.holds:
            return self._hold(actions.ravel().clip(-1, 1))
        decisions = self._filter(state, actions).decisions
        base.show_filter(self.mode, decisions)
        # In float64, so that the env applies the very control that the filter chose.
        allowed = self._allowed = applied_actions(decisions, actions.shape).ravel()
        result: Step = self._watching(lambda: self.env.step(allowed.copy()))
        self._infos.add_decision(result[4], decisions.item())
        return result

    def _hold(self, action: Any) -> Step:
        """The env takes the action as it is, and calls the filter in each step of the decision."""
        self._allowed = action
        with self._base.stepwise(None, self._outer):
            result: Step = self._watching(lambda: self.env.step(action.copy()))
        self._infos.add_decision(result[4], self._base.decisions.item())
        return result

    def safe_interval(self) -> tuple[float, float]:
        """The lowest and the highest acceleration (m/s²) that the filter lets through now."""
        return interval_in(self._base, self._settings)

    def _follow_scenario(self) -> None:
        split_options(self._base.scenario, vars(self._settings))  # the guarantee must hold here too
        self._scenario = self._base.scenario
        self._filter = shared_filter(self._scenario, self._settings)
        self._outer = OuterFilter(self._scenario, self._settings)

    def _watching(self, call: Callable[[], Any]) -> Any:
        self._base.check_step = self._check_step
        try:
            return call()
        finally:
            self._base.check_step = self._allowed = None

    def _check_step(self, action: Any) -> Any:
        """What reaches the env must be the filtered action, in the state that it was meant for."""
        allowed, self._allowed = self._allowed, None
        if allowed is None:
            raise _refusal("A wrapper", "repeats the filtered action, or steps the env by itself")
        if np.size(action) != allowed.size or not abs(np.ravel(action) - allowed).max() < _ROUNDING:
            raise _refusal("A wrapper", "changes or delays the filtered action")
        return allowed


def _refusal(wrapper: str, deed: str) -> InputError:
    return InputError(
        f"{wrapper} inside OCBFSafetyFilter {deed}, so the guarantee would not hold. "
        "Put it outside the filter."
    )


def _merge_env_inside(outermost: Any) -> MergeEnv:
    layers = [outermost]
    while isinstance(layers[-1], gym.Wrapper):
        layers.append(layers[-1].env)
    if not isinstance(env := layers.pop(), MergeEnv):
        raise InputError(
            f"OCBFSafetyFilter wraps one Merge-v1 env, got {type(env).__name__}. "
            'For a vector env, use gym.make_vec("SafeMerge-v1").'
        )
    ours = env.mode or any(isinstance(layer, OCBFSafetyFilter) for layer in layers)
    if ours or env.safety_filter is not None:
        raise InputError(
            "This env already has a safety filter, which could undo the new one's work. "
            'Wrap gym.make("Merge-v1") instead.'
        )
    if not isinstance(env.action_space, gym.spaces.Box):
        raise InputError('OCBFSafetyFilter takes no action="meta". Use the id with "Safe".')
    for layer in reversed(layers):
        if not all(
            end in layer.action_space for end in (env.action_space.low, env.action_space.high)
        ):
            raise _refusal(type(layer).__name__, "takes other actions than the filter gives")
    return env
