"""The named suites, and one policy's run on one task, behind the filter and without it.

A published suite never changes: a changed task needs a new name.
"""

import dataclasses
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from merge_env.errors import InputError, check_count, check_names
from merge_env.evaluation import simulates_trips
from merge_env.limits import MAX_EPISODES
from merge_env.policy import Driver
from merge_env.scenario import Scenario, make_scenario
from train.benchmark.measure import measure
from train.benchmark.request import REFERENCE, Request
from train.benchmark.result_file import figures_of
from train.learning.run_folder import learning_curve
from train.policies import PolicySpec, trained_behind
from train.store import Measurements

RULE, BEST = "best rule", "best known"


@dataclass(frozen=True)
class SuiteTask:
    """A score is 0 at OCBF, and 1 at whichever of `rule` and `best` has the lower objective.

    Without a `best`, it is OCBF's cost in percent of the policy's.
    """

    name: str
    scenario: str
    control: str
    episodes: int
    seed: int  # nothing is trained or tuned on its episodes
    rule: str
    best: str | None = None  # the yardstick, or where none applies the shipped policy
    drivers: str | None = None  # in place of the scenario's, but never in training

    def build(self) -> Scenario:
        return make_scenario(self.scenario, **({"drivers": self.drivers} if self.drivers else {}))

    def request(
        self, policies: tuple[PolicySpec, ...], modes: tuple[str | None, ...], **more: Any
    ) -> Request:
        more |= {"control": self.control, "episodes": self.episodes, "seed": self.seed}
        return Request(policies=policies, scenario=self.build(), modes=modes, **more)


SUITES = {
    "merge-v1": (
        SuiteTask("default", "default", "ego", 1000, 710_001, "keep_turn", "constrained_oc"),
        SuiteTask("heavy_fleet", "heavy", "fleet", 50, 710_002, "keep_turn", "constrained_oc"),
        SuiteTask("imperfect", "imperfect", "ego", 1000, 710_003, "keep_turn", "ppo"),
        SuiteTask("onramp", "onramp", "ego", 500, 710_004, "gap_seeker", "clairvoyant"),
        SuiteTask("onramp_dense", "onramp_dense", "ego", 500, 710_005, "gap_seeker", "clairvoyant"),
        SuiteTask(
            "mixed_fleet", "onramp_mixed", "fleet", 50, 710_006, "gap_seeker", "ppo_onramp_fleet"
        ),
    ),
    "merge-v2": (
        SuiteTask("default", "default", "ego", 1000, 720_001, "keep_turn"),
        SuiteTask("free", "freeway", "ego", 1000, 720_002, "gap_seeker"),
        SuiteTask("dense", "freeway_dense", "ego", 1000, 720_003, "gap_seeker"),
        SuiteTask("jam", "freeway_jam", "ego", 500, 720_004, "gap_seeker"),
        SuiteTask("careless", "freeway_careless", "ego", 2000, 720_005, "gap_seeker"),
        SuiteTask("imperfect", "freeway_imperfect", "ego", 1000, 720_006, "gap_seeker"),
        SuiteTask("mixed_fleet", "freeway_mixed", "fleet", 50, 720_007, "gap_seeker"),
        SuiteTask(
            "unseen", "freeway_dense", "ego", 1000, 720_008, "gap_seeker", drivers="aggressive"
        ),
    ),
}


def select_tasks(
    suite: str, names: Sequence[str] = (), episodes: int | None = None
) -> list[SuiteTask]:
    """The named tasks of a suite, or all. `episodes` replaces their own number, for a trial."""
    check_names("suite", [suite], SUITES)
    check_names(f"task of {suite}", names, [task.name for task in SUITES[suite]])
    tasks = [task for task in SUITES[suite] if task.name in names or not names]
    if episodes is None:
        return tasks
    check_count("episodes", episodes, high=MAX_EPISODES)
    return [dataclasses.replace(task, episodes=episodes) for task in tasks]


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
    labels = ((spec.label + f" behind {name}" * (name != "guaranteed"), name) for name in names)
    return [Run(task, PolicySpec(label, spec.source), name) for label, name in labels]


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
