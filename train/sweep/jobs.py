"""The grid of a sweep, and its jobs. A job keeps its name when a release adds a setting."""

import copy
import dataclasses
import hashlib
import itertools
import json
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import agents
from merge_env.backends.base import for_testing
from merge_env.errors import InputError, check_names
from merge_env.files.atomic import write_text
from merge_env.policy.loading import RUN_POLICY
from merge_env.scenario import Scenario
from merge_env.scenario.assignments import hook_name, parse_assignments
from train.benchmark.request import Request
from train.fingerprints import with_imports
from train.learning.settings import ALGORITHMS, HOOKS, WAY_TUNING, TrainSettings, usual_mode
from train.policies import PolicySpec, hook_files, is_hook
from train.sweep.isolation import with_replay
from train.terminal import note

MAX_JOBS = 10_000
JOBS_FOLDER = "jobs"
# Release 0.1.0 named a job by all of these. Never add to them: a newer setting is part of the name
# only where it departs from its default, which must keep the behaviour from before it came.
_FIRST = {
    *("algo", "control", "episodes", "filter", "intervention_penalty", "mode", "modes"),
    *("policies", "scenario", "seed", "steps", "tuning", "vehicles"),
}
_FIRST_SCENARIO = {
    *("accel_noise", "alpha", "arrivals", "dt", "dynamics", "ego_lane", "entry_speed"),
    *("exit_length", "length", "main_rate", "max_time", "min_gap", "noise", "objective"),
    *("position_noise", "ramp_rate", "reaction_time", "traffic_mode", "u_max", "u_min"),
    *("v_max", "v_min"),
}
_FIRST_TUNING = {
    *("action_time", "batch_size", "buffer_size", "checkpoint_steps", "cost_limit"),
    *("entry_price", "failure_price", "first_noise", "gae_lambda", "gradient_steps"),
    *("last_noise", "learning_rate", "multiplier_step", "n_epochs", "n_steps", "num_envs"),
    *("target_entropy", "time_price", "validation_episodes", "width"),
}


@dataclass(frozen=True)
class Job:
    """Train a policy, unless `algo` is a built-in agent, and benchmark it."""

    algo: str
    scenario: str  # as the user named it
    training: TrainSettings | None
    benchmark: Request
    replay: str = field(repr=False)  # the arrivals as JSON: one string for all jobs that have them
    variant: str = ""  # its settings, way and hyperparameters, where the grid varies them

    @property
    def hooks(self) -> dict[str, str]:
        """By kind, as they were typed."""
        given = {kind: getattr(self.training, kind, None) for kind in HOOKS}
        given["driver_model"] = self.benchmark.scenario.driver_model
        hooks = {kind: hook_name(hook) for kind, hook in given.items() if hook is not None}
        [mode] = self.benchmark.modes
        return hooks | ({"safety_filter": mode} if mode and is_hook(mode) else {})

    @property
    def cell(self) -> dict[str, Any]:
        """Its place in the grid, apart from the seed."""
        alpha, [mode] = self.benchmark.scenario.alpha, self.benchmark.modes
        cell = {"algo": self.algo, "scenario": self.scenario, "alpha": alpha, "mode": mode}
        return cell | ({"variant": self.variant} if self.variant else {})

    @property
    def seed(self) -> int | None:
        return None if self.training is None else self.training.seed

    @property
    def message(self) -> str:
        """All that a worker needs beside `replay`, as JSON. A user's hooks are its only files."""
        folder = {"folder": os.getcwd()} if hook_files(self.hooks.values()) else {}
        return self._json(lambda settings: settings.to_dict(), **folder)

    def _json(self, describe: Callable[[Any], dict[str, Any]], **more: str) -> str:
        training = self.training and describe(_without_arrivals(self.training))
        work = {"training": training, "benchmark": describe(_without_arrivals(self.benchmark))}
        return json.dumps(work | more, sort_keys=True)

    @cached_property
    def name(self) -> str:
        """Its folder's name. The digest keeps a job with other settings from passing for it."""
        files = hook_files(self.hooks.values())
        return self._name([*files, *(file for file in with_imports(files) if file not in files)])

    def adopt_earlier(self, jobs: Path) -> None:
        """Release 0.3.0 left a hook's imports out of the name. Its job serves until they change."""
        earlier = jobs / self._name(hook_files(self.hooks.values()))
        if not (earlier.name == self.name or (jobs / self.name).exists()) and earlier.is_dir():
            if not (mark := earlier / ".stands-for").exists():
                note(f"{earlier} does not say what its hooks imported. Delete it if that changed.")
                write_text(mark, self.name)
            if mark.read_text("utf-8") == self.name:
                vars(self)["name"] = earlier.name

    def _name(self, files: list[Path]) -> str:
        algo, scenario, alpha, mode, *_ = self.cell.values()
        stem, mode = (
            re.sub(r"[^\w-]", "_", name)[:40] for name in (Path(scenario).stem, mode or "none")
        )
        seed = "" if self.seed is None else f"-seed{self.seed}"
        digest = hashlib.sha256()
        for piece in with_replay(self._json(naming), self.replay):
            digest.update(piece)
        for file in files:
            digest.update(file.read_bytes())
        return f"{algo}-{stem}-alpha{alpha:g}-{mode}{seed}-{digest.hexdigest()[:8]}"


