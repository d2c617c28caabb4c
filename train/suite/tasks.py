"""The named suites, and one policy's run on one task, behind the filter and without it.

A published suite never changes: a changed task needs a new name.
"""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.episodes import Episodes
from merge_env.errors import InputError, check_count, check_names
from merge_env.evaluation import episode_seeds, simulates_trips
from merge_env.limits import MAX_EPISODES
from merge_env.policy import Driver
from merge_env.policy.driver import Wrapped
from merge_env.policy.setting import Setting
from merge_env.policy.trained import NetworkPolicy
from merge_env.scenario import FIELDS, Scenario, make_scenario
from merge_env.scenario.assignments import parse_assignments
from merge_env.scenario.env_ids import with_env
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.holding import cost_to_go
from train.benchmark.measure import measure
from train.benchmark.request import REFERENCE, Request
from train.benchmark.result_file import figures_of
from train.learning.run_folder import learning_curve
from train.policies import PolicySpec, trained_behind
from train.store import Measurements

RULE, BEST, HUMAN = "best rule", "best known", "human"
TRAINING = ("training_seed", "training_steps", "training_collisions")  # of a run on an env

# The protocol of merge-v3. Its limit on the mean cost of a trip is the env's `cost_limit`.
ENV = "SafeFreewayMerge-v1"
DECISIONS = 1_500_000  # of one training run
TRAINING_SEEDS = (0, 1, 2, 3, 4)

_BATCH = 1024


@dataclass(frozen=True)
class SuiteTask:
    """A score is 0 at OCBF, and 1 at whichever of `rule` and `best` has the lower objective.

    Without a `best`, it is OCBF's cost in percent of the policy's. With an `env`, it is 0 at
    OCBF and 1 on an empty road.
    """

    name: str
    scenario: str
    control: str
    episodes: int
    seed: int  # nothing is trained or tuned on its episodes
    rule: str
    best: str | None = None  # the yardstick, or where none applies the shipped policy
    drivers: str | None = None  # in place of the scenario's, but never in training
    courtesy: float | None = None  # in place of the scenario's, also in training
    env: str | None = None

    @property
    def changes(self) -> tuple[str, ...]:
        """To the scenario in which its policies train, as `--set` takes them."""
        return () if self.courtesy is None else (f"courtesy={self.courtesy:g}",)

    @property
    def sources(self) -> dict[str, str | None]:
        """Those of its references, by the labels that no other policy may take."""
        return {REFERENCE: REFERENCE, HUMAN if self.env else RULE: self.rule, BEST: self.best}

    @property
    def references(self) -> list["Run"]:
        return [Run(self, PolicySpec(label, name)) for label, name in self.sources.items() if name]

    def build(self) -> Scenario:
        own = parse_assignments(self.changes) | ({"drivers": self.drivers} if self.drivers else {})
        usual = with_env(self.env, None, {})[1]
        return make_scenario(self.scenario, **{k: usual[k] for k in usual if k in FIELDS} | own)

    def request(
        self, policies: tuple[PolicySpec, ...], modes: tuple[str | None, ...], **more: Any
    ) -> Request:
        more |= {name: getattr(self, name) for name in ("control", "episodes", "seed", "env")}
        return Request(policies=policies, scenario=self.build(), modes=modes, **more)


_v3 = partial(SuiteTask, rule=HUMAN, env=ENV)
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
    "merge-v3": (
        _v3("dense", "freeway_dense", "ego", 2000, 730_001),
        _v3("jam", "freeway_jam", "ego", 500, 730_002),
        _v3("nobody_yields", "freeway_dense", "ego", 2000, 730_003, courtesy=0),
        _v3("imperfect", "freeway_imperfect", "ego", 1000, 730_004),
        _v3("unseen", "freeway_dense", "ego", 500, 730_005, drivers="cautious"),
    ),
}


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


def obstacle(run: Run) -> str | None:
    """Why the policy cannot drive the task, as far as that shows before the first step."""
    scenario = run.task.build()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the measurement gives them
            policy = run.spec.load(scenario)
            if simulates_trips(policy):
                return None
            if run.task.env:  # a zip or a function does not bring its env
                Setting.of(policy, run.task.env, scenario, {}).driver(policy)
            else:
                Driver(policy, scenario)
    except InputError as error:
        return str(error)
    return None


def measure_run(run: Run, done: Measurements) -> dict[str, Any]:
    """`on` and `off` are entries of a benchmark's `results`. A fault under way is raised."""
    task, scenario = run.task, run.task.build()
    with warnings.catch_warnings():
        if run in task.references:
            warnings.filterwarnings("ignore", "The policy was trained for another scenario")
        policy = run.spec.load(scenario)
        whole_trips = simulates_trips(policy)  # no mode changes such an agent
        source, modes = run.spec.source, (run.filter,) if whole_trips else (run.filter, None)
        request = task.request((PolicySpec(source, source),), modes, origin=run.origin)
        try:
            rows = measure(request, done)[-len(request.modes) :]
        except InputError as error:
            if whole_trips and run not in task.references:  # only now does it see the control
                return {"skipped": str(error.__cause__ or error)}
            raise InputError(f"Task {task.name}: {error}") from error
    on, off = figures_of(rows[0]), None if whole_trips else figures_of(rows[1])
    for figures in filter(None, (on, off)):
        del figures["vs_reference"]  # a score does that
    curve = learning_curve(run.spec)
    violations = curve.violations[-1] if curve and curve.violations else None
    measured: dict[str, Any] = {"on": on, "off": off, "training_violations": violations}
    if task.env:
        trained = policy.policy if isinstance(policy, Wrapped) else policy
        seed = trained.training.get("seed") if isinstance(trained, NetworkPolicy) else None
        collisions = curve.collisions[-1] if curve and curve.collisions else None
        measured.update(zip(TRAINING, (seed, curve and curve.steps[-1], collisions), strict=True))
    return measured
