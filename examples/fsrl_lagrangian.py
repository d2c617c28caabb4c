"""FSRL's PPO-Lagrangian, behind the filter. docs/how-to/libraries.md installs it."""

import gymnasium as gym
import torch
from fsrl.agent import PPOLagAgent
from fsrl.utils import BaseLogger
from tianshou.env import DummyVectorEnv

import merge_env

ENV, SCENARIO = "SafeFreewayMerge-v1", "freeway_dense"
EPOCHS, DECISIONS_PER_EPOCH = 3, 10_000


def make_env():
    return gym.make(ENV, scenario=SCENARIO)  # FSRL reads info["cost"], so it needs no wrapper


env = make_env()
agent = PPOLagAgent(env, BaseLogger(), cost_limit=env.unwrapped.cost_limit, thread=1, seed=0)
envs = DummyVectorEnv([make_env] * 10)
envs.seed(0)
agent.learn(envs, epoch=EPOCHS, step_per_epoch=DECISIONS_PER_EPOCH, save_ckpt=False)


@torch.no_grad()
def policy(observations):
    (mean, _), _ = agent.policy.actor(observations)
    return mean.numpy()


print(merge_env.evaluate(policy, episodes=200, env=ENV, scenario=SCENARIO))
