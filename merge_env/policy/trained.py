"""Trained policies, and the small file that holds one. See docs/reference/formats.md."""

import copy
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.batch.task import ACTING, Task
from merge_env.errors import InputError, check_names
from merge_env.files.reading import FilePath
from merge_env.files.versioned import read_archive, write_archive
from merge_env.hooks.names import NotGiven, stored_hook
from merge_env.policy.base import Policy
from merge_env.policy.ways import action_map
from merge_env.scenario import FIELDS, KEYWORDS, Scenario, ScenarioLike, make_scenario
from merge_env.scenario.assignments import hook_name
from merge_env.scenario.descriptions import DESCRIPTIONS, QUEUE
from merge_env.scenario.drivers import NAMED, as_drivers
from merge_env.scenario.env_ids import with_env
from merge_env.sim.world import compile_world

# Version 2 adds an action map, 3 a lane request and hooks, and 4 the env.
# A file has the lowest that fits.
_KIND, _VERSION = "policy", 4
_HOOKS = ("safety_filter", "observation", "reward")
_ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
    "clip": lambda values: np.clip(values, -1, 1),
}


class TrainedPolicy(Policy):
    """A policy that knows its scenarios, and warns when it is given another.

    trained_for: the first one's fields, from `describe_scenario`; empty if they are not known.
    others: the same for the rest.
    """

    def __init__(
        self, trained_for: Mapping[str, Any], others: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        super().__init__(_own_scenario(trained_for))
        self.trained_for = dict(trained_for)
        # A field that came after the policy was stored had its default.
        defaults = _all_fields(Scenario())
        self._known = [{**defaults, **fields} for fields in (trained_for, *others) if fields]

    def for_scenario(self, scenario: Scenario) -> Self:
        here = _all_fields(scenario).items()
        differences = (
            [
                _difference(name, value, its.get(name))
                for name, value in here
                if its.get(name) != value
            ]
            for its in self._known
        )
        if changes := min(differences, key=len, default=None):
            message = f"The policy was trained for another scenario: here {'; '.join(changes)}."
            warnings.warn(message, stacklevel=2)
        return super().for_scenario(scenario)


def _all_fields(scenario: Scenario) -> dict[str, Any]:
    """Also those that `to_dict` leaves out at their default."""
    return {name: getattr(Scenario, name, None) for name in FIELDS} | describe_scenario(scenario)


def _difference(name: str, here: Any, there: Any) -> str:
    """Drivers are told by their name, or else by the first trait that differs."""
    if name == "drivers" and isinstance(there, dict):
        known = [key for one in (here, there) for key in NAMED if as_drivers(key).to_dict() == one]
        if len(known) == 2:
            here, there = known
        elif trait := next((key for key in here if here[key] != there.get(key)), None):
            name, here, there = f"drivers.{trait}", here[trait], there.get(trait)
    return f"{name} is {here!r:.80}, not {there!r:.80}"


def _own_scenario(fields: Mapping[str, Any]) -> Scenario:
    """One with the columns that the policy was trained on. A replay is not stored, so it goes."""
    try:
        return Scenario(**{name: fields[name] for name in fields if name != "arrivals"})
    except InputError:
        return make_scenario(DESCRIPTIONS.get(fields.get("road", ""), QUEUE).preset)


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """A scenario's fields as JSON values. A replay, which may be long, stands as a digest."""
    if (arrivals := scenario.arrivals) is None:
        return scenario.to_dict()
    rest = copy.copy(scenario)  # `replace` would check fields that the replay made irrelevant
    vars(rest)["arrivals"] = None
    return rest.to_dict() | {"arrivals": f"{len(arrivals)} rows ({arrivals.digest})"}


class Layer(NamedTuple):
    """activation(inputs @ weights + biases)"""

    weights: NDArray[np.float32]
    biases: NDArray[np.float32]
    activation: str


class NetworkPolicy(TrainedPolicy):
    """A feed-forward network from the named observation columns to the action.

    training: the settings that trained it, as JSON values. Their `way` may map its output. With
        an `observation` among them it reads that hook's values, and has no columns.
    """

    built_in = False  # a shipped one, which like any agent may drive in every env of its road

    def __init__(
        self,
        columns: Sequence[str],
        layers: Sequence[Layer],
        trained_for: Mapping[str, Any],
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(trained_for, training.get("other_scenarios", ()))
        self.columns, self.layers, self.training = tuple(columns), tuple(layers), dict(training)
        self.hooks = {kind: self.training[kind] for kind in _HOOKS if self.training.get(kind)}
        self.env: str | None = self.training.get("env")  # the id, if it was trained on one
        self.env_options: dict[str, Any] = self.training.get("env_options", {})
        self._inputs = column_indices(self.columns, self.scenario)
        self._map = action_map(self.training, self.scenario)
        hooked = "observation" in self.hooks and self.layers
        inputs = len(self.layers[0].weights) if hooked else len(self.columns)
        _check_layers(
            self.layers, inputs, self._map.outputs if self._map else self.scenario.action_size
        )

    @property
    def acting(self) -> dict[str, Any]:
        """What its actions mean, as in `Task.acting`."""
        usual = with_env(self.env, None, self.env_options)[1]
        return Task(**{name: usual[name] for name in ACTING if name in usual}).acting

    def choose_hooks(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its own observation, and its own env's way to read actions."""
        return self._observation(given) | self.acting

    def _observation(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """If it is a user's code, the caller must have given it."""
        if "observation" not in self.hooks:
            return {}
        own = stored_hook("observation", self.hooks["observation"])
        if not isinstance(own, NotGiven) or not callable(given.get("observation")):
            return {"observation": own}
        its, other = own.hook_name, hook_name(given["observation"])
        if its.removesuffix("()").rpartition(":")[2] != other.removesuffix("()").rpartition(":")[2]:
            message = f"The policy was trained with the observation {its}, not {other}."
            warnings.warn(message, stacklevel=2)
        return {name: hook for name, hook in given.items() if name.startswith("observation")}

    def for_scenario(self, scenario: Scenario) -> Self:
        seen = compile_world(scenario).columns
        if scenario.action_size != self.scenario.action_size:
            asks = "chooses its lane changes" if scenario.action_size == 1 else "asks for no lane"
            raise InputError(
                f"The policy {asks}, and this scenario has "
                f'lane_change="{scenario.lane_change}". Train a policy for this scenario.'
            )
        if lacking := [name for name in self.columns if name not in seen]:
            road = self.trained_for.get("road", "queue")
            raise InputError(
                f"The policy reads {len(lacking)} observation columns that this scenario lacks, "
                f'such as {lacking[0]!r}. It was trained with road="{road}", and here the road is '
                f'"{scenario.road}".'
            )
        adapted = super().for_scenario(scenario)
        adapted._inputs = column_indices(self.columns, scenario)
        adapted._map = action_map(self.training, scenario)
        return adapted

    def without_filter(self) -> Self:
        if self._map is None:
            return self
        training = self.training | {"mode": None}
        return type(self)(self.columns, self.layers, self.trained_for, training)

    def act(self, observations: NDArray[np.float32]) -> NDArray[Any]:
        values = (
            observations.reshape(len(observations), -1)
            if self.hooks.get("observation")
            else observations[:, self._inputs]
        )
        for weights, biases, activation in self.layers:
            values = _ACTIVATIONS[activation](values @ weights + biases)
        outputs = values[:, 0] if values.shape[1] == 1 else values
        return outputs if self._map is None else self._map(observations, outputs)

    def __call__(self, observations: ArrayLike) -> NDArray[np.float32]:
        if "observation" not in self.hooks:
            return super().__call__(observations)
        given = np.asarray(observations, np.float32)
        shape = tuple(self.training["observation_shape"])
        if given.shape[-len(shape) :] != shape or not np.isfinite(given).all():
            raise InputError(
                f"The policy reads the observation {self.hooks['observation']}: finite numbers of "
                f"shape {shape}, got shape {given.shape}."
            )
        return self._shaped(self.act(given.reshape(-1, *shape)), given.shape[: -len(shape)])

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        if not deterministic:
            warnings.warn(
                "A policy file holds no exploration noise, so deterministic=False cannot sample. "
                "Load the run's model.zip for that.",
                stacklevel=2,
            )
        return super().predict(observation, state)

    def save(self, path: FilePath) -> None:
        header = {
            "columns": self.columns,
            "activations": [layer.activation for layer in self.layers],
            "scenario": self.trained_for,
            "training": self.training,
        }
        arrays: dict[str, NDArray[np.float32]] = {}
        for k, layer in enumerate(self.layers):
            arrays |= {f"weights_{k}": layer.weights, f"biases_{k}": layer.biases}
        version = 3 if self.hooks or self.scenario.action_size > 1 else 2 if self._map else 1
        write_archive(path, _KIND, _VERSION if self.env else version, header, arrays)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        with read_archive(path, _KIND, _VERSION) as (header, arrays):
            layers = [
                Layer(arrays[f"weights_{k}"], arrays[f"biases_{k}"], activation)
                for k, activation in enumerate(header["activations"])
            ]
            return cls(header["columns"], layers, header["scenario"], header["training"])


def save_network(
    path: FilePath,
    layers: Sequence[tuple[ArrayLike, ArrayLike]],
    activation: str = "tanh",
    *,
    env: str,
    scenario: ScenarioLike = None,
) -> None:
    """Store a feed-forward network from any library as a policy file, which every command reads.

    layers: each one's (weights, biases), for `inputs @ weights + biases`.
    activation: "tanh" or "relu", after each layer but the last. The output is clipped to [−1, 1].
    env, scenario: what it was trained on. It reads that env's observation, and gives its actions.
    """
    preset, options = with_env(env, scenario, {})
    built = make_scenario(preset, **{name: options[name] for name in options.keys() & KEYWORDS})
    names = [activation] * (len(layers) - 1) + ["clip"]
    stored = [
        Layer(np.array(weights, np.float32), np.array(biases, np.float32), name)
        for (weights, biases), name in zip(layers, names, strict=False)
    ]
    columns, training = compile_world(built).columns, dict[str, Any](env=env)
    if hook := options.get("observation"):
        shape = Task(hook).observation_space([built]).shape
        columns, training = (), training | {"observation": hook, "observation_shape": shape}
    NetworkPolicy(columns, stored, describe_scenario(built), training).save(path)


def column_indices(columns: Sequence[str], scenario: Scenario) -> NDArray[np.intp]:
    """Where each column stands in a scenario's observation, to which a release may add."""
    seen = compile_world(scenario).columns
    check_names("observation column", columns, seen)
    return np.array([seen.index(name) for name in columns], np.intp)


def _check_layers(layers: Sequence[Layer], inputs: int, outputs: int) -> None:
    check_names("activation", [layer.activation for layer in layers], _ACTIVATIONS)
    widths = [inputs, *(layer.biases.size for layer in layers)]
    expected = [((before, after), (after,)) for before, after in itertools.pairwise(widths)]
    shapes = [(layer.weights.shape, layer.biases.shape) for layer in layers]
    if not layers or shapes != expected or widths[-1] != outputs:
        raise InputError(f"the layers do not lead from {inputs} columns to one action.")
    if not all(np.isfinite(array).all() for layer in layers for array in layer[:2]):
        raise InputError("a weight is not a finite number.")
