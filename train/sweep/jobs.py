"""The grid of a sweep, and its jobs."""

import copy
import hashlib
import itertools
import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import agents
from merge_env.errors import InputError, check_names
from merge_env.policy.loading import RUN_POLICY
from merge_env.scenario import Scenario
from train.benchmark.request import Request
from train.learning.settings import ALGORITHMS, TrainSettings, usual_mode
from train.policies import PolicySpec
from train.sweep.identity import naming
from train.sweep.isolation import with_replay

MAX_JOBS = 10_000


@dataclass(frozen=True)
class Job:
    """Train a policy, unless `algo` is a built-in agent, and benchmark it."""

    algo: str
    scenario: str  # as the user named it
    training: TrainSettings | None
    benchmark: Request
    replay: str = field(repr=False)  # the arrivals as JSON: one string for all jobs that have them

    @property
    def cell(self) -> dict[str, Any]:
        """Its place in the grid, apart from the seed."""
        alpha, [mode] = self.benchmark.scenario.alpha, self.benchmark.modes
        return {"algo": self.algo, "scenario": self.scenario, "alpha": alpha, "mode": mode}

    @property
    def seed(self) -> int | None:
        return None if self.training is None else self.training.seed

    @property
    def message(self) -> str:
        """All that a worker needs beside `replay`, as JSON. It names no file of this machine."""
        return self._json(lambda settings: settings.to_dict())

    def _json(self, describe: Callable[[Any], dict[str, Any]]) -> str:
        training = self.training and describe(_without_arrivals(self.training))
        work = {"training": training, "benchmark": describe(_without_arrivals(self.benchmark))}
        return json.dumps(work, sort_keys=True)

    @cached_property
    def name(self) -> str:
        """Its folder's name. The digest keeps a job with other settings from passing for it."""
        algo, scenario, alpha, mode = self.cell.values()
        stem = re.sub(r"[^\w-]", "_", Path(scenario).stem)[:40]
        seed = "" if self.seed is None else f"-seed{self.seed}"
        digest = hashlib.sha256()
        for piece in with_replay(self._json(naming), self.replay):
            digest.update(piece)
        return f"{algo}-{stem}-alpha{alpha:g}-{mode or 'none'}{seed}-{digest.hexdigest()[:8]}"


def _without_arrivals(settings: Any) -> Any:
    """An unchecked copy, only to be written out."""
    bare, scenario = copy.copy(settings), copy.copy(settings.scenario)
    vars(scenario)["arrivals"], vars(bare)["scenario"] = None, scenario
    return bare


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Every combination of the lists. No alphas or modes means each scenario's or algorithm's own.

    settings: from a scenario's name, an α and a default mode to a scenario and filter keywords.
    training, benchmark: the keywords of `TrainSettings` and `Request` that all jobs share.
    """

    algos: Sequence[str]
    scenarios: Sequence[str]
    alphas: Sequence[float]
    modes: Sequence[str | None]
    seeds: Sequence[int]
    settings: Callable[[str, float | None, str | None], tuple[Scenario, dict[str, Any]]]
    training: dict[str, Any]
    benchmark: dict[str, Any]

    def jobs(self) -> list[Job]:
        """Each is checked, so that a bad setting stops the sweep before it starts."""
        check_names("algorithm", self.algos, dict.fromkeys((*ALGORITHMS, *agents.names())))
        axes = self.algos, self.scenarios, self.alphas, self.modes, self.seeds
        if (count := math.prod(len(axis) or 1 for axis in axes)) > MAX_JOBS:
            raise InputError(f"A sweep has at most {MAX_JOBS:,} jobs, and this one has {count:,}.")
        alphas: Sequence[float | None] = self.alphas or [None]
        replay = cache(lambda arrivals: json.dumps(arrivals and arrivals.to_dict(), sort_keys=True))
        jobs = {
            job.name: job
            for scenario, alpha, algo in itertools.product(self.scenarios, alphas, self.algos)
            for mode in self.modes or [usual_mode(algo)]
            for job in self._cell(algo, scenario, alpha, mode, replay)
        }
        return list(jobs.values())

    def _cell(
        self,
        algo: str,
        name: str,
        alpha: float | None,
        mode: str | None,
        to_json: Callable[[Any], str],
    ) -> list[Job]:
        scenario, options = self.settings(name, alpha, mode)
        replay = to_json(scenario.arrivals)
        mode = options.pop("mode")
        spec = PolicySpec(algo, RUN_POLICY if algo in ALGORITHMS else algo)
        shared: dict[str, Any] = {"scenario": scenario, "filter": options}
        request = Request(policies=(spec,), modes=(mode,), **shared, **self.benchmark)
        if algo not in ALGORITHMS:  # it learns nothing, so every seed would be the same job
            return [Job(algo, name, None, request, replay)]
        shared |= self.training | {"algo": algo, "mode": mode, "control": request.control}
        return [
            Job(algo, name, TrainSettings(seed=seed, **shared), request, replay)
            for seed in self.seeds
        ]
