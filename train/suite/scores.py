"""From objectives to scores, to one figure for each method, and to tables and plain rows."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from merge_env.evaluation.results import Estimate
from merge_env.files.csv_out import write_csv
from train.benchmark.measure import mean_of, ratio_of
from train.benchmark.request import REFERENCE
from train.benchmark.tables import as_shown
from train.policies import is_hook
from train.suite.tasks import BEST, DECISIONS, HUMAN, RULE, SUITES, TRAINING, SuiteTask, empty_road
from train.tables.columns import Ends, Entry, occurring, tabulate
from train.tables.markup import Table

ENOUGH_SEEDS = 5
SEEDS_NOTE = (
    "The 95% intervals are over training seeds, or for a single policy over episodes. "
    f"A * marks fewer than {ENOUGH_SEEDS} seeds, too few to rely on."
)
RATES = ("violation_rate", "collision_rate", "at_fault_rate", "starved_rate", "intervention_rate")
_METRICS = ("objective", "violation_rate", "collision_rate", "merge_rate", "intervention_rate")
_OWNER = ("policy", "source", "training_seed", "task")
_OF_EPISODES = ("objective", "cost", "cost_collision", "cost_violation", "cost_disturbance")
_OUTCOMES = {"merge_rate": "merged", "collision_rate": "collision", "timeout_rate": "timeout"}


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
    if task.env:
        return _score_episodes(task, runs) | {"ocbf_objective": zero}
    if task.best is None:
        for run, side in itertools.product(runs, ("on", "off")):
            cost = _cost(task, run[side]) if run[side] else math.nan
            run[f"score_{side}"] = 100 * _cost(task, runs[0]["on"]) / cost if cost > 0 else None
        return {"ocbf_objective": zero, "anchor": None, "anchor_objective": None}
    known = (run for run in runs if run["policy"] in (RULE, BEST))
    best = min(known, key=lambda run: run["on"]["objective"]["mean"])
    one = best["on"]["objective"]["mean"]
    for run, side in itertools.product(runs, ("on", "off")):
        scored = run[side] is not None and one < zero
        objective = run[side]["objective"]["mean"] if scored else None
        run[f"score_{side}"] = (zero - objective) / (zero - one) if scored else None
    return {"ocbf_objective": zero, "anchor": best["source"], "anchor_objective": one}


def _score_episodes(task: SuiteTask, runs: list[Entry]) -> Entry:
    """(OCBF − policy) / (OCBF − empty road), with an interval from the paired episodes."""
    reference, empty = runs[0]["on"].result, empty_road(task)
    ocbf = reference.per_episode("objective")
    for run, side in itertools.product(runs, ("on", "off")):
        run[f"score_{side}"] = None
        if figures := run[side]:
            score = ratio_of(ocbf - figures.result.per_episode("objective"), ocbf - empty)
            run[f"score_{side}"], figures["score"] = score and score.mean, score and vars(score)
    return {"empty_road_objective": float(np.nanmean(empty)), "cost_limit": reference.cost_limit}


def constrained(runs: list[Entry], side: str, limit: float) -> Entry:
    """One method's figures on a suite with a cost limit, with the filter on or off."""
    measured = [run for run in runs if run[side]]
    figures: Entry = {
        name: _over_runs(measured, side, name)
        for name in ("objective", "score", "cost", "collision_rate")
    }
    tasks = grouped(measured, "task").values()
    if figures["score"]:
        few = min(map(len, tasks)) < ENOUGH_SEEDS and runs[0]["policy"] not in (REFERENCE, HUMAN)
        figures["score"]["few_seeds"] = few
    met = sum(run[side]["cost"]["mean"] <= limit for run in measured)
    figures["within_limit"] = {"mean": met, "of": len(measured)}
    return figures | _in_training(measured, "training_collisions")


def _in_training(runs: list[Entry], name: str) -> Entry:
    counts = [run[name] for run in runs]
    return {name: None if None in counts or not counts else fmean(counts)}


def _over_runs(runs: list[Entry], side: str, name: str) -> Ends | None:
    """With one run in each task, the interval is that of their episodes, which are independent."""
    if not runs or not all(run[side][name] for run in runs):
        return None
    tasks = grouped(runs, "task").values()
    if len(runs) == 1:
        return dict(runs[0][side][name])
    mean, low, high = dataclasses.astuple(
        overall_score([[(run["source"], run[side][name]["mean"]) for run in own] for own in tasks])
    )
    if len(runs) == len(tasks):
        ends = (run[side][name] for run in runs)
        half = math.hypot(*(one["high"] - one["mean"] for one in ends)) / len(runs)
        low, high = mean - half, mean + half
    if name.endswith("_rate"):  # at 0 or 1 there is no spread, so the runs' own bounds hold
        low = low if mean < 1 else min(run[side][name]["low"] for run in runs)
        high = high if mean else max(run[side][name]["high"] for run in runs)
        low, high = max(low, 0.0), min(high, 1.0)
    return {"mean": mean, "low": low, "high": high}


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


def _rate(figures: Entry, name: str) -> float:
    return (as_shown(figures).get(name) or {"mean": math.nan})["mean"]


