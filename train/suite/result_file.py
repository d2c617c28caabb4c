"""suite.json: which policies drove which tasks, and their figures."""

import dataclasses
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.document import read_document
from train.benchmark.result_file import first_difference, stamp
from train.policies import PolicySpec, is_hook
from train.suite.measuring import Run
from train.suite.scores import grouped, score_task, summarise
from train.suite.tasks import SuiteTask, select_tasks
from train.tables.columns import Entry

RESULT_NAME = "suite.json"
FORMAT, VERSION = "merge-env suite", 2  # the overall score of 1 pooled the runs of all tasks
_BLANK = dict.fromkeys(("skipped", "on", "off", "training_violations"))


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a suite is asked to measure. `runs` leaves out the references of each task."""

    suite: str
    tasks: list[SuiteTask]
    episodes: int | None  # in place of each task's own
    runs: list[Run]


def describe(plan: Plan, measured: list[tuple[Run, Entry]], folder: Path) -> Entry:
    """The content of a result file that is to lie in `folder`."""
    runs = [
        {"task": task.name, "policy": spec.label, "source": spec.source, "filter": name}
        | _BLANK
        | figures
        for (task, spec, name, _), figures in measured
    ]
    by_task = grouped(runs, "task")
    return stamp(FORMAT, VERSION, folder) | {
        "suite": plan.suite,
        "episodes": plan.episodes,
        "tasks": [
            dataclasses.asdict(task) | score_task(task, by_task[task.name]) for task in plan.tasks
        ],
        "policies": [
            {"policy": label} | summarise(own) for label, own in grouped(runs, "policy").items()
        ],
        "runs": runs,
    }


@dataclasses.dataclass(frozen=True)
class StoredSuite:
    """A result file, read back."""

    path: Path
    plan: Plan
    versions: dict[str, str]
    figures: dict[tuple[str, str], list[Entry]]

    @classmethod
    def read(cls, path: Path) -> "StoredSuite":
        with read_document(path, "suite result", FORMAT, VERSION) as document:
            suite, episodes = document["suite"], document["episodes"]
            names = [task["name"] for task in document["tasks"]]
            tasks = {task.name: task for task in select_tasks(suite, names, episodes)}
            origin = path.resolve().parent / document["working_folder"]
            runs = [
                Run(
                    tasks[run["task"]],
                    PolicySpec(str(run["policy"]), str(run["source"])).seen_from(origin),
                    name := str(run.get("filter", "guaranteed")),
                    origin if is_hook(name) else Path(),
                )
                for run in document["runs"]
            ]
            if not runs:
                raise InputError("it has no runs.")
            plan = Plan(suite, list(tasks.values()), episodes, runs)
            return cls(path, plan, dict(document["versions"]), _figures(document))

    def mismatch(self, document: Entry) -> str | None:
        """The first figure of this file that a rerun did not give again, in words."""
        again = _figures(document)
        pairs = (
            (f"{policy} on {task}", old, new)
            for (task, policy), runs in self.figures.items()
            for old, new in zip(runs, again[task, policy], strict=False)
        )
        return first_difference(self.path, pairs, self.versions, document["versions"])


def _figures(document: Entry) -> dict[tuple[str, str], list[Entry]]:
    """Without the policies' paths, which depend on where the command runs."""
    figures: dict[Any, list[Entry]] = {}
    for run in document["runs"]:
        own = {name: run[name] for name in ("score_on", "score_off")}
        own |= {side: run[side] and run[side] | {"agent": None} for side in ("on", "off")}
        figures.setdefault((run["task"], run["policy"]), []).append(own)
    return figures
