"""Train one policy for a whole fleet, with SuperSuit and Stable-Baselines3's PPO.

    pip install ".[interop]"
    python examples/shared_policy.py [--seed N] [--steps N]

It ends by measuring the policy against OCBF, as a fleet, on episodes that training never saw.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import supersuit
import torch
from gymnasium.spaces import Box
from pettingzoo.utils import BaseParallelWrapper
from scipy.interpolate import RegularGridInterpolator
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

import agents
import merge_env

SCENARIO = merge_env.Scenario()
SLOTS, ROADS = 12, 24
HOLD = 8  # steps for which an action is held, so that its effect stands out from the noise
ACTION_UNIT = 0.25  # good driving seldom needs more
HASTE = 1.6  # a vehicle's time also costs those behind it, so it counts for more
FAILURE_PRICE = 15.0
FIRST_NOISE, LAST_NOISE = 0.15, 0.04
POSITION, SPEED = map(merge_env.OBSERVATION_COLUMNS.index, ("position", "speed"))
IN_USE = -2

OfObservations = Callable[[np.ndarray], np.ndarray]


class Held(BaseParallelWrapper):
    """Holds each action, and pays for the vehicle that was in the slot when it was chosen."""

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        rewards, ends = dict.fromkeys(self.agents, 0.0), {}
        driving = {slot: ACTION_UNIT * actions[slot] for slot in self._in_use}
        coasting = dict.fromkeys(self.agents, np.zeros(1))  # for vehicles that enter meanwhile
        for _ in range(HOLD):
            observations, _, terminated, truncated, infos = self.env.step(coasting | driving)
            for slot in list(driving):
                info = infos[slot]
                rewards[slot] += HASTE * info["reward_time"] + info["reward_effort"]
                if info["trip_ended"]:
                    rewards[slot] -= FAILURE_PRICE * (1 - info["merged"])
                    ends[slot] = observations[slot]
                    del driving[slot]
            if not self.agents:
                break
        infos = {slot: {"trip_end": ends[slot]} if slot in ends else {} for slot in rewards}
        return self._note(observations), rewards, terminated, truncated, infos

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        observations, _ = self.env.reset(seed=seed, options=options)
        return self._note(observations), {slot: {} for slot in observations}

    def _note(self, observations: dict) -> dict:
        self._in_use = [slot for slot, row in observations.items() if row[IN_USE]]
        return observations


def free_road_value() -> OfObservations:
    """A function that gives minus the least cost of the rest of the trip, were the road free."""
    s, beta = SCENARIO, HASTE * SCENARIO.beta
    grid = np.linspace(0, 1, 101), np.linspace(0, 1, 61)
    table = np.zeros((101, 61))
    for i, j in np.ndindex(100, 61):
        plan = merge_env.optimal_plan(grid[1][j] * s.v_max, (1 - grid[0][i]) * s.length, beta)
        table[i, j] = -(1 - s.alpha) * (beta * plan.duration + plan.energy)
    value = RegularGridInterpolator(grid, table)
    return lambda observations: value(observations[:, [POSITION, SPEED]].clip(0, 1))


class Trips(VecEnvWrapper):
    """Makes each trip an episode, standardises the inputs, and shapes the reward by a potential."""

    def __init__(self, venv: VecEnv, standardise: OfObservations) -> None:
        inputs = Box(-np.inf, np.inf, venv.observation_space.shape)
        super().__init__(venv, inputs, Box(-1 / ACTION_UNIT, 1 / ACTION_UNIT, (1,)))
        self._standardise, self._potential, self._seed = standardise, free_road_value(), None

    def seed(self, seed: int | None = None) -> None:  # SuperSuit's envs take their seed at a reset
        self._seed = seed

    def reset(self) -> np.ndarray:
        self._last, _ = self.venv.venv.reset(seed=self._seed)
        return self._standardise(self._last)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, _, infos = self.venv.step_wait()
        after = np.array([i.get("trip_end", o) for i, o in zip(infos, observations, strict=True)])
        was_driving = self._last[:, IN_USE] > 0
        rewards = was_driving * (rewards + self._potential(after) - self._potential(self._last))
        self._last = observations
        # A free slot's step is an episode of its own, so that no value flows between trips.
        dones = ~was_driving | np.array(["trip_end" in info for info in infos])
        return self._standardise(observations), rewards, dones, [{}] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[None]:
        return [None] * self.num_envs  # SB3 asks for render_mode, which SuperSuit does not pass on


def input_scaling() -> OfObservations:
    """A function that standardises observations, with constants from OCBF's driving."""
    seen = []
    ocbf = agents.make("ocbf", SCENARIO)
    merge_env.evaluate(lambda rows: seen.append(rows.copy()) or ocbf(rows), 64, seed=1)
    rows = np.concatenate(seen)
    mean, spread = np.append(rows.mean(0), (1, 0)), np.append(rows.std(0).clip(0.1), (1, 1))
    return lambda observations: ((observations - mean) / spread).astype(np.float32)


def train(steps: int, seed: int) -> OfObservations:
    """A policy for `merge_env.evaluate`, after about so many decisions of the slots."""
    standardise = input_scaling()
    env = Held(merge_env.parallel_env(SCENARIO, slots=SLOTS, vehicles=300))
    venv = supersuit.pettingzoo_env_to_vec_env_v1(env)
    venv = supersuit.concat_vec_envs_v1(venv, ROADS, base_class="stable_baselines3")
    model = PPO(
        "MlpPolicy",
        Trips(venv, standardise),
        learning_rate=lambda left: 4e-3 * max(left, 0.02),
        n_steps=16,
        batch_size=4 * SLOTS * ROADS,
        n_epochs=4,
        gamma=1.0,
        gae_lambda=0.8,
        seed=seed * ROADS,
        device="cpu",
    )
    log_std = model.policy.log_std.requires_grad_(False)

    def lower_the_noise(variables: dict[str, Any], _: Any) -> bool:
        if variables["n_steps"] == 0:
            noise = FIRST_NOISE * (LAST_NOISE / FIRST_NOISE) ** (model.num_timesteps / steps)
            log_std.fill_(np.log(noise / ACTION_UNIT))
        return True

    log_std.fill_(np.log(FIRST_NOISE / ACTION_UNIT))
    model.learn(steps, callback=lower_the_noise)

    def policy(observations: np.ndarray) -> np.ndarray:
        in_slots = np.column_stack([observations, np.tile((1, 0), (len(observations), 1))])
        return ACTION_UNIT * model.predict(standardise(in_slots), deterministic=True)[0]

    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--evaluation-seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    ours, ocbf = (
        merge_env.evaluate(policy, 100, arguments.evaluation_seed, "fleet")
        for policy in (train(arguments.steps, arguments.seed), "ocbf")
    )
    for name in ("objective", "entry_delay", "merge_rate", "violation_rate"):
        print(f"{name:15}{getattr(ours, name).mean:8.2f}  (OCBF {getattr(ocbf, name).mean:.2f})")
    gains = ocbf.per_episode("objective") - ours.per_episode("objective")
    margin = 1.96 * gains.std(ddof=1) / np.sqrt(len(gains))
    print(f"The objective is {gains.mean():.2f} ± {margin:.2f} below OCBF's (95%, paired).")


if __name__ == "__main__":
    main()