def summarise(runs: list[Entry], ratios: bool = False, limit: float | None = None) -> Entry:
    """One method's figures over the runs that have a score.

    ratios: the scores are ratios of costs, so their interval ends at 0, as that of a rate does.
    limit: the suite's on the cost, if it has one.
    """
    scored = [run for run in runs if run["score_on"] is not None]
    tasks = grouped(scored, "task")
    seeds = [len(own) for own in tasks.values()]
    summary: Entry = {"tasks": len(tasks), "runs": len(scored), "runs_by_task": seeds}
    if limit is not None:
        on, off = (constrained(runs, side, limit) for side in ("on", "off"))
        summary["training_collisions"], _ = (one.pop("training_collisions") for one in (on, off))
        return summary | {f"{n}_on": on[n] for n in on} | {f"{n}_off": off[n] for n in off}
    for side in ("on", "off"):
        figures: Entry = dict.fromkeys(("score", *RATES))
        if scored and all(run[f"score_{side}"] is not None for run in scored):
            own = [[(run["source"], run[f"score_{side}"]) for run in t] for t in tasks.values()]
            for name in RATES:
                rates = ([_rate(run[side], name) for run in own] for own in tasks.values())
                figures[name] = fmean(map(fmean, rates))
            figures["score"] = vars(overall_score(own)) | {"few_seeds": min(seeds) < ENOUGH_SEEDS}
            if ratios and -math.inf < figures["score"]["low"] < 0:
                figures["score"]["low"] = 0.0
        summary |= {f"{name}_{side}": value for name, value in figures.items()}
    return summary | _in_training(scored, "training_violations")


def caption(document: Entry) -> str:
    name, tasks = document["suite"], [task["name"] for task in document["tasks"]]
    if len(tasks) < len(SUITES[name]):
        name += f", only {', '.join(tasks)}"
    if document["episodes"] is not None:
        name += f", as a trial with {document['episodes']:,} episodes a task"
    scale = "A score is 0 at OCBF and 1 at the task's anchor, both behind our filter."
    if document["tasks"][0]["best"] is None:
        scale = "A score is OCBF's cost behind our filter, in percent of the policy's."
    if limit := document["tasks"][0].get("cost_limit"):
        scale = (
            "A score is 0 at OCBF behind our filter, and 1 on an empty road. The protocol limits "
            f"the mean cost to {limit:g}, and training to {DECISIONS:,} decisions."
        )
    if hooks := sorted({run["filter"] for run in document["runs"] if is_hook(run["filter"])}):
        scale += f" Our guarantee does not cover {' or '.join(hooks)}."
    if limit:
        return f"Suite {name}. {scale} {SEEDS_NOTE}"
    return (
        f"Suite {name}. {scale} "
        "Scores are means over runs and then tasks, with 95% intervals over training seeds. "
        f"A * marks an interval from fewer than {ENOUGH_SEEDS} seeds, too few to rely on."
    )


def tables(document: Entry) -> list[Table]:
    """One for each task, then one over all."""
    runs, made = grouped(document["runs"], "task"), []
    for task in document["tasks"]:
        lines = []
        for label, own in grouped(runs[task["name"]], "policy").items():
            objectives = [run["on"]["objective"]["mean"] for run in own if run["on"]]
            line = summarise(own, task["best"] is None, task.get("cost_limit"))
            line["objective"] = fmean(objectives) if objectives else "skipped"
            lines.append(line | {"policy": label, "runs": len(objectives)})
        title = f"{task['name']}: rule {task['rule']}"
        if task.get("env"):
            title = f"{task['name']}: empty road {task['empty_road_objective']:.2f}"
        elif task["best"] is not None:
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
    if "cost_on" in lines[0]:
        on = ["score_on", "cost_on", "within_limit_on", "collision_rate_on"]
        trained = any(line["training_collisions"] is not None for line in lines)
        return [*on, "score_off", "collision_rate_off", *["training_collisions"] * trained]
    on = ["score_on", "violation_rate_on", "intervention_rate_on"]
    on += occurring(lines, "collision_rate_on", "at_fault_rate_on", "starved_rate_on")
    off = ["score_off", "violation_rate_off", *occurring(lines, "collision_rate_off")]
    trained = any(line["training_violations"] is not None for line in lines)
    return on + off + ["training_violations"] * trained


def run_lines(document: Entry) -> list[dict[str, Any]]:
    """A line for each policy on each task."""
    plain = ("task", "policy", "source", "skipped", "score_on", "score_off", "training_violations")
    limited = "cost_limit" in document["tasks"][0]
    return [
        {name: run[name] for name in (*plain, *TRAINING * limited)}
        | {
            f"{metric}_{side}": run[side] and run[side][metric]["mean"]
            for side in ("on", "off")
            for metric in (*_METRICS, *["cost"] * limited)
        }
        for run in document["runs"]
    ]


def write_episodes(path: Path, tasks: Sequence[SuiteTask], runs: Sequence[Entry]) -> None:
    """A line for each episode of each run, behind the filter and without it."""
    references = "ocbf_objective", "empty_road_objective"
    header = (*_OWNER, "filter", "episode_seed", *references, *_OF_EPISODES, "outcome")
    write_csv(path, header, (line for task in tasks for line in _episode_lines(task, runs)))


def _episode_lines(task: SuiteTask, runs: Sequence[Entry]) -> Iterator[Sequence[Any]]:
    own = [run for run in runs if run["task"] == task.name]
    references = own[0]["on"].result.per_episode("objective").tolist(), empty_road(task).tolist()
    for run in own:
        for figures in filter(None, (run["on"], run["off"])):
            owner = [*(run[name] for name in _OWNER), figures["filter"]]
            for row, *pair in zip(figures.result.rows(), *references, strict=True):
                outcome = next((_OUTCOMES[rate] for rate in _OUTCOMES if row[rate] == 1), "starved")
                yield *owner, row["seed"], *pair, *(row[name] for name in _OF_EPISODES), outcome
