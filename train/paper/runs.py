"""The fleet evaluations behind the tables, spread over the machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import agents
from merge_env.evaluation import evaluate
from merge_env.evaluation.results import Result
from train.machine import library_versions, usable_cores
from train.paper.table import Table
from train.store import Evaluation

NO_NOISE: dict[str, Any] = {"position_noise": 0, "accel_noise": 0}
_SLOWEST_FIRST = ("constrained_oc", "human")


@dataclass(frozen=True)
class Run:
    """An agent driving every vehicle in `paper` mode. Equal runs are made once."""

    agent: str
    options: tuple[tuple[str, Any], ...]
    agent_options: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, agent: str, options: dict[str, Any], **agent_options: Any) -> "Run":
        return cls(agent, tuple(sorted(options.items())), tuple(sorted(agent_options.items())))

    def evaluation(self, sample: "Sample") -> Evaluation:
        streams, vehicles, seed = sample
        shared = {"episodes": streams, "vehicles": vehicles, "seed": seed, "control": "fleet"}
        arguments = shared | {"mode": "paper"} | dict(self.options)
        return Evaluation(repr((self.agent, self.agent_options)), tuple(arguments.items()))


class Sample(NamedTuple):
    """The streams that every run drives."""

    streams: int
    vehicles: int
    seed: int


Results = Mapping[Run, Result]


class Experiment(NamedTuple):
    """What one table needs measured, and what it makes of the results."""

    runs: list[Run]
    tabulate: Callable[[Results, Sample], Table]
    figures: Mapping[str, Callable[[Results, Sample], Figure]]


Measured = tuple[Run, Result, dict[str, str]]  # with the versions of the libraries


def measure(runs: list[Run], sample: Sample, workers: int | None) -> Iterator[Measured]:
    """Each run as it ends. The results do not depend on the number of workers."""
    workers = min(workers or usable_cores(), len(runs))
    if workers <= 1:
        yield from (_measure(run, sample) for run in runs)
        return
    runs = sorted(runs, key=lambda run: [run.agent != slow for slow in _SLOWEST_FIRST])
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _start_worker)
    try:
        for future in as_completed([pool.submit(_measure, run, sample) for run in runs]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """A worker ends at Ctrl-C without a traceback, and with its parent however that dies."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_die_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _die_with(parent: multiprocessing.process.BaseProcess) -> None:
    parent.join()
    os._exit(1)


def _measure(run: Run, sample: Sample) -> Measured:
    agent = agents.make(run.agent, **dict(run.agent_options))
    result = evaluate(agent, **dict(run.evaluation(sample).arguments))
    return run, result, library_versions()
