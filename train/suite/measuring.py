"""One policy on one task, behind the filter and without it."""

import hashlib
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple

import merge_env
from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.files.atomic import write_text
from merge_env.policy import Driver
from merge_env.scenario import make_scenario
from train.benchmark.learning_curves import learning_curve
from train.benchmark.measure import measure
from train.benchmark.request import REFERENCE, Request
from train.benchmark.result_file import describe
from train.policies import PolicySpec
from train.suite.tasks import Task
from train.terminal import to_json

RULE, BEST = "best rule", "best known"


class Run(NamedTuple):
    """The runs of a task that share a label are training seeds of one method."""

    task: Task
    spec: PolicySpec


def references(task: Task) -> list[Run]:
    sources = {REFERENCE: REFERENCE, RULE: task.rule, BEST: task.best}
    return [Run(task, PolicySpec(*pair)) for pair in sources.items()]


def obstacle(run: Run) -> str | None:
    """Why the policy cannot drive the task, as far as that shows before the first step."""
    scenario = make_scenario(run.task.scenario)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the measurement gives them
            policy = run.spec.load(scenario)
            if not simulates_trips(policy):
                Driver(policy, scenario)
    except InputError as error:
        return str(error)
    return None


def measure_run(run: Run) -> dict[str, Any]:
    """`on` and `off` are entries of a benchmark's `results`. A fault under way is raised."""
    task, scenario = run.task, make_scenario(run.task.scenario)
    with _quiet_about_references(run):
        policy = run.spec.load(scenario)
        whole_trips = simulates_trips(policy)  # no mode changes such an agent
        source = run.spec.source
        request = Request(
            policies=(PolicySpec(source, source),),
            scenario=scenario,
            modes=("guaranteed",) if whole_trips else ("guaranteed", None),
            control=task.control,
            episodes=task.episodes,
            seed=task.seed,
        )
        try:
            rows = measure(request)[-len(request.modes) :]
        except InputError as error:
            if whole_trips and run not in references(task):  # only now does it see the control
                return {"skipped": str(error.__cause__ or error)}
            raise InputError(f"Task {task.name}: {error}") from error
    results = describe(request, rows, Path.cwd())["results"]
    on, off = results[0], None if whole_trips else results[1]
    curve = learning_curve(run.spec)
    return {"on": on, "off": off, "training_violations": curve and curve.violations[-1]}


@contextmanager
def _quiet_about_references(run: Run) -> Iterator[None]:
    with warnings.catch_warnings():
        if run in references(run.task):
            warnings.filterwarnings("ignore", "The policy was trained for another scenario")
        yield


class Measurements:
    """Those that are done, each in a file named after its task and its policy's content."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._known: dict[str, dict[str, Any]] = {}

    def find(self, run: Run) -> dict[str, Any] | None:
        name = _name(run)
        if name not in self._known and self._folder is not None:
            with suppress(OSError, ValueError):  # one that is lost is measured again
                self._known[name] = json.loads((self._folder / name).read_text("utf-8"))
        return self._known.get(name)

    def take(self, run: Run) -> dict[str, Any]:
        name = _name(run)
        text = to_json(measure_run(run))
        if self._folder is not None:
            write_text(self._folder / name, text)
        self._known[name] = json.loads(text)
        return self._known[name]

    def discard(self) -> None:
        if self._folder is not None:
            for file in self._folder.glob("*.measurement.json"):
                file.unlink()
            with suppress(OSError):
                self._folder.rmdir()


def _name(run: Run) -> str:
    scenario = make_scenario(run.task.scenario).to_dict()
    facts = merge_env.__version__, astuple(run.task), scenario, run.spec.source
    digest = hashlib.sha256(json.dumps(facts).encode())
    for file in filter(Path.is_file, run.spec.files):
        digest.update(file.read_bytes())
    return f"{run.task.name}-{digest.hexdigest()[:16]}.measurement.json"
