"""The reward that a learner sees. Every figure that is reported uses the env's own."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from merge_env.policy.trained import column_indices
from merge_env.sim.records import COLLISION, RAMP, TIMEOUT, Plan, Records, allocate
from merge_env.sim.vehicle.plan import energy_of, solve_plans
from merge_env.sim.world import compile_world
from train.learning.roads import training_on
from train.learning.seats import Observations, Step, Traffic
from train.learning.settings import TrainSettings

_TRIP_WORTH = 150.0  # a trip at full effort, in the learner's units; about the default's own
_REACH = 150.0  # m, over which the share in another vehicle's loss falls to 1/e
_LEAST = 1e-6  # keeps a plan defined at the trip's end and where time is free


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
