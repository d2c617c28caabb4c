"""Fit the simplest policies to the on-ramp, and set them beside `ppo_onramp`.

    python benchmarks/simple_policies.py [--steps 20000000] [--episodes 4000] [--seed 1000]

One is a gain and an offset on a single column, found by a search over all the columns. The other
is linear in all of them, and is trained by PPO with the usual critic. Each density gets its own
fit, on other episodes than it is judged on. The exit status is 1 if one comes within 3%.
"""

import argparse
import itertools
import sys
from dataclasses import astuple

import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy

import agents
import merge_env
from merge_env.batch.mixture import Mixture
from train.learning.learning_env import Inputs
from train.learning.ppo import PPOLearner
from train.learning.session import one_thread
from train.learning.settings import TrainSettings

OFFSETS = (-0.2, -0.05, 0.05, 0.2, 0.5)  # the action at the column's mean
GAINS = (-0.5, -0.15, -0.05, 0.05, 0.15, 0.5)  # for one standard deviation
ROUNDS = ((150, 6), (40, 24), (10, 80), (1, 400))  # candidates kept, and episodes for each
BATCH = 2048


def objectives(candidates, episodes, settings, inputs, rng):
    """Each candidate's mean objective, on the same episodes."""
    seeds = np.tile(rng.integers(2**53, 2**63, episodes), len(candidates))
    rows, totals = np.repeat(candidates, episodes, axis=0), np.zeros(len(seeds))
    for first in range(0, len(seeds), BATCH):
        part = slice(first, first + BATCH)
        columns, gains, offsets = rows[part, 0].astype(int), rows[part, 1], rows[part, 2]
        envs = Mixture([settings.scenario], settings.filter_settings, len(columns))
        envs.seed(seeds[part].tolist())
        seen = envs.reset()
        while not envs.ended.all():
            values = seen[np.arange(len(columns)), columns]
            actions = offsets + gains * (values - inputs.mean[columns]) / inputs.spread[columns]
            seen, _, scores = envs.step(actions.clip(-1, 1), restart=False)
            totals[part] -= scores["reward"]
    return totals.reshape(-1, episodes).mean(axis=1)


def best_column(settings, inputs):
    """From a grid, keep ever fewer on ever more episodes, each with a changed copy of itself."""
    rng = np.random.default_rng(0)
    kept = pool = np.array(list(itertools.product(range(len(inputs.columns)), GAINS, OFFSETS)))
    for keep, episodes in ROUNDS:
        kept = pool[np.argsort(objectives(pool, episodes, settings, inputs, rng))[:keep]]
        pool = np.vstack([kept, kept * rng.lognormal(0, (0, 0.4, 0.4), kept.shape)])
    column, gain, offset = int(kept[0, 0]), kept[0, 1], kept[0, 2]
    gain /= inputs.spread[column]
    offset -= gain * inputs.mean[column]
    name = f"{offset:.2f} {gain:+.2f}·`{inputs.columns[column]}`"
    return name, lambda seen: (offset + gain * seen[..., [column]]).clip(-1, 1)


class LinearLearner(PPOLearner):
    activations = ("clip",)

    def _build(self, env):
        model = super()._build(env)
        options = model.policy_kwargs | {"net_arch": {"pi": [], "vf": [self.tuning["width"]] * 2}}
        spaces = env.observation_space, env.action_space
        model.policy = ActorCriticPolicy(*spaces, model.lr_schedule, **options)
        return model


def best_linear(settings, inputs):
    learner = LinearLearner(settings, inputs)
    learner.restart()
    while learner.progress < 1:
        learner.update()
    return "linear", learner.policy()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=20_000_000, help="of the linear training")
    parser.add_argument("--episodes", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()

    print("| scenario | policy | objective | above `ppo_onramp` |\n" + "| --- " * 4 + "|")
    far = True
    for scenario in ("onramp", "onramp_dense"):
        settings = TrainSettings(scenario=scenario, steps=arguments.steps)
        inputs = Inputs.measure(settings)
        options = {"episodes": arguments.episodes, "seed": arguments.seed, "scenario": scenario}
        ppo = merge_env.evaluate(agents.make("ppo_onramp"), **options)
        for fit in (best_column, best_linear):
            with one_thread():
                name, policy = fit(settings, inputs)
            result = merge_env.evaluate(policy, **options)
            above, low, high = np.divide(astuple(result.minus(ppo).objective), ppo.objective.mean)
            print(
                f"| `{scenario}` | {name} | {result.objective.mean:.1f} "
                f"| {above:.1%} ± {50 * (high - low):.1f} |",
                flush=True,
            )
            far &= low > 0.03
    return 0 if far else 1


if __name__ == "__main__":
    sys.exit(main())
