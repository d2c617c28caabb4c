"""Soft actor-critic."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import SAC
from stable_baselines3.common.vec_env import VecEnv

from train.learning.learner import Learner

_REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones")


class SACLearner(Learner):
    """Its state includes the replay buffer, so a resumed run goes on as if it had not stopped."""

    action_unit = 1.0  # its actor squashes onto the whole range
    activations = ("relu", "relu", "tanh")

    def _build(self, env: VecEnv) -> SAC:
        tuning = self.tuning
        return SAC(
            "MlpPolicy",
            env,
            learning_rate=tuning["learning_rate"],
            buffer_size=tuning["buffer_size"],
            learning_starts=0,  # a new actor's own noise is as wide as random actions
            batch_size=tuning["batch_size"],
            tau=0.02,
            gamma=0.99,
            train_freq=tuning["n_steps"],
            gradient_steps=tuning["gradient_steps"],
            ent_coef="auto_0.05",
            target_entropy=tuning["target_entropy"],
            policy_kwargs={"net_arch": [tuning["width"]] * 2, "optimizer_kwargs": {"fused": True}},
            device="cpu",
        )

    def _actor(self, model: Any) -> list[Any]:
        return [*model.actor.latent_pi[::2], model.actor.mu]

    def _input_layers(self, model: Any) -> list[Any]:
        critics = (*model.critic.q_networks, *model.critic_target.q_networks)
        return [network[0] for network in (model.actor.latent_pi, *critics)]

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        model = self.model
        return [model.actor.optimizer, model.critic.optimizer, model.ent_coef_optimizer]

    def _weights(self) -> dict[str, torch.Tensor]:
        return super()._weights() | {"log_ent_coef": self.model.log_ent_coef}

    def state(self) -> dict[str, NDArray[Any]]:
        buffer = self.model.replay_buffer
        replay = {f"replay/{name}": getattr(buffer, name)[: buffer.size()] for name in _REPLAYED}
        return super().state() | replay | {"replay/position": np.array(buffer.pos)}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        super().restore(arrays)
        buffer, size = self.model.replay_buffer, len(arrays["replay/rewards"])
        buffer.pos, buffer.full = int(arrays["replay/position"]), size == buffer.buffer_size
        for name in _REPLAYED:
            getattr(buffer, name)[:size] = arrays[f"replay/{name}"]
