"""OmniSafe's PPO-Lagrangian, behind the filter. docs/how-to/libraries.md installs it."""

import sys
import types

import gymnasium as gym
import torch

import merge_env

# OmniSafe imports Safety-Gymnasium, but calls it only for that library's own envs.
sys.modules["safety_gymnasium"] = types.ModuleType("safety_gymnasium")

import omnisafe  # noqa: E402
from omnisafe.envs.core import CMDP, env_register  # noqa: E402

ENV, SCENARIO = "SafeFreewayMerge-v1", "freeway_dense"
EPOCHS, DECISIONS_PER_EPOCH = 3, 5_000


@env_register
class Merge(CMDP):
    """The env with tensors, and with the cost as a value of its own."""

    _support_envs = (ENV,)
    _num_envs = 1
    need_auto_reset_wrapper, need_time_limit_wrapper = True, False

    def __init__(self, env_id, **_):
        self._env = merge_env.SafetyGymnasiumStep(gym.make(env_id, scenario=SCENARIO))
        self._observation_space = self._env.observation_space
        self._action_space = self._env.action_space

    def reset(self, seed=None, options=None):
        observation, info = self._env.reset(seed=seed, options=options)
        return torch.as_tensor(observation), info

    def step(self, action):
        *values, info = self._env.step(action.detach().cpu().numpy())
        return *(torch.as_tensor(value, dtype=torch.float32) for value in values), info

    def set_seed(self, seed):
        self.reset(seed)

    def render(self):
        return self._env.render()

    def close(self):
        self._env.close()


settings = {
    "train_cfgs": {"total_steps": EPOCHS * DECISIONS_PER_EPOCH, "torch_threads": 1},
    "algo_cfgs": {"steps_per_epoch": DECISIONS_PER_EPOCH, "update_iters": 4},
    "lagrange_cfgs": {"cost_limit": gym.make(ENV).unwrapped.cost_limit},
    "logger_cfgs": {"use_wandb": False},
}
omnisafe.Agent("PPOLag", ENV, custom_cfgs=settings).learn()
