"""PPO, and PPO with a Lagrange multiplier on the cost."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from train.learning.learner import Learner
from train.learning.learning_env import Inputs, LearningEnv
from train.learning.roads import training_on
from train.learning.seats import Tally
from train.learning.settings import TrainSettings

_MOST_EXCESS = 3.0
# The two networks' gradients are clipped together. Where the learner pays the env's own price of
# a crash, the critic's error would leave the actor no gradient. Adam rescales the critic's again.
_CRITIC_AMONG_CRASHES = 1e-4


class AgainstCopies(BaseCallback):
    """Judge each action against those of the envs that began the rollout in the same state.

    They meet the same traffic, so this takes most of its luck out of the advantages. Their actions
    do not depend on this one, so it adds no bias.
    """

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        buffer = cast(PPO, self.model).rollout_buffer
        copies = cast(LearningEnv, self.training_env).copies
        groups = buffer.advantages.reshape(len(buffer.advantages), -1, copies)
        others = (groups.sum(2, keepdims=True) - groups) / (copies - 1)
        buffer.advantages = (groups - others).reshape(buffer.advantages.shape)


class PPOLearner(Learner):
    """The exploration noise is not learned: it falls geometrically to `last_noise`."""

    action_unit = 0.25  # good driving seldom needs more

    @property
    def activations(self) -> tuple[str, ...]:
        hidden = training_on(self.settings.scenario).hidden
        return hidden, hidden, "clip"

    def _build(self, env: VecEnv) -> PPO:
        tuning = self.tuning
        crashes = self.settings.terms and not self.settings.filter_settings.filtered
        return PPO(
            "MlpPolicy",
            env,
            learning_rate=tuning["learning_rate"],
            n_steps=tuning["n_steps"],
            batch_size=min(tuning["batch_size"], tuning["n_steps"] * env.num_envs),
            n_epochs=tuning["n_epochs"],
            gamma=1.0,
            gae_lambda=tuning["gae_lambda"],
            vf_coef=_CRITIC_AMONG_CRASHES if crashes else 0.5,
            policy_kwargs={
                "net_arch": [tuning["width"]] * 2,
                "activation_fn": torch.nn.ReLU if "relu" in self.activations else torch.nn.Tanh,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            device="cpu",
        )

    def _actor(self, model: Any) -> list[Any]:
        return [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]

    def _input_layers(self, model: PPO) -> list[Any]:
        return [model.policy.mlp_extractor.policy_net[0], model.policy.mlp_extractor.value_net[0]]

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]

    def update(self) -> Tally:
        first, last = self.tuning["first_noise"], self.tuning["last_noise"]
        noise = first * (last / first) ** self.progress
        self.model.policy.log_std.requires_grad_(False).fill_(math.log(noise / self.action_unit))
        return super().update()

    def _callback(self) -> AgainstCopies | None:
        if self.env.copies == 1:
            return None
        self.model.set_env(self.env, force_reset=True)  # which makes the copies anew
        return AgainstCopies()

    def _copy_into(self, plain: PPO) -> None:
        super()._copy_into(plain)
        plain.policy.log_std.add_(torch.from_numpy(self.env.units).log())


class LagrangianLearner(PPOLearner):
    """PPO on reward − λ·cost, with λ ≥ 0 raised while trips cost more than `cost_limit`.

    Where the cost counts violations, it falls a thousandfold in a run, and no one step size would
    suit the plain difference. So the controller of λ is given (cost − limit) / (cost + limit).
    With held actions it steers the mean cost to `limit_share` of the limit, by the relative excess.
    """

    def __init__(self, settings: TrainSettings, inputs: Inputs) -> None:
        super().__init__(settings, inputs)
        self._pid = Multiplier(self.tuning)

    def update(self) -> Tally:
        tally = super().update()
        trip_steps = self.total.steps / max(self.total.episodes, 1)  # an update may end no trip
        cost = tally.cost / tally.steps * trip_steps
        limit, rewards = self.tuning["cost_limit"], self.env.rewards
        excess = (cost - limit) / (cost + limit) if cost != limit else 0.0
        if share := self.tuning.get("limit_share"):  # one crash must not wind it up
            relative = cost / max(share * limit, 1e-9) - 1
            excess = min(relative, _MOST_EXCESS) if self.total.episodes else 0.0
        rewards.multiplier = self._pid.update(excess)
        return tally

    def diagnostics(self) -> dict[str, float]:
        return super().diagnostics() | {"train/multiplier": self.env.rewards.multiplier}

    def state(self) -> dict[str, NDArray[Any]]:
        pid = np.array([self._pid.integral, self._pid.excess])
        return super().state() | {"multiplier": np.array(self.env.rewards.multiplier), "pid": pid}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        super().restore(arrays)
        self.env.rewards.multiplier = float(arrays["multiplier"])
        pid = arrays["pid"] if "pid" in arrays else (arrays["multiplier"], 0.0)
        self._pid.integral, self._pid.excess = map(float, pid)


class Multiplier:
    """PID control of λ (Stooke, Achiam and Abbeel, 2020). Without p and d, gradient ascent."""

    def __init__(self, tuning: Mapping[str, float]) -> None:
        self._tuning = tuning
        self.integral = self.excess = 0.0

    def update(self, excess: float) -> float:
        """The multiplier, after an update whose cost is this much over its limit."""
        tuning, rise = self._tuning, max(excess - self.excess, 0.0)
        self.integral = max(self.integral + tuning["multiplier_step"] * excess, 0.0)
        self.excess = excess
        quick = tuning["multiplier_p"] * excess + tuning["multiplier_d"] * rise
        return max(self.integral + quick, 0.0)
