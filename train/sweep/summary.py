"""A sweep's results: a line for each job, and the table over seeds."""

import dataclasses
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from merge_env.evaluation.results import Estimate
from merge_env.files.atomic import write_text
from merge_env.files.csv_out import write_csv
from train.benchmark.cells import number, percent, spread
from train.benchmark.markup import TextTable, write_tables
from train.benchmark.spreadsheets import estimates_in, flat_figures
from train.benchmark.statistics import mean_of
from train.terminal import print_table, printable, to_json

FILES = ("sweep.json", "sweep.csv", "sweep.md", "sweep.tex")
FORMAT, VERSION = "merge-env sweep", 2  # 2 adds variant
_CELL = ("algo", "scenario", "alpha", "mode")
_ONRAMP_HEADINGS = {"human_objective": "humans'\nobjective", "imposed_braking": "imposed\nm/s²"}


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


def write_summary(out: Path, document: dict[str, Any]) -> None:
    json_name, csv_name, markdown, latex = FILES
    write_text(out / json_name, to_json(document))
    lines = job_lines(document)
    write_csv(out / csv_name, lines[0] if lines else (), (line.values() for line in lines))
    caption = "The objective and its change from OCBF's are better when lower."
    write_tables(out / markdown, out / latex, [_table(document)], caption)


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


def print_summary(document: dict[str, Any]) -> None:
    if document["cells"]:
        table = _table(document)
        print_table(table.title, table.headings, table.lines)


def _table(document: dict[str, Any]) -> TextTable:
    varied = [axis for axis in _CELL[1:] if len({job[axis] for job in document["jobs"]}) > 1]
    extra = {
        name: heading
        for name, heading in _ONRAMP_HEADINGS.items()
        if any(name in cell for cell in document["cells"])
    }
    lines = [
        [
            method_name(cell, varied),
            str(cell["seeds"]),
            spread(_estimate(cell["objective"])),
            spread(_estimate(cell["objective_change"]), "+", 100, 1),
            percent(cell["merge_rate"]["mean"]),
            percent(cell["violation_rate"]["mean"]),
            *(number(cell[name]["mean"]) if cell.get(name) else "–" for name in extra),
        ]
        for cell in document["cells"]
    ]
    headings = ["", "seeds", "objective", "vs OCBF\n%", "merged\n% veh.", "violated\n% veh."]
    return TextTable(
        "Means over the training seeds, with 95% intervals", [*headings, *extra.values()], lines
    )


def method_name(cell: dict[str, Any], axes: list[str]) -> str:
    """A cell or a job in a few words: its algorithm, its place on some axes, and its variant."""
    words = [_word(axis, cell[axis]) for axis in ("algo", *axes)]
    return printable(" ".join([*words, cell.get("variant", "")]).strip())


def _word(axis: str, value: Any) -> str:
    return f"α={value:g}" if axis == "alpha" else value or "none"


def _estimate(ends: dict[str, float] | None) -> Estimate | None:
    return None if ends is None else Estimate(**ends)
