"""PPO with a PID Lagrangian on SafeFreewayMerge-v1, in one file. Copy it and change the algorithm.

    python examples/ppo_lagrangian.py --out runs/mine
    merge-env benchmark runs/mine --suite merge-v3

The safety filter keeps the hard constraints. The learner must keep the mean cost of a trip, which
is the braking that it forces on others, below the env's `cost_limit`. It pays a price λ for each
unit of cost, and a PID controller (Stooke, Achiam and Abbeel, 2020) sets that price.
"""

import argparse
import csv
import math
from dataclasses import dataclass, fields
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import merge_env
from merge_env.policy import save_network


@dataclass
class Settings:
    env: str = "SafeFreewayMerge-v1"
    scenario: str = "freeway_dense"
    out: str = "runs/ppo_lagrangian"
    seed: int = 0
    decisions: int = 5_000_000
    envs: int = 256
    copies: int = 4  # envs that start each update in the same state
    horizon: int = 16  # decisions of each env in an update
    epochs: int = 2
    batch_size: int = 1024
    width: int = 64
    learning_rate: float = 2e-3  # it falls linearly to 0
    gae_lambda: float = 0.9
    clip: float = 0.2
    first_noise: float = 0.35  # of the acceleration; it falls geometrically
    last_noise: float = 0.12
    lane_noise: float = 0.4
    aim: float = 0.8  # the share of the limit to steer to, so that the result lies below it
    proportional: float = 0.1
    integral: float = 0.01
    derivative: float = 0.0
    validations: int = 5
    validation_episodes: int = 200


class Multiplier:
    """The price of the cost. Its error is the cost's excess, as a share of the aim."""

    def __init__(self, settings: Settings, limit: float) -> None:
        self.settings, self.aim = settings, settings.aim * limit
        self.value = self.total = self.error = 0.0

    def update(self, cost: float) -> None:
        s, error = self.settings, min(cost / self.aim - 1, 3.0)  # one crash must not wind it up
        self.total = max(self.total + s.integral * error, 0.0)
        rise, self.error = max(error - self.error, 0.0), error
        self.value = max(s.proportional * error + self.total + s.derivative * rise, 0.0)


def network(inputs: int, width: int, outputs: int) -> nn.Sequential:
    layers = [nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()]
    layers.append(last := nn.Linear(width, outputs))
    with torch.no_grad():
        last.weight *= 0.01
        last.bias.zero_()
    return nn.Sequential(*layers)


class Agent(nn.Module):
    """The critic has two outputs: the reward to come, and the cost to come."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.actor, self.critic = network(inputs, width, 2), network(inputs, width, 2)

    @torch.no_grad()
    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.actor(torch.from_numpy(observations)).numpy()


def collect(
    envs: gym.vector.VectorEnv, agent: Agent, seen: np.ndarray, noise: torch.Tensor, steps: int
):
    """Drive all envs for some decisions. `earned` holds each one's reward and cost."""
    rows, collisions = [], 0
    for _ in range(steps):
        actions = agent.act(seen) + (noise * torch.randn(len(seen), 2)).numpy()
        after, rewards, terminated, truncated, info = envs.step(actions)
        ended, last = terminated | truncated, info["final_info"]  # which has every env's last step
        earned = np.column_stack([rewards, last["cost"]]).astype(np.float32)
        rows.append((seen, actions, earned, ended))
        collisions, seen = collisions + int(last["collision"].sum()), after
    return (
        [torch.from_numpy(np.stack(column)) for column in zip(*rows, strict=True)],
        seen,
        collisions,
    )


def advantages(earned: torch.Tensor, values: torch.Tensor, ended: torch.Tensor, lam: float):
    """GAE without a discount. A timeout has its price in the reward, so every end is final."""
    result, running = torch.zeros_like(earned), 0.0
    for t in reversed(range(len(earned))):
        goes_on = ~ended[t, :, None]
        running = earned[t] + goes_on * (values[t + 1] + lam * running) - values[t]
        result[t] = running
    return result


