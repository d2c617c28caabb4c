"""A suite's result as tables of text, and as plain rows."""

from statistics import fmean
from typing import Any

from train.policies import is_hook
from train.suite.scores import ENOUGH_SEEDS, grouped, summarise
from train.suite.tasks import select_tasks
from train.tables.columns import Entry, occurring, tabulate
from train.tables.markup import Table

_METRICS = ("objective", "violation_rate", "collision_rate", "merge_rate", "intervention_rate")


def caption(document: Entry) -> str:
    name, tasks = document["suite"], [task["name"] for task in document["tasks"]]
    if len(tasks) < len(select_tasks(name)):
        name += f", only {', '.join(tasks)}"
    if document["episodes"] is not None:
        name += f", as a trial with {document['episodes']:,} episodes a task"
    scale = "A score is 0 at OCBF and 1 at the task's anchor, both behind our filter."
    if document["tasks"][0]["best"] is None:
        scale = "A score is OCBF's cost behind our filter, in percent of the policy's."
    if hooks := sorted({run["filter"] for run in document["runs"] if is_hook(run["filter"])}):
        scale += f" Our guarantee does not cover {' or '.join(hooks)}."
    return (
        f"Suite {name}. {scale} "
        "Scores are means over runs and then tasks, with 95% intervals over training seeds. "
        f"A * marks an interval from fewer than {ENOUGH_SEEDS} seeds, too few to rely on."
    )


def tables(document: Entry) -> list[Table]:
    """One for each task, then one over all."""
    runs, made = grouped(document["runs"], "task"), []
    for task in document["tasks"]:
        methods = grouped(runs[task["name"]], "policy")
        lines = [
            {"policy": label} | _on_task(own, task["best"] is None)
            for label, own in methods.items()
        ]
        title = f"{task['name']}: rule {task['rule']}"
        if task["best"] is not None:
            scored = task["anchor_objective"] < task["ocbf_objective"]
            title += f", best known {task['best']}, "
            title += f"anchor {task['anchor']}" if scored else "no scores as neither beats OCBF"
        made.append(tabulate(title, lines, ["policy", "runs", "objective", *_columns(lines)]))
    lines = [
        one | {"tasks": f"{one['tasks']} of {len(runs)}", "runs": _counts(one["runs_by_task"])}
        for one in document["policies"]
    ]
    return [*made, tabulate("Over the tasks", lines, ["policy", "tasks", "runs", *_columns(lines)])]


def _counts(runs: list[int]) -> str:
    return f"{runs[0]} each" if len(set(runs)) == 1 else "+".join(map(str, runs)) or "0"


def _columns(lines: list[Entry]) -> list[str]:
    on = ["score_on", "violation_rate_on", "intervention_rate_on"]
    on += occurring(lines, "collision_rate_on", "at_fault_rate_on", "starved_rate_on")
    off = ["score_off", "violation_rate_off", *occurring(lines, "collision_rate_off")]
    trained = any(line["training_violations"] is not None for line in lines)
    return on + off + ["training_violations"] * trained


def _on_task(runs: list[Entry], ratios: bool) -> Entry:
    objectives = [run["on"]["objective"]["mean"] for run in runs if run["on"]]
    objective = fmean(objectives) if objectives else "skipped"
    return summarise(runs, ratios) | {"runs": len(objectives), "objective": objective}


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
