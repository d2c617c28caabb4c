"""The env as a learner sees it."""

import math
from typing import Any, NamedTuple, Self, cast

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv

from merge_env.checks import action_shape
from merge_env.policy import PlanTracker
from merge_env.policy.trained import column_indices
from merge_env.policy.ways import action_map
from merge_env.sim.world import compile_world
from train.learning.rewards import Rewards, ShapedRewards
from train.learning.seats import EgoSeats, Fleets, Observations, Step
from train.learning.settings import TrainSettings

_SAMPLED_STEPS = 300
_STEADY = (0.15, -1.0)  # mild throttle, and to the left
_LEAST_SPREAD = 0.1  # so that a column that OCBF hardly moves is not blown up


class Inputs(NamedTuple):
    """The network's inputs: (column − mean) / spread, with constants that are fixed for a run."""

    columns: tuple[str, ...]  # none for an observation hook, all of whose values are inputs
    mean: NDArray[np.float32]
    spread: NDArray[np.float32]

    @classmethod
    def measure(cls, settings: TrainSettings) -> Self:
        """The constants, from OCBF's driving, or from one held action where it cannot drive."""
        seats, ocbf = EgoSeats(settings), PlanTracker(settings.scenario)
        seats.reset(np.random.default_rng(0))
        columns = () if seats.task.observation else compile_world(settings.scenario).columns
        moments = np.zeros((2, seats.seen[0].size))
        steady = np.tile(_STEADY[: settings.scenario.action_size], (seats.count, 1))
        for _ in range(steps := math.ceil(_SAMPLED_STEPS / seats.task.steps)):
            seen = _flat(seats.seen)
            moments += [seen.mean(0), np.square(seen).mean(0)]
            seats.step(steady if settings.terms else ocbf.act(seats.observations))
            seats.refill()
        mean, square = (moments / steps).astype(np.float32)
        return cls(columns, mean, np.sqrt(np.maximum(square - mean**2, _LEAST_SPREAD**2)))

    def absorb(self, weights: NDArray, biases: NDArray) -> tuple[NDArray, NDArray]:
        """A first layer, `inputs @ weights + biases`, rewritten to read the columns themselves."""
        scaled = weights / self.spread[:, None]
        return scaled, biases - self.mean @ scaled


def _flat(seen: NDArray[Any]) -> Observations:
    return seen.reshape(len(seen), -1).astype(np.float32, copy=False)


class LearningEnv(VecEnv):
    """Standardised inputs, `Rewards`, and actions in `units`, held for some steps.

    The acceleration's unit is `action_unit`, and the lane's twice that, but at most 1.
    Holding an action makes its effect stand out from the noise, and shortens a trip to some tens
    of decisions. The filter still acts at every step, and so does the finished policy.
    """

    def __init__(self, settings: TrainSettings, inputs: Inputs, action_unit: float) -> None:
        self.seats: EgoSeats | Fleets = (Fleets if settings.control == "fleet" else EgoSeats)(
            settings
        )
        self.rewards = (Rewards if settings.terms else ShapedRewards)(settings)
        self.render_mode, self.copies = None, settings.tuning.get("copies", 1)
        self._inputs, self._columns = inputs, column_indices(inputs.columns, settings.scenario)
        self.seats.task.unshaped = self.rewards.unshaped
        self._traffic = None
        if isinstance(self.seats, Fleets) and settings.tuning.get("others_share"):
            self._traffic = self.seats.traffic
        self._hold, self._map = settings.hold, action_map(vars(settings), settings.scenario)
        observation_space = Box(-np.inf, np.inf, (len(inputs.columns) or inputs.mean.size,))
        outputs = settings.scenario.action_size if self._map is None else self._map.outputs
        self.units = np.array([action_unit, min(2 * action_unit, 1)][:outputs], np.float32)
        super().__init__(self.seats.count, observation_space, Box(-1 / self.units, 1 / self.units))

    def reset(self) -> Observations:
        """New traffic only with a new seed. Each group of `copies` takes its first one's state."""
        if self._seeds[0] is not None or self.copies == 1:
            self.seats.reset(np.random.default_rng(self._seeds[0]))
        if self.copies > 1 and isinstance(self.seats, EgoSeats):
            self.seats.copy(np.arange(self.num_envs) // self.copies * self.copies)
        self._reset_seeds()
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = (actions * self.units).reshape(action_shape(*actions.shape))

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        seats, before = self.seats, self.seats.observations.copy()
        traffic = self._traffic and self._traffic()
        rewards = sum(self.rewards.of_step(self._step()) for _ in range(self._hold))
        rewards += self.rewards.of_leg(before, seats.observations)
        if self._traffic and traffic:
            of_others = cast(ShapedRewards, self.rewards).of_others  # only they have that share
            rewards += np.concatenate(list(map(of_others, traffic, self._traffic())))
        dones = seats.refill()
        # A timeout is a priced failure, so every end is terminal and there is nothing to tell.
        return self._observe(), rewards, dones, [{}] * self.num_envs

    def _step(self) -> Step:
        if self._map is None:
            return self.seats.step(self._actions)
        return self.seats.step(self._map(self.seats.observations, self._actions))

    def _observe(self) -> Observations:
        seen = self.seats.seen
        values = seen[:, self._columns] if len(self._columns) else _flat(seen)
        return (values - self._inputs.mean) / self._inputs.spread

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        return [getattr(self, method_name)(*args, **kwargs)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
