"""The grid of a sweep, and its jobs."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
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

MAX_JOBS = 10_000


@dataclass(frozen=True)
class Job:
    """Train a policy, unless `algo` is a built-in agent, and benchmark it."""

    algo: str
    scenario: str  # as the user named it
    training: TrainSettings | None
    benchmark: Request

    @property
    def cell(self) -> dict[str, Any]:
        """Its place in the grid, apart from the seed."""
        alpha, [mode] = self.benchmark.scenario.alpha, self.benchmark.modes
        return {"algo": self.algo, "scenario": self.scenario, "alpha": alpha, "mode": mode}

    @property
    def seed(self) -> int | None:
        return None if self.training is None else self.training.seed

    @cached_property
    def message(self) -> str:
        """All that a worker needs, as JSON. It names no file of this machine."""
        training = self.training and self.training.to_dict()
        work = {"training": training, "benchmark": self.benchmark.to_dict()}
        return json.dumps(work, sort_keys=True)

    @cached_property
    def name(self) -> str:
        """Its folder's name. The digest keeps a job with other settings from passing for it."""
        algo, scenario, alpha, mode = self.cell.values()
        stem = re.sub(r"[^\w-]", "_", Path(scenario).stem)[:40]
        seed = "" if self.seed is None else f"-seed{self.seed}"
        work = {
            "training": self.training and naming(self.training),
            "benchmark": naming(self.benchmark),
        }
        digest = hashlib.sha256(json.dumps(work, sort_keys=True).encode()).hexdigest()[:8]
        return f"{algo}-{stem}-alpha{alpha:g}-{mode or 'none'}{seed}-{digest}"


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
        jobs = {
            job.name: job
            for scenario, alpha, algo in itertools.product(self.scenarios, alphas, self.algos)
            for mode in self.modes or [usual_mode(algo)]
            for job in self._cell(algo, scenario, alpha, mode)
        }
        return list(jobs.values())

    def _cell(self, algo: str, name: str, alpha: float | None, mode: str | None) -> list[Job]:
        scenario, options = self.settings(name, alpha, mode)
        mode = options.pop("mode")
        spec = PolicySpec(algo, RUN_POLICY if algo in ALGORITHMS else algo)
        shared: dict[str, Any] = {"scenario": scenario, "filter": options}
        request = Request(policies=(spec,), modes=(mode,), **shared, **self.benchmark)
        if algo not in ALGORITHMS:  # it learns nothing, so every seed would be the same job
            return [Job(algo, name, None, request)]
        shared |= self.training | {"algo": algo, "mode": mode, "control": request.control}
        return [Job(algo, name, TrainSettings(seed=seed, **shared), request) for seed in self.seeds]
