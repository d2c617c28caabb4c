"""The env and the reward as a learner sees them. Reported figures use the env's own."""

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
from merge_env.sim.records import COLLISION, RAMP, TIMEOUT, Plan, Records, allocate
from merge_env.sim.vehicle.plan import energy_of, solve_plans
from merge_env.sim.world import compile_world
from train.learning.roads import training_on
from train.learning.seats import EgoSeats, Fleets, Observations, Step, Traffic
from train.learning.settings import TrainSettings

_TRIP_WORTH = 150.0  # a trip at full effort, in the learner's units; about the default's own
_REACH = 150.0  # m, over which the share in another vehicle's loss falls to 1/e
_LEAST = 1e-6  # keeps a plan defined at the trip's end and where time is free
_SAMPLED_STEPS = 300
_STEADY = (0.15, -1.0)  # mild throttle, and to the left
_LEAST_SPREAD = 0.1  # so that a column that OCBF hardly moves is not blown up


class Rewards:
    """The env's reward, less the run's penalties."""

    def __init__(self, settings: TrainSettings) -> None:
        self.multiplier = 0.0  # the Lagrangian's price of the cost
        self._settings = settings

    def unshaped(self, scores: Records) -> NDArray[np.float64]:
        """What a reward hook is given: the learner's own reward, in the env's units."""
        return scores["reward"].copy()

    def of_step(self, step: Step) -> NDArray[np.float64]:
        return self._penalised(step.scores["reward"].copy(), step)

    def _penalised(self, reward: NDArray[np.float64], step: Step) -> NDArray[np.float64]:
        decisions = step.decisions
        reward -= self._settings.intervention_penalty * decisions["intervened"]
        if price := self._settings.tuning.get("correction_price"):
            for part in ("action", "lane")[: self._settings.scenario.action_size]:
                change = decisions[f"applied_{part}"] - decisions[f"proposed_{part}"]
                reward -= price * change**2
        return reward - self.multiplier * step.scores["cost"]

    def of_leg(self, before: Observations, after: Observations) -> Any:
        return 0.0


class ShapedRewards(Rewards):
    """For an env that scores each step with the objective: a cheaper failure, and a potential.

    The potential is minus the cost of the rest of the trip on a free road. It changes no policy's
    rank (Ng, Harada and Russell, 1999), and leaves only the cost of traffic to be learned.
    """

    def __init__(self, settings: TrainSettings) -> None:
        super().__init__(settings)
        self._p: Any = compile_world(settings.scenario).params[0]
        self._columns = column_indices(("position", "speed"), settings.scenario)
        peak = self._p["failure_cost"] / settings.scenario.max_time
        shrink = training_on(settings.scenario).reward_scale
        self._scale = shrink * _TRIP_WORTH / (peak * self._p["time_scale"])
        self._time_weight = 1 + settings.tuning.get("time_price", 0.0)
        self._failure_price = shrink * settings.tuning["failure_price"]

    def unshaped(self, scores: Records) -> NDArray[np.float64]:
        failed = scores["reward_failure"] < 0
        return self._of_driving(scores) - self._failure_price / self._scale * failed

    def of_step(self, step: Step) -> NDArray[np.float64]:
        scores, hooked = step.scores, self._settings.reward is not None
        reward = scores["reward"].copy() if hooked else self._of_driving(scores)
        reward = self._penalised(reward, step)
        failed = scores["reward_failure"] < 0  # the env's price for it would drown all else
        return self._scale * reward - (0.0 if hooked else self._failure_price * failed)

    def _of_driving(self, scores: Records) -> NDArray[np.float64]:
        return self._time_weight * scores["reward_time"] + scores["reward_effort"]

    def of_leg(self, before: Observations, after: Observations) -> NDArray[np.float64]:
        """What comes on top of the steps' rewards while one action is held.

        A trip that fails keeps its potential, so it still pays for the road that it left undriven.
        """
        states = self._state(before), self._state(after)
        old, new = (self._free_road_cost(x, v, self._time_weight) for x, v in states)
        return self._scale * (old - new - self._entry_cost(*(x for x, _ in states)))

    def of_others(self, before: Traffic, after: Traffic) -> NDArray[np.float64]:
        """Each seat's share of what those whom it can hinder have lost against a free road.

        They are the vehicles behind it, and those ahead on the ramp, to which it could give way.
        """
        old, new = before.vehicles, after.vehicles
        same = (old["id"][:, :, None] == new["id"][:, None, :]) & (old["id"] >= 0)[:, :, None]
        same &= (before.streams == after.streams)[:, None, None]
        losses = (same * (self._outlook(new)[:, None, :] - self._outlook(old)[:, :, None])).sum(2)
        ids, x, lanes = (old[name][before.roads] for name in ("id", "x", "lane"))
        own = ids == before.ids[:, None]
        ahead = x - x[own][:, None]
        hindered = ~own & ((ahead < 0) | ((lanes == RAMP) & (lanes[own] != RAMP)[:, None]))
        weights = hindered * np.exp(-abs(ahead) / _REACH)
        share = self._settings.tuning["others_share"]
        return -self._scale * share * (weights * losses[before.roads]).sum(1)

    def _outlook(self, vehicles: Records) -> NDArray[np.float64]:
        """What each trip will have cost, a failure aside, if the road is free from now on."""
        trips, x, v = vehicles["trip"], vehicles["x"].clip(0).ravel(), vehicles["v"].ravel()
        failed = np.isin(trips["outcome"], (COLLISION, TIMEOUT))
        rest = self._free_road_cost(x, v, 1.0).reshape(vehicles.shape)
        return trips["objective"] - self._p["failure_cost"] * failed + rest

    def _free_road_cost(self, x: NDArray, v: NDArray, time_weight: float) -> NDArray[np.float64]:
        p, plans = self._p, allocate(Plan, len(x))
        rest = np.maximum(p["trip_length"] - x, _LEAST)
        solve_plans(plans, v, rest, max(time_weight * p["beta"], _LEAST), p["u_max"])
        energy = energy_of(cast(Plan, plans.view(np.recarray)))
        return time_weight * p["time_cost"] * plans["duration"] + p["effort_weight"] * energy

    def _entry_cost(self, start: NDArray, end: NDArray) -> Any:
        """In a fleet, the price of the time in which a vehicle keeps the next from entering."""
        s = self._settings.scenario
        if not (price := self._settings.tuning.get("entry_price")):
            return 0.0
        reach = 1.5 * (s.reaction_time * s.entry_speed_range[1] + s.min_gap) + _LEAST
        share = np.clip((reach - start) / np.maximum(end - start, _LEAST), 0, 1)
        return price * self._p["time_cost"] * share * self._settings.hold * s.dt

    def _state(self, observations: Observations) -> tuple[NDArray, NDArray]:
        position, speed = observations[:, self._columns].astype(np.float64).T
        return position * self._p["length"], speed * self._p["speed_scale"]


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
