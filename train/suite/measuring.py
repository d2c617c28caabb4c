"""One policy on one task, behind the filter and without it."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.policy import Driver
from train.benchmark.learning_curves import learning_curve
from train.benchmark.measure import measure
from train.benchmark.request import REFERENCE
from train.benchmark.result_file import figures_of
from train.policies import PolicySpec, trained_behind
from train.store import Measurements
from train.suite.tasks import SuiteTask

RULE, BEST = "best rule", "best known"


class Run(NamedTuple):
    """The runs of a task that share a label are training seeds of one method."""

    task: SuiteTask
    spec: PolicySpec
    filter: str = "guaranteed"  # behind which its score "on" is measured
    origin: Path = Path()  # from where a hook's path counts


def runs_of(task: SuiteTask, spec: PolicySpec, filters: Sequence[str | None] = ()) -> list[Run]:
    """A run behind each filter, or behind its own. The label names any but our default."""
    if None in filters:
        raise InputError("A suite measures every policy without a filter too. Leave out none.")
    names = [str(name) for name in filters] or [trained_behind(spec, task.build())]
    return [
        Run(
            task,
            PolicySpec(spec.label + f" behind {name}" * (name != "guaranteed"), spec.source),
            name,
        )
        for name in names
    ]


def references(task: SuiteTask) -> list[Run]:
    sources = {REFERENCE: REFERENCE, RULE: task.rule, BEST: task.best}
    return [Run(task, PolicySpec(label, name)) for label, name in sources.items() if name]


def obstacle(run: Run) -> str | None:
    """Why the policy cannot drive the task, as far as that shows before the first step."""
    scenario = run.task.build()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the measurement gives them
            policy = run.spec.load(scenario)
            if not simulates_trips(policy):
                Driver(policy, scenario)
    except InputError as error:
        return str(error)
    return None


def measure_run(run: Run, done: Measurements) -> dict[str, Any]:
    """`on` and `off` are entries of a benchmark's `results`. A fault under way is raised."""
    task, scenario = run.task, run.task.build()
    with warnings.catch_warnings():
        if run in references(task):
            warnings.filterwarnings("ignore", "The policy was trained for another scenario")
        policy = run.spec.load(scenario)
        whole_trips = simulates_trips(policy)  # no mode changes such an agent
        source, modes = run.spec.source, (run.filter,) if whole_trips else (run.filter, None)
        request = task.request((PolicySpec(source, source),), modes, origin=run.origin)
        try:
            rows = measure(request, done)[-len(request.modes) :]
        except InputError as error:
            if whole_trips and run not in references(task):  # only now does it see the control
                return {"skipped": str(error.__cause__ or error)}
            raise InputError(f"Task {task.name}: {error}") from error
    on, off = figures_of(rows[0]), None if whole_trips else figures_of(rows[1])
    for figures in filter(None, (on, off)):
        del figures["vs_reference"]  # a score does that
    curve = learning_curve(run.spec)
    return {"on": on, "off": off, "training_violations": curve and curve.violations[-1]}