def learn(
    agent: Agent, optimiser, batch, seen: np.ndarray, noise, price: float, s: Settings
) -> None:
    observations, actions, earned, ended = batch
    with torch.no_grad():
        values = agent.critic(torch.cat([observations, torch.from_numpy(seen)[None]]))
        gains = advantages(earned, values, ended, s.gae_lambda)
        targets, gain = (gains + values[:-1]).flatten(0, 1), gains[..., 0] - price * gains[..., 1]
        if s.copies > 1:  # Copies meet the same traffic, so this takes its luck out of the gain.
            gain = gain.view(len(gain), -1, s.copies)
            gain = gain - gain.mean(2, keepdim=True)
        gain = ((gain - gain.mean()) / (gain.std() + 1e-8)).flatten()
        observations, actions = observations.flatten(0, 1), actions.flatten(0, 1)
        before = ((actions - agent.actor(observations)) / noise).square().sum(1) / 2
    for _ in range(s.epochs):
        for rows in torch.randperm(len(gain)).split(s.batch_size):
            inputs = observations[rows]
            now = ((actions[rows] - (means := agent.actor(inputs))) / noise).square().sum(1) / 2
            ratio = (before[rows] - now).exp()
            clipped = ratio.clamp(1 - s.clip, 1 + s.clip)
            loss = -torch.minimum(ratio * gain[rows], clipped * gain[rows]).mean()
            loss += (means.abs() - 1).relu().square().mean()  # beyond ±1 it would stop exploring
            loss += (agent.critic(inputs) - targets[rows]).square().mean()
            optimiser.zero_grad()
            loss.backward()
            for part in (agent.actor, agent.critic):
                nn.utils.clip_grad_norm_(part.parameters(), 0.5, foreach=True)
            optimiser.step()


def train(s: Settings) -> Agent:
    torch.set_num_threads(1)
    torch.manual_seed(s.seed)
    envs = gym.make_vec(s.env, s.envs, scenario=s.scenario, autoreset_mode="SameStep")
    seen, _ = envs.reset(seed=2**53 + s.seed * s.envs)  # no benchmark draws seeds this large
    sources = np.arange(s.envs) // s.copies * s.copies
    agent = Agent(seen.shape[1], s.width)
    optimiser = torch.optim.Adam(agent.parameters(), fused=True)
    multiplier = Multiplier(s, envs.unwrapped.cost_limit)
    updates, trips, collisions, curve = s.decisions // (s.envs * s.horizon), 0, 0, []
    for update in range(1, updates + 1):
        progress, decisions = (update - 1) / updates, update * s.envs * s.horizon
        optimiser.param_groups[0]["lr"] = s.learning_rate * (1 - progress)
        throttle = s.first_noise * (s.last_noise / s.first_noise) ** progress
        noise = torch.tensor([throttle, s.lane_noise])
        envs.unwrapped.copy_envs(sources)
        batch, seen, crashes = collect(envs, agent, seen[sources], noise, s.horizon)
        trips, collisions = trips + int(batch[3].sum()), collisions + crashes
        if trips >= s.envs:  # the mean cost of a decision, times the decisions of a mean trip
            multiplier.update(float(batch[2][..., 1].mean()) * decisions / (trips + s.envs / 2))
        learn(agent, optimiser, batch, seen, noise, multiplier.value, s)
        if update % math.ceil(updates / s.validations) == 0 or update == updates:
            result = merge_env.evaluate(
                agent.act, s.validation_episodes, 3000, env=s.env, scenario=s.scenario
            )
            curve.append((decisions, result.objective.mean, result.cost.mean, collisions))
            print(
                f"{decisions:>10,} decisions: objective {curve[-1][1]:.1f}, "
                f"cost {curve[-1][2]:.2f}, λ {multiplier.value:.2f}, {collisions} collisions",
                flush=True,
            )
    save(agent, curve, s)
    return agent


def save(agent: Agent, curve: list[tuple[float, ...]], s: Settings) -> None:
    """A folder that `merge-env benchmark` scores, and whose curve it draws."""
    (folder := Path(s.out)).mkdir(parents=True, exist_ok=True)
    layers = [
        (one.weight.detach().numpy().T, one.bias.detach().numpy()) for one in agent.actor[::2]
    ]
    save_network(folder / "policy.npz", layers, "relu", env=s.env, scenario=s.scenario)
    with open(folder / "curves.csv", "w", newline="") as file:
        csv.writer(file).writerows([("steps", "objective", "cost", "training_collisions"), *curve])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for field in fields(Settings):
        flag = "--" + field.name.replace("_", "-")
        parser.add_argument(flag, type=type(field.default), default=field.default)
    train(Settings(**vars(parser.parse_args())))