def _without_arrivals(settings: Any) -> Any:
    """An unchecked copy, only to be written out."""
    bare, scenario = copy.copy(settings), copy.copy(settings.scenario)
    vars(scenario)["arrivals"], vars(bare)["scenario"] = None, scenario
    return bare


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Every combination of the lists. No alphas or modes means each scenario's or algorithm's own.

    With an `env`, no modes means that env's filter, for every algorithm.

    settings: from a scenario's name, an α, a default mode and one of `changes` to a scenario and
        filter keywords.
    changes: each holds a `NAME=VALUE` for every setting that is an axis.
    training, benchmark: the keywords of `TrainSettings` and `Request` that all jobs share.
        A list among the values of `tuning` is one more axis.
    """

    algos: Sequence[str]
    scenarios: Sequence[str]
    alphas: Sequence[float]
    modes: Sequence[str | None]
    seeds: Sequence[int]
    ways: Sequence[str] = ("projection",)
    changes: Sequence[tuple[str, ...]] = ((),)
    settings: Callable[..., tuple[Scenario, dict[str, Any]]]
    training: dict[str, Any]
    benchmark: dict[str, Any]
    env: str | None = None

    def check_algos(self) -> None:
        check_names("algorithm", self.algos, dict.fromkeys((*ALGORITHMS, *agents.names())))

    def jobs(self) -> list[Job]:
        """Each is checked, so that a bad setting stops the sweep before it starts."""
        self.check_algos()
        axes: list[Sequence[Any]] = [self.algos, self.scenarios, self.alphas, self.modes]
        axes += [self.seeds, self.ways, self.changes, *self._tunings.values()]
        if (count := math.prod(len(axis) or 1 for axis in axes)) > MAX_JOBS:
            raise InputError(f"A sweep has at most {MAX_JOBS:,} jobs, and this one has {count:,}.")
        alphas: Sequence[float | None] = self.alphas or [None]
        replay = cache(lambda arrivals: json.dumps(arrivals and arrivals.to_dict(), sort_keys=True))
        jobs = {
            job.name: job
            for scenario, alpha, algo in itertools.product(self.scenarios, alphas, self.algos)
            for mode in self.modes or ["guaranteed" if self.env else usual_mode(algo)]
            for change in self.changes
            for job in self._cell(algo, scenario, alpha, mode, change, replay)
        }
        return list(jobs.values())

    @property
    def _tunings(self) -> dict[str, list[Any]]:
        given = self.training.get("tuning", {}).items()
        return {name: value if isinstance(value, list) else [value] for name, value in given}

    def _variants(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each one's name, and its keywords of `TrainSettings`."""
        lists = self._tunings
        check_names("way", self.ways, WAY_TUNING)
        special = {name for way in self.ways for name in WAY_TUNING[way]}
        for way, *values in itertools.product(self.ways, *lists.values()):
            foreign = special - WAY_TUNING[way].keys()
            pairs = zip(lists, values, strict=True)
            tuning = {name: value for name, value in pairs if name not in foreign}
            words = [f"{name}={value}" for name, value in tuning.items() if len(lists[name]) > 1]
            named = [way] * (list(self.ways) != ["projection"])
            yield " ".join(named + words), {"way": way, "tuning": tuning}

    def _cell(
        self,
        algo: str,
        name: str,
        alpha: float | None,
        mode: str | None,
        change: tuple[str, ...],
        to_json: Callable[[Any], str],
    ) -> list[Job]:
        scenario, options = self.settings(name, alpha, None if is_hook(mode) else mode, *change)
        replay = to_json(scenario.arrivals)
        ours = options.pop("mode")
        mode = mode if is_hook(mode) else ours
        spec = PolicySpec(algo, RUN_POLICY if algo in ALGORITHMS else algo)
        shared: dict[str, Any] = {"scenario": scenario, "filter": options, "env": self.env}
        measured: Any = self.benchmark | {"simulator": for_testing(scenario)}
        request = Request(policies=(spec,), modes=(mode,), **shared, **measured)
        if algo not in ALGORITHMS:  # it learns nothing, so every seed would be the same job
            return [Job(algo, name, None, request, replay, " ".join(change))]
        shared |= self.training | {"algo": algo, "mode": ours, "control": request.control}
        shared |= {"filter": request.filter, "env_options": request.env_options}
        shared["safety_filter"] = request.hooks.get(mode)
        jobs = []
        for (variant, own), seed in itertools.product(self._variants(), self.seeds):
            training = TrainSettings(seed=seed, **shared | own)
            words = " ".join([*change, variant]).strip()
            jobs.append(Job(algo, name, training, request, replay, words))
        return jobs


