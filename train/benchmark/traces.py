"""One trip, step by step, for the report's plots."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.envs.fleet import DEFAULT_VEHICLES, Fleet, fleet_size
from merge_env.envs.safe import SafeMergeEnv
from merge_env.envs.view import View
from merge_env.policy import as_function
from merge_env.results import Result
from merge_env.snapshot import Snapshot
from train.benchmark.measure import Row
from train.benchmark.request import Request


def trace_rows(request: Request, rows: list[Row], ocbf: Result) -> tuple[int, list[list[Snapshot]]]:
    """The seed of a hard episode, and each row's drive of the same trip in it."""
    seed = ocbf.seeds[_hard(ocbf.per_episode("objective"))]
    acts = [as_function(row.policy, request.scenario) for row in rows]
    if request.control == "ego":
        envs = [SafeMergeEnv(request.scenario, mode=row.mode, **request.filter) for row in rows]
        return seed, [_drive_ego(env, act, seed) for env, act in zip(envs, acts, strict=True)]
    size = fleet_size(request.scenario, request.vehicles)
    size = size._replace(measured=min(size.measured, DEFAULT_VEHICLES))
    stream = Fleet(request.scenario, ocbf.filter, [seed], size)
    stream.run_ocbf()
    arrival = size.warmup + _hard(stream.trips["objective"][0])
    view = View(request.scenario, None)
    return seed, [
        _drive_fleet(Fleet(request.scenario, row.result.filter, [seed], size), act, arrival, view)
        for row, act in zip(rows, acts, strict=True)
    ]


def _hard(objectives: NDArray[np.float64]) -> int:
    """The one that costs more than nine in ten. An easy trip shows nothing of the filter."""
    return int(np.argsort(objectives)[len(objectives) * 9 // 10])


def _drive_ego(env: SafeMergeEnv, act: Callable[[Any], Any], seed: int) -> list[Snapshot]:
    observation, _ = env.reset(seed=seed)
    snapshots = [env.snapshot()]
    while snapshots[-1].outcome is None:
        observation, *_ = env.step(act(observation[None]))
        snapshots.append(env.snapshot())
    return snapshots


def _drive_fleet(
    fleet: Fleet, act: Callable[[Any], Any], arrival: int, view: View
) -> list[Snapshot]:
    snapshots: list[Snapshot] = []
    while True:
        _, observations = fleet.observe()
        queue = fleet.vehicles[0, : fleet.roads["count"][0]]
        followed = queue["id"][(queue["number"] == arrival) & queue["driven"]]
        if len(followed):
            snapshots.append(view.snapshot(queue, int(followed[0]), None, None, 0.0))
        elif snapshots or not len(observations):
            return snapshots
        fleet.step(act(observations))
