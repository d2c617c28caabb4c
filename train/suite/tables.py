"""A suite's result as tables of text, and as plain rows."""

from statistics import fmean
from typing import Any

from train.benchmark.cells import number, percent
from train.benchmark.markup import TextTable
from train.suite.scores import Entry, grouped, summarise
from train.suite.tasks import select_tasks

_HEADINGS = (
    "score\nfilter on",
    "violated\n% veh.",
    "score\nfilter off",
    "violated\n% veh.",
    "violations\nin training",
)
_METRICS = ("objective", "violation_rate", "collision_rate", "merge_rate", "intervention_rate")


def caption(document: Entry) -> str:
    name, tasks = document["suite"], [task["name"] for task in document["tasks"]]
    if len(tasks) < len(select_tasks(name)):
        name += f", only {', '.join(tasks)}"
    if document["episodes"] is not None:
        name += f", as a trial with {document['episodes']:,} episodes a task"
    return (
        f"Suite {name}. A score is 0 at OCBF and 1 at the task's anchor, both behind the filter. "
        "Scores are interquartile means over runs, with 95% intervals over training seeds."
    )


def tables(document: Entry) -> list[TextTable]:
    """One for each task, then one over all."""
    runs, made = grouped(document["runs"], "task"), []
    for task in document["tasks"]:
        lines = [
            [label, *_task_cells(own)]
            for label, own in grouped(runs[task["name"]], "policy").items()
        ]
        title = f"{task['name']}: rule {task['rule']}, best known {task['best']}, "
        scored = task["anchor_objective"] < task["ocbf_objective"]
        title += f"anchor {task['anchor']}" if scored else "no scores as neither beats OCBF"
        made.append(TextTable(title, ["policy", "runs", "objective", *_HEADINGS], lines))
    lines = [
        [one["policy"], f"{one['tasks']} of {len(runs)}", *_cells(one)]
        for one in document["policies"]
    ]
    return [*made, TextTable("Over the tasks", ["policy", "tasks", *_HEADINGS], lines)]


def _task_cells(runs: list[Entry]) -> list[str]:
    objectives = [run["on"]["objective"]["mean"] for run in runs if run["on"]]
    objective = number(fmean(objectives)) if objectives else "skipped"
    return [str(len(objectives)), objective, *_cells(summarise(runs))]


def _cells(summary: Entry) -> list[str]:
    cells = []
    for side in ("on", "off"):
        score, violated = summary[f"score_{side}"], summary[f"violation_rate_{side}"]
        cells += ["–", "–"] if score is None else [_score(score), percent(violated)]
    count = summary["training_violations"]
    return [*cells, "–" if count is None else f"{count:,.{int(0 < count < 10)}f}"]


def _score(score: dict[str, float]) -> str:
    mean, low, high = (number(score[end]) for end in ("mean", "low", "high"))
    return mean if low == "–" else f"{mean} [{low}, {high}]"


def run_lines(document: Entry) -> list[dict[str, Any]]:
    """A line for each policy on each task."""
    plain = ("task", "policy", "source", "skipped", "score_on", "score_off", "training_violations")
    return [
        {name: run[name] for name in plain}
        | {
            f"{metric}_{side}": run[side] and run[side][metric]["mean"]
            for side in ("on", "off")
            for metric in _METRICS
        }
        for run in document["runs"]
    ]