def split_axes(
    assignments: Iterable[str], pairs: Container[str]
) -> tuple[list[str], list[tuple[str, ...]]]:
    """The assignments of one value, and every combination of those that have several.

    A name has several if it is repeated, or has values with commas between and is not in `pairs`.
    """
    values: dict[str, list[str]] = defaultdict(list)
    for assignment in assignments:
        [name], text = parse_assignments([assignment]), assignment.partition("=")[2]
        parts = [text] if name in pairs else text.split(",")
        values[name] += [f"{name}={part.strip()}" for part in parts]
    axes = [own for own in values.values() if len(own) > 1]
    if (count := math.prod(map(len, axes))) > MAX_JOBS:
        raise InputError(f"The values of --set make {count:,} combinations, too many for a sweep.")
    return [own[0] for own in values.values() if len(own) == 1], list(itertools.product(*axes))


def naming(settings: Request | TrainSettings) -> dict[str, Any]:
    """Their `to_dict()`, without the newer settings that are at their defaults."""
    defaults = {field.name: field.default for field in dataclasses.fields(settings)}
    named = _telling(settings.to_dict(), _FIRST, defaults)
    named["scenario"] = _telling(named["scenario"], _FIRST_SCENARIO, Scenario().to_dict())
    if drivers := named["scenario"].get("drivers"):
        named["scenario"]["drivers"] = _telling(drivers, set(), Scenario().drivers.to_dict())
    if (recording := settings.scenario.trajectories) is not None:
        named["recording"] = recording.digest()
    if isinstance(settings, TrainSettings):
        usual = TrainSettings(algo=settings.algo, control=settings.control).tuning
        named["tuning"] = _telling(named["tuning"], _FIRST_TUNING, dict(usual))
    return named


def _telling(values: dict[str, Any], first: set[str], defaults: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in values.items()
        if name in first or name not in defaults or value != defaults[name]
    }
