"""From objectives to scores, to one figure for each method, and to tables and plain rows."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import itemgetter
from statistics import fmean
from typing import Any

import numpy as np

from merge_env.evaluation.results import Estimate
from train.benchmark.measure import mean_of
from train.benchmark.tables import as_shown
from train.policies import is_hook
from train.suite.tasks import BEST, RULE, SuiteTask, select_tasks
from train.tables.columns import Entry, occurring, tabulate
from train.tables.markup import Table

ENOUGH_SEEDS = 5
RATES = ("violation_rate", "collision_rate", "at_fault_rate", "starved_rate", "intervention_rate")
_METRICS = ("objective", "violation_rate", "collision_rate", "merge_rate", "intervention_rate")


def overall_score(tasks: Sequence[Sequence[tuple[str, float]]]) -> Estimate:
    """The mean over tasks of the mean over their runs, each of which is a source and its score.

    A policy that is good on one task tends to be good on the next, so the interval is Student's
    over the policies' own means. The k-th runs of all tasks count as one policy, which is also
    right if they are independent. Where the runs do not line up like that, the tasks' intervals
    are averaged, which is wide enough at any correlation.
    """
    scores = [[score for _, score in runs] for runs in tasks]
    places = {(source, place) for runs in tasks for place, (source, _) in enumerate(runs)}
    if len(set(map(len, tasks))) == 1 and len(places) == len(dict(places)):
        return mean_of(np.mean(scores, axis=0))
    return Estimate(*np.mean([dataclasses.astuple(mean_of(own)) for own in scores], 0).tolist())


def score_task(task: SuiteTask, runs: list[Entry]) -> Entry:
    """Give one task's runs their scores, and return its anchors. OCBF's run comes first."""
    zero = runs[0]["on"]["objective"]["mean"]
    if task.best is None:
        for run, side in itertools.product(runs, ("on", "off")):
            cost = _cost(task, run[side]) if run[side] else math.nan
            run[f"score_{side}"] = 100 * _cost(task, runs[0]["on"]) / cost if cost > 0 else None
        return {"ocbf_objective": zero, "anchor": None, "anchor_objective": None}
    known = (run for run in runs if run["policy"] in (RULE, BEST))
    best = min(known, key=lambda run: run["on"]["objective"]["mean"])
    one = best["on"]["objective"]["mean"]
    for run in runs:
        for side in ("on", "off"):
            scored = run[side] is not None and one < zero
            objective = run[side]["objective"]["mean"] if scored else None
            run[f"score_{side}"] = (zero - objective) / (zero - one) if scored else None
    return {"ocbf_objective": zero, "anchor": best["source"], "anchor_objective": one}


def _cost(task: SuiteTask, figures: Entry) -> float:
    """A fleet also pays for its wait upstream, or it could look cheap by keeping vehicles out."""
    scenario = task.build()
    wait = figures["entry_delay"]["mean"] if task.control == "fleet" else 0.0
    return figures["objective"]["mean"] + scenario.beta * (1 - scenario.alpha) * wait


def grouped(runs: Iterable[Entry], *keys: str) -> dict[Any, list[Entry]]:
    groups = defaultdict(list)
    for run in runs:
        groups[itemgetter(*keys)(run)].append(run)
    return groups


def _mean_rate(tasks: Iterable[list[Entry]], side: str, name: str) -> float:
    def rate(run: Entry) -> float:
        return (as_shown(run[side]).get(name) or {"mean": math.nan})["mean"]

    return fmean(fmean(map(rate, runs)) for runs in tasks)


def summarise(runs: list[Entry], ratios: bool = False) -> Entry:
    """One method's figures over the runs that have a score.

    ratios: the scores are ratios of costs, so their interval ends at 0, as that of a rate does.
    """
    scored = [run for run in runs if run["score_on"] is not None]
    tasks = grouped(scored, "task")
    seeds = [len(own) for own in tasks.values()]
    summary: Entry = {"tasks": len(tasks), "runs": len(scored), "runs_by_task": seeds}
    for side in ("on", "off"):
        figures: Entry = dict.fromkeys(("score", *RATES))
        if scored and all(run[f"score_{side}"] is not None for run in scored):
            own = [[(run["source"], run[f"score_{side}"]) for run in t] for t in tasks.values()]
            figures = {name: _mean_rate(tasks.values(), side, name) for name in RATES}
            figures["score"] = vars(overall_score(own)) | {"few_seeds": min(seeds) < ENOUGH_SEEDS}
            if ratios and -math.inf < figures["score"]["low"] < 0:
                figures["score"]["low"] = 0.0
        summary |= {f"{name}_{side}": value for name, value in figures.items()}
    counts = [run["training_violations"] for run in scored]
    return summary | {
        "training_violations": None if None in counts or not counts else fmean(counts)
    }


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
    lines = []
    for one in document["policies"]:
        seeds = one["runs_by_task"]
        counts = f"{seeds[0]} each" if len(set(seeds)) == 1 else "+".join(map(str, seeds)) or "0"
        lines.append(one | {"tasks": f"{one['tasks']} of {len(runs)}", "runs": counts})
    return [*made, tabulate("Over the tasks", lines, ["policy", "tasks", "runs", *_columns(lines)])]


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
