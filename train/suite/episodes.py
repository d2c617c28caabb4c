"""The single episodes of a suite on an env: their two references, and a line for each."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.episodes import Episodes
from merge_env.evaluation import episode_seeds
from merge_env.files.csv_out import write_csv
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.holding import cost_to_go
from train.suite.tasks import SuiteTask
from train.tables.columns import Entry

_BATCH = 1024
_OWNER = ("policy", "source", "training_seed", "task")
_METRICS = ("objective", "cost", "cost_collision", "cost_violation", "cost_disturbance")
_REFERENCES = ("ocbf_objective", "empty_road_objective")
_OUTCOMES = {"merge_rate": "merged", "collision_rate": "collision", "timeout_rate": "timeout"}


@cache
def empty_road(task: SuiteTask) -> NDArray[np.float64]:
    """Each episode's objective if the optimal plan drove it from its entry, with nobody else."""
    seeds, costs = episode_seeds(task.seed, task.episodes), []
    for first in range(0, len(seeds), _BATCH):
        batch = seeds[first : first + _BATCH]
        episodes = Episodes(task.build(), FilterSettings(), len(batch))
        episodes.seed(batch)
        episodes.reset()
        egos, [p] = episodes.select(np.arange(len(batch))), episodes.world.params.view(np.recarray)
        entries = zip(egos.read("x"), egos.read("v"), episodes.starved, strict=True)
        costs += [math.nan if starved else cost_to_go(x, v, p) for x, v, starved in entries]
    return np.array(costs)


def write_episodes(path: Path, tasks: Sequence[SuiteTask], runs: Sequence[Entry]) -> None:
    """A line for each episode of each run, behind the filter and without it."""
    header = (*_OWNER, "filter", "episode_seed", *_REFERENCES, *_METRICS, "outcome")
    write_csv(path, header, (line for task in tasks for line in _lines(task, runs)))


def _lines(task: SuiteTask, runs: Sequence[Entry]) -> Iterator[Sequence[Any]]:
    own = [run for run in runs if run["task"] == task.name]
    references = own[0]["on"].result.per_episode("objective").tolist(), empty_road(task).tolist()
    for run in own:
        for figures in filter(None, (run["on"], run["off"])):
            owner = [*(run[name] for name in _OWNER), figures["filter"]]
            for row, *pair in zip(figures.result.rows(), *references, strict=True):
                outcome = next((_OUTCOMES[rate] for rate in _OUTCOMES if row[rate] == 1), "starved")
                yield *owner, row["seed"], *pair, *(row[name] for name in _METRICS), outcome
