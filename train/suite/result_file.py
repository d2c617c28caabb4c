"""suite.json: which policies drove which tasks, and their figures."""

import dataclasses
from pathlib import Path

from merge_env.errors import InputError
from merge_env.files.versioned import read_document
from train.benchmark.rerun import Stamp, rerun_stamp
from train.fingerprints import Fingerprints, fingerprints
from train.policies import PolicySpec, hook_files, is_hook, seen_from
from train.suite.measuring import Run
from train.suite.scores import grouped, score_task, summarise
from train.suite.tasks import SuiteTask, select_tasks
from train.tables.columns import Entry

RESULT_NAME = "suite.json"
FORMAT, VERSION = "merge-env suite", 3  # 1 pooled all tasks' runs in one score; 3 adds inputs
_COMPARED = ("task", "policy", "on", "off", "score_on", "score_off")
_BLANK = dict.fromkeys(("skipped", "on", "off", "training_violations"))


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a suite is asked to measure. `runs` leaves out the references of each task."""

    suite: str
    tasks: list[SuiteTask]
    episodes: int | None  # in place of each task's own
    runs: list[Run]

    def fingerprints(self) -> Fingerprints:
        owners: dict[str, dict[Path, None]] = {}
        for _, spec, name, origin in self.runs:
            files = [*spec.files, *hook_files([seen_from(origin, name)])]
            owners.setdefault(spec.label, {}).update(dict.fromkeys(files))
        return fingerprints((), owners)


def describe(
    plan: Plan, measured: list[tuple[Run, Entry]], folder: Path, inputs: Fingerprints
) -> Entry:
    """The content of a result file that is to lie in `folder`."""
    runs = [
        {"task": task.name, "policy": spec.label, "source": spec.source, "filter": name}
        | _BLANK
        | figures
        for (task, spec, name, _), figures in measured
    ]
    by_task, ratios = grouped(runs, "task"), plan.tasks[0].best is None
    return rerun_stamp(FORMAT, VERSION, folder, inputs) | {
        "suite": plan.suite,
        "episodes": plan.episodes,
        "tasks": [
            dataclasses.asdict(task) | score_task(task, by_task[task.name]) for task in plan.tasks
        ],
        "policies": [
            {"policy": label} | summarise(own, ratios)
            for label, own in grouped(runs, "policy").items()
        ],
        "runs": runs,
    }


@dataclasses.dataclass(frozen=True)
class StoredSuite:
    """A result file, read back."""

    stamp: Stamp
    plan: Plan
    runs: list[Entry]

    @classmethod
    def read(cls, path: Path) -> "StoredSuite":
        with read_document(path, "suite result", FORMAT, VERSION) as document:
            suite, episodes = document["suite"], document["episodes"]
            names = [task["name"] for task in document["tasks"]]
            tasks = {task.name: task for task in select_tasks(suite, names, episodes)}
            stamp = Stamp.read(path, document)
            runs = [
                Run(
                    tasks[run["task"]],
                    PolicySpec(str(run["policy"]), str(run["source"])).seen_from(stamp.origin),
                    name := str(run.get("filter", "guaranteed")),
                    stamp.origin if is_hook(name) else Path(),
                )
                for run in document["runs"]
            ]
            if not runs:
                raise InputError("it has no runs.")
            plan = Plan(suite, list(tasks.values()), episodes, runs)
            return cls(
                stamp, plan, [{key: run[key] for key in _COMPARED} for run in document["runs"]]
            )

    def confirm(self, document: Entry) -> str:
        again, pairs = grouped(document["runs"], "task", "policy"), []
        for (task, policy), runs in grouped(self.runs, "task", "policy").items():
            for old, new in zip(runs, again[task, policy], strict=False):
                owner = f"{policy} on {task}"
                pairs.append((owner, {name: old[name] for name in ("score_on", "score_off")}, new))
                for side in (side for side in ("on", "off") if old[side] and new[side]):
                    pairs.append((f"{owner} with the filter {side}", old[side], new[side]))
        return self.stamp.confirm(document, pairs)
