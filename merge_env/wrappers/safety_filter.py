"""The safety filter as a wrapper."""

from typing import Any

import gymnasium as gym

from merge_env.envs.attributes import Fixed
from merge_env.envs.env_filter import EnvFilter
from merge_env.envs.safe import SafeMergeEnv
from merge_env.envs.single import MergeEnv, Step
from merge_env.errors import InputError, check_names
from merge_env.scenario.settings import FILTER_OPTIONS, split_options


class OCBFSafetyFilter(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replace each action by the nearest one that the OCBF method allows.

    Each step solves: minimise ½(u − u_policy)² + ½·clf_weight·slack² under the barrier rows, the
    CLF row and the control bounds. docs/safety.md states the rows and the guarantee.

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
    barriers: further barriers of your own; see docs/general-method.md.

    `info` gains `proposed_action`, `applied_action`, `intervened`, `infeasible`, and, for the
    state that the filter saw, `in_safe_set` and each barrier's value: `barrier_headway` and so on
    round a -v1 env, and the dict `barriers` round a -v0 env.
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
        check_names("filter option", options, FILTER_OPTIONS)
        options |= {"mode": mode, "clf_weight": clf_weight, "solver": solver}
        self._base = _merge_env_inside(env)
        _, settings = split_options(self._base.scenario, options)
        settings.require_mode()
        gym.utils.RecordConstructorArgs.__init__(self, **options)
        gym.Wrapper.__init__(self, env)
        self.mode = mode
        self._filter = EnvFilter(self._base, settings)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | self._filter.at_reset()

    def step(self, action: Any) -> Step:
        return self._filter.step(action, self.env.step)

    def safe_interval(self) -> tuple[float, float]:
        """The lowest and the highest acceleration (m/s²) that the filter lets through now."""
        return self._filter.interval()


def _merge_env_inside(env: Any) -> MergeEnv:
    while isinstance(env, gym.Wrapper | SafeMergeEnv):
        if isinstance(env, OCBFSafetyFilter | SafeMergeEnv):
            if env.mode is None:
                break
            raise InputError(
                "This env already has a safety filter, which could undo the new one's work. "
                'Wrap gym.make("Merge-v1") instead.'
            )
        if isinstance(env, gym.ActionWrapper | gym.wrappers.MaxAndSkipObservation):
            raise InputError(
                f"{type(env).__name__} would change or repeat the filtered action. "
                "Put it outside OCBFSafetyFilter."
            )
        env = env.env
    if not isinstance(env, MergeEnv):
        raise InputError(
            f"OCBFSafetyFilter wraps one Merge-v1 env, got {type(env).__name__}. "
            'For a vector env, use gym.make_vec("SafeMerge-v1").'
        )
    return env
