"""The ways of learning with a filter, as wrappers round an env that has one."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from merge_env.checks import check_action
from merge_env.errors import InputError, check_names, check_number
from merge_env.policy.interface import Interface
from merge_env.policy.ways import HALVINGS, ActionMap, AdaptiveGain, OntoInterval
from merge_env.scenario.settings import OUR_FILTER_OPTIONS
from merge_env.wrappers.vector import AlsoForVectors, ReadsSteps, require_one_env

_NO_FILTER = 'CorrectionPenalty needs a filter. Use an env id with "Safe", such as "SafeMerge-v1".'
_ACTIONS = ("applied_action", "proposed_action")


class _VectorPenalty(ReadsSteps):
    def __init__(self, env: gym.vector.VectorEnv, price: float = 1.0) -> None:
        super().__init__(env)
        self._price = check_number("price", price, 0, 1e6)

    def step(self, actions: Any) -> Any:
        observations, rewards, *ends, infos = self.env.step(actions)
        applied, proposed = (self.read(infos, key, _NO_FILTER) for key in _ACTIONS)
        change = (applied - proposed).astype(float).reshape(self.num_envs, -1)
        return observations, rewards - self._price * (change**2).sum(axis=1), *ends, infos


class CorrectionPenalty(AlsoForVectors, gym.utils.RecordConstructorArgs):
    """Take price · (applied action − proposed action)² from each reward, of one env or of many."""

    _VECTOR = _VectorPenalty

    def __init__(self, env: gym.Env, price: float = 1.0) -> None:
        require_one_env(self, env)
        gym.utils.RecordConstructorArgs.__init__(self, price=price)
        gym.Wrapper.__init__(self, env)
        self._price = check_number("price", price, 0, 1e6)

    def step(self, action: Any) -> Any:
        observation, reward, *ends, info = self.env.step(action)
        if "applied_action" not in info:
            raise InputError(_NO_FILTER)
        change = (info["applied_action"] - info["proposed_action"]).astype(float)
        return observation, float(reward) - self._price * float(change @ change), *ends, info


class _MappedActions(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Its actions' range is not the env's, so a model is refused if it is scored without it."""

    _MAP: ClassVar[type[ActionMap]]
    _RANGE: ClassVar[float]

    def __init__(self, env: gym.Env, **options: Any) -> None:
        require_one_env(self, env)
        check_names("filter option", options, OUR_FILTER_OPTIONS)
        gym.utils.RecordConstructorArgs.__init__(self, **options)
        gym.ActionWrapper.__init__(self, env)
        base: Any = env.unwrapped
        if not hasattr(base, "scenario"):
            raise InputError(f"{type(self).__name__} wraps one env of merge-env, got {env!s:.60}.")
        _, seen, actions, *_ = Interface.of(base.scenario)
        changed = (
            env.observation_space != base.observation_space
            or vars(base).get("observation_columns") == ()
        )
        if vars(base).get("holds"):
            raise InputError(
                f"{type(self).__name__} needs an env that takes a new action in every step, over "
                'its full range, such as "SafeFreewayMerge-v0".'
            )
        if changed or (env.observation_space.shape, env.action_space) != (seen.shape, actions):
            raise InputError(
                f"{type(self).__name__} needs the env's own observations and actions. "
                "Put the wrappers that change them outside it."
            )
        self._options, self._scenario = options, base.scenario
        self._map, self._seen = self._MAP(base.scenario, **options), None
        self.action_space = gym.spaces.Box(-self._RANGE, self._RANGE, (self._map.outputs,))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._seen, info = self.env.reset(seed=seed, options=options)
        base: Any = self.env.unwrapped
        if base.scenario is not self._scenario:  # each episode may draw another
            self._scenario, self._map = base.scenario, self._MAP(base.scenario, **self._options)
        return self._seen, info

    def step(self, action: Any) -> Any:
        result = self.env.step(self.action(action))
        self._seen = result[0]
        return result

    def action(self, action: Any) -> Any:
        if self._seen is None:
            raise gym.error.ResetNeeded("Call reset() before step().")
        output = check_action(np.divide(action, self._RANGE), self._map.outputs)
        return self._map(self._seen[None], np.array([output])).ravel()


class SafeIntervalActions(_MappedActions):
    """An action of −0.5 is the lowest that the filter lets through, and 0.5 the highest.

    options: the filter's keywords. Give those of the env, if they are not the defaults.
    """

    _MAP, _RANGE = OntoInterval, 0.5


class AdaptiveBarriers(_MappedActions):
    """OCBF drives, and an action a in [−2.5, 2.5] sets its gain to barrier_gain · 2^(a − 2.5).

    options: the filter's keywords. Give those of the env, if they are not the defaults.
    """

    _MAP, _RANGE = AdaptiveGain, HALVINGS / 2
