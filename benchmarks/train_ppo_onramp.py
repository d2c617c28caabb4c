"""Train the shipped `ppo_onramp`: imitate `gap_seeker`, then improve on it with PPO.

    python benchmarks/train_ppo_onramp.py [--steps 900000000] [--out ppo_onramp.npz]

From random weights, PPO learns to lean on the filter, which costs energy in light traffic.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import torch

import agents
from merge_env.scenario import make_scenario
from train.learning.learning_env import Inputs
from train.learning.ppo import PPOLearner
from train.learning.seats import EgoSeats
from train.learning.session import one_thread
from train.learning.settings import TrainSettings
from train.terminal import progress

# Drivers who open no gap prepare it for SUMO's.
OTHERS = [*["onramp_dense"] * 4, *["onramp"] * 14, make_scenario("onramp", courtesy=0)]
TUNING = {
    "num_envs": 512,
    "n_steps": 32,
    "batch_size": 4096,
    "learning_rate": 7e-4,
    "gae_lambda": 0.92,
    "first_noise": 0.13,
    "last_noise": 0.045,
    "failure_price": 600,
    "correction_price": 0.5,
}
LESSONS = (*[2000] * 7, 10_000)  # gradient steps after each round of driving
SAMPLES, SAMPLE_GAP, SWERVE = 300, 5, 0.06  # for each env and round; steps; the actions' noise
CRITIC_STEPS = 6_000_000  # in which the actor is left as it is


def imitate(learner: PPOLearner, actor: torch.nn.Module) -> None:
    """After the first round the network drives, and the rule says what it would have done."""
    rule, rng = agents.make("gap_seeker", learner.settings.scenario), np.random.default_rng(0)
    seats, optimiser = EgoSeats(learner.settings), torch.optim.Adam(actor.parameters(), fused=True)
    seats.reset(rng)
    seen, advised = [], []
    for lesson, steps in enumerate(LESSONS):
        for _ in range(SAMPLES):
            seen.append((seats.observations - learner.inputs.mean) / learner.inputs.spread)
            advised.append(actions := rule(seats.observations))
            if lesson:
                actions = learner.action_unit * actor(torch.from_numpy(seen[-1])).detach().numpy()
            actions = rng.normal(actions[:, 0], SWERVE)
            for _ in range(SAMPLE_GAP):
                seats.step(actions)
            seats.refill()
        x, y = (torch.from_numpy(np.concatenate(rows)) for rows in (seen, advised))
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = 3e-3 * (1 - step / steps)
            batch = torch.randint(len(x), (512,))
            optimiser.zero_grad()
            wanted = y[batch] / learner.action_unit
            torch.nn.functional.smooth_l1_loss(actor(x[batch]), wanted, beta=0.1).backward()
            optimiser.step()


def improve(learner: PPOLearner, actor: torch.nn.Module) -> None:
    # Both of these would shrink just those updates that hold a rare and costly stop.
    learner.model.normalize_advantage, learner.model.max_grad_norm = False, math.inf
    learner.restart()
    with progress(100) as report:
        while learner.progress < 1:
            report("Training", int(100 * learner.progress))
            actor.requires_grad_(learner.steps >= CRITIC_STEPS)
            learner.update()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=900_000_000)
    parser.add_argument("--out", type=Path, default=Path("ppo_onramp.npz"))
    options = parser.parse_args()
    settings = TrainSettings(
        scenario="onramp_dense",
        other_scenarios=OTHERS,
        steps=options.steps,
        way="penalty",
        tuning=TUNING,
    )
    with one_thread():
        learner = PPOLearner(settings, Inputs.measure(settings))
        policy = learner.model.policy
        actor = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        imitate(learner, actor)
        improve(learner, actor)
    learner.policy().save(options.out)
    print(f"{learner.total.violations:,} violations in {learner.total.episodes:,} trips.")


if __name__ == "__main__":
    main()
