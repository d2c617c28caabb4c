"""What the algorithms share: a Stable-Baselines3 model, updated one batch of steps at a time."""

import abc
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from merge_env.envs.factories import make_sb3_env
from merge_env.errors import InputError
from merge_env.files.atomic import atomic_path
from merge_env.files.reading import FilePath
from merge_env.policy.trained import Layer, NetworkPolicy, column_indices, describe_scenario
from train.learning.learning_env import Inputs, LearningEnv
from train.learning.seats import Tally
from train.learning.settings import TrainSettings

_LAST_RATE = 0.02  # the share of the learning rate that is left at the end
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")


class Learner(abc.ABC):
    """A model and its env. The learning rate falls linearly over the run."""

    action_unit: ClassVar[float]  # the env's acceleration for an output of 1

    def __init__(self, settings: TrainSettings, inputs: Inputs) -> None:
        self.settings, self.tuning, self.inputs = settings, settings.tuning, inputs
        self.env = LearningEnv(settings, inputs, self.action_unit)
        self.total = Tally()
        torch.manual_seed(self._seed(0))
        self.model = self._build(self.env)
        self.model.set_logger(Logger(None, []))

    @property
    @abc.abstractmethod
    def activations(self) -> tuple[str, ...]:
        """Those of the actor's layers."""

    @abc.abstractmethod
    def _build(self, env: VecEnv) -> Any:
        """A new model."""

    @abc.abstractmethod
    def _actor(self, model: Any) -> list[torch.nn.Linear]:
        """The layers from the inputs to the action."""

    @abc.abstractmethod
    def _input_layers(self, model: Any) -> list[torch.nn.Linear]:
        """All the layers that read the inputs."""

    @abc.abstractmethod
    def _optimisers(self) -> list[torch.optim.Optimizer]:
        """Between them they hold all that is learned by gradient."""

    @property
    def steps(self) -> int:
        """The env's steps so far, counting every held action in full."""
        return int(self.model.num_timesteps) * self.settings.hold

    @property
    def progress(self) -> float:
        return min(self.steps / self.settings.steps, 1.0)

    def restart(self) -> None:
        """New traffic and random numbers, which depend on the seed and the step count alone.

        After a restart, all else that the run depends on is in `state`.
        """
        self.model.set_random_seed(self._seed(self.steps))
        self.model.set_env(self.env, force_reset=True)

    def _seed(self, steps: int) -> int:
        return int(np.random.SeedSequence([self.settings.seed, steps]).generate_state(1)[0])

    def update(self) -> Tally:
        """Drive one batch of steps, and learn from it."""
        seats, rate = self.env.seats, self.tuning["learning_rate"]
        rate *= max(1 - self.progress, _LAST_RATE)
        self.model.lr_schedule = lambda _: rate
        way = {name: getattr(self.settings, name) for name in ("way", "mode", "filter")}
        seats.tally, seats.stand_in = Tally(), self._network(way).act
        decisions = self.tuning["num_envs"] * self.tuning["n_steps"]
        self.model.learn(decisions, self._callback(), reset_num_timesteps=False, log_interval=None)
        if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
            raise InputError("Training diverged: a weight is not finite. Lower learning_rate.")
        self.total += seats.tally
        return seats.tally

    def _callback(self) -> Any:
        """For the coming update."""
        return None

    def diagnostics(self) -> dict[str, float]:
        """The losses and the like of the last update."""
        values = dict(self.model.logger.name_to_value)
        values.pop("train/n_updates", None)  # it restarts at a resume
        return values

    def policy(self) -> NetworkPolicy:
        """The actor as it is now, without its exploration noise."""
        training = self.settings.to_dict()
        del training["scenario"]
        if others := self.settings.other_scenarios:
            training["other_scenarios"] = list(map(describe_scenario, others))
        return self._network(training)

    def _network(self, training: dict[str, Any]) -> NetworkPolicy:
        pairs = [_arrays(layer) for layer in self._actor(self.model)]
        pairs[0] = self.inputs.absorb(*pairs[0])
        pairs[-1] = pairs[-1][0] * self.env.units, pairs[-1][1] * self.env.units
        layers = [Layer(*pair, name) for pair, name in zip(pairs, self.activations, strict=True)]
        scenario, task = describe_scenario(self.settings.scenario), self.env.seats.task
        training.pop("observation", None)  # "full" is no hook
        if task.observation:
            shape = list(task.observation_space(self.settings.scenarios).shape)
            training |= {"observation": task.observation.name, "observation_shape": shape}
        return NetworkPolicy(self.inputs.columns, layers, scenario, training)

    def save_sb3(self, path: FilePath) -> None:
        """Write a plain model, which takes the env's own observations and gives its actions."""
        plain = self._build(make_sb3_env(scenario=self.settings.scenario, mode=None))
        with torch.no_grad():
            self._copy_into(plain)
        plain.trained_for, *plain.other_scenarios = map(describe_scenario, self.settings.scenarios)
        with atomic_path(path) as partial:
            plain.save(partial)

    def _copy_into(self, plain: Any) -> None:
        for mine, its in zip(
            self.model.policy.parameters(), plain.policy.parameters(), strict=True
        ):
            if mine.shape == its.shape:
                its.copy_(mine)
        places = column_indices(self.inputs.columns, self.settings.scenario)
        count = len(places)
        for mine, its in zip(*map(self._input_layers, (self.model, plain)), strict=True):
            weights, biases = _arrays(mine)
            wide = np.zeros((*plain.observation_space.shape, len(biases)), np.float32)
            wide[places], biases = self.inputs.absorb(weights[:count], biases)
            its.weight.copy_(torch.from_numpy(np.vstack([wide, weights[count:]]).T))
            its.bias.copy_(torch.from_numpy(biases))
        last, units = self._actor(plain)[-1], torch.from_numpy(self.env.units)
        last.weight.mul_(units[:, None])
        last.bias.mul_(units)

    def state(self) -> dict[str, NDArray[Any]]:
        """All that has been learned, as named arrays."""
        arrays = {name: tensor.detach().numpy() for name, tensor in self._tensors().items()}
        arrays |= {f"total/{name}": np.array(count) for name, count in vars(self.total).items()}
        return arrays | {"decisions": np.array(self.model.num_timesteps)}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.model.num_timesteps = int(arrays["decisions"])
        arrays = {"total/starved": np.array(0), **arrays}  # older checkpoints lack these two
        arrays.setdefault("total/cost", arrays["total/violations"])
        self.total = Tally(**{name: arrays[f"total/{name}"].item() for name in vars(self.total)})
        for name, tensor in self._tensors().items():
            if arrays[name].shape != tensor.shape or not np.isfinite(arrays[name]).all():
                raise InputError(f"{name} does not fit the network.")
            tensor.detach().copy_(torch.from_numpy(arrays[name]))

    def _weights(self) -> dict[str, torch.Tensor]:
        return dict(self.model.policy.named_parameters())

    def _tensors(self) -> dict[str, torch.Tensor]:
        """The live weights and Adam's moments, which start at zero."""
        tensors = {f"weights/{name}": weights for name, weights in self._weights().items()}
        names = {weights: name for name, weights in self._weights().items()}
        for optimiser in self._optimisers():
            for weights in optimiser.param_groups[0]["params"]:
                moments = optimiser.state[weights]
                for part in _ADAM_STATE:
                    moments.setdefault(part, torch.zeros(() if part == "step" else weights.shape))
                    tensors[f"adam/{names[weights]}/{part}"] = moments[part]
        return tensors


def _arrays(layer: torch.nn.Linear) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    return layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()
