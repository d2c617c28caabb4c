"""A sweep's results: a line for each job, and the table over seeds."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

from merge_env.evaluation.results import Estimate
from train.benchmark.measure import mean_of
from train.benchmark.result_file import estimates_in, flat_figures
from train.benchmark.tables import as_shown
from train.policies import is_hook
from train.tables.columns import occurring, tabulate
from train.tables.markup import Table
from train.terminal import printable

FORMAT, VERSION = "merge-env sweep", 3  # 2 adds variant, and 3 a benchmark's newer figures
_CELL = ("algo", "scenario", "alpha", "mode")
CAPTION = "The objective and its change from OCBF's are better when lower."


def summarise(jobs: list[dict[str, Any]]) -> dict[str, Any]:
    """The content of sweep.json: each job, and each cell's means over its finished seeds."""
    cells = defaultdict(list)
    for job in jobs:
        if job["result"]:
            cells[tuple(_place(job).items())].append(job["result"])
    means = [
        dict(cell)
        | {"seeds": len(results)}
        | {
            name: _over_seeds(results, name)
            for name in (*estimates_in(results[0]), "objective_change")
        }
        for cell, results in cells.items()
    ]
    return {"format": FORMAT, "version": VERSION, "jobs": jobs, "cells": means}


def _place(job: dict[str, Any]) -> dict[str, Any]:
    return {axis: job[axis] for axis in (*_CELL, "variant") if axis in job}


def _over_seeds(results: list[dict[str, Any]], name: str) -> dict[str, float] | None:
    """None if a job lacks the metric, as one from before that metric was added does."""
    means: list[Any] = [result.get(name) and result[name]["mean"] for result in results]
    if None in means:
        return None
    estimate = mean_of(means)
    if name.endswith("_rate") and math.isfinite(estimate.low):
        estimate = Estimate(estimate.mean, max(estimate.low, 0.0), min(estimate.high, 1.0))
    return dataclasses.asdict(estimate)


def job_lines(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A line for each job, all with the same columns."""
    lines = list(map(_line, document["jobs"]))
    blank = dict.fromkeys(name for line in lines for name in line)
    return [blank | line for line in lines]


def _line(job: dict[str, Any]) -> dict[str, Any]:
    line = {"name": job["name"], **_place(job), "seed": job["seed"], "error": job["error"]}
    line |= flat_figures(job["result"]) if job["result"] else {"mode": job["mode"] or "none"}
    line.pop("agent", None)
    return line | (job["training"] or {})


def table(document: dict[str, Any]) -> Table:
    varied = [axis for axis in _CELL[1:] if len({job[axis] for job in document["jobs"]}) > 1]
    if "mode" not in varied and any(is_hook(job["mode"]) for job in document["jobs"]):
        varied.append("mode")
    cells = [
        as_shown(cell | {"": method_name(cell, varied), "filter": cell["mode"] or "none"})
        for cell in document["cells"]
    ]
    columns = ["", "seeds", "objective", "objective_change", "merge_rate", "violation_rate"]
    columns += [
        "intervention_rate",
        *occurring(cells, "collision_rate", "at_fault_rate", "starved_rate"),
    ]
    columns += ["throughput", "delay"] * bool(occurring(cells, "throughput"))
    extra = ("human_objective", "imposed_braking")
    columns += [name for name in extra if any(name in cell for cell in cells)]
    title = "Means over the training seeds, with 95% intervals"
    if len({cell["mode"] for cell in cells}) > 1:  # each job met OCBF under its own mode
        columns.remove("objective_change")
    return tabulate(title, cells, columns, ("objective", "objective_change"))


def method_name(cell: dict[str, Any], axes: list[str]) -> str:
    """A cell or a job in a few words: its algorithm, its place on some axes, and its variant."""
    words = [_word(axis, cell[axis]) for axis in ("algo", *axes)]
    return printable(" ".join([*words, cell.get("variant", "")]).strip())


def _word(axis: str, value: Any) -> str:
    return f"α={value:g}" if axis == "alpha" else value or "none"
