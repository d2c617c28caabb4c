"""A benchmark's request, versions and figures in benchmark.json, and the figures as CSV."""

import dataclasses
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.evaluation.results import METRICS, Estimate, Metrics
from merge_env.files.csv_out import write_csv
from merge_env.files.document import read_document
from train.benchmark.measure import Row
from train.benchmark.request import (
    COMMON_METRICS,
    KIND_FIGURES,
    PLAIN_FIGURES,
    Request,
    by_kind,
    metrics_of,
)
from train.machine import library_versions

RESULT_NAME = "benchmark.json"
_FORMAT, _VERSION = "merge-env benchmark", 3  # 3 adds figures, and has null for unknown ones
_ENDS = {"mean": "", "low": "_low", "high": "_high"}


def describe(request: Request, rows: list[Row], folder: Path) -> dict[str, Any]:
    """The content of a result file that is to lie in `folder`."""
    return stamp(_FORMAT, _VERSION, folder) | {
        "request": request.to_dict(),
        "results": [figures_of(row) for row in rows],
    }


def stamp(name: str, version: int, folder: Path) -> dict[str, Any]:
    """How a result file that can be rerun begins."""
    known = {"versions": library_versions(), "working_folder": _way_back(folder)}
    return {"format": name, "version": version} | known


def _way_back(folder: Path) -> str:
    """Where the policies' paths count from. It is relative, so that a project can be moved."""
    try:
        return Path(os.path.relpath(Path.cwd(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path.cwd().as_posix()


def figures_of(row: Row) -> dict[str, Any]:
    """An entry of `results`."""
    names = metrics_of(row.result.scenario)
    return {
        "agent": row.label,
        "mode": row.mode,
        "filter": "its own" if simulates_trips(row.policy) else row.mode_name,
        "vehicles": row.result.vehicles,
        **_estimates(row.result, names, by_kind(row.result)),
        **{name: getattr(row.result, name) for name in PLAIN_FIGURES},
        **_comparison(row.same_mode or row, names),
        "vs_reference": row.same_mode and _comparison(row, names),
    }


def _comparison(row: Row, names: list[str]) -> dict[str, Any]:
    return {
        "objective_change": row.change and dataclasses.asdict(row.change),
        "gap_closed": row.gap_closed and dataclasses.asdict(row.gap_closed),
        "minus_ocbf": row.difference and _estimates(row.difference, names, row.kind_differences),
    }


def _estimates(metrics: Metrics, names: list[str], kinds: dict[str, Estimate]) -> dict[str, Any]:
    estimates = {name: getattr(metrics, name) for name in names} | kinds
    return {name: dataclasses.asdict(estimate) for name, estimate in estimates.items()}


@dataclasses.dataclass(frozen=True)
class StoredResult:
    """A result file, read back."""

    path: Path
    request: Request
    versions: dict[str, str]
    results: list[dict[str, Any]]

    @classmethod
    def read(cls, path: Path) -> "StoredResult":
        """Read a result file, or the one in a folder."""
        path = path / RESULT_NAME if path.is_dir() else path
        with read_document(path, "result file", _FORMAT, _VERSION) as document:
            request = Request.from_dict(document["request"])
            origin = path.resolve().parent / document["working_folder"]
            specs = tuple(spec.seen_from(origin) for spec in request.policies)
            request = dataclasses.replace(request, policies=specs, origin=origin)
            results = [dict(row) for row in document["results"]]
            if len(results) != len(request.policies) * len(request.modes):
                raise InputError("the results do not match the policies and modes.")
            return cls(path, request, dict(document["versions"]), results)

    def mismatch(self, document: dict[str, Any]) -> str | None:
        """The first figure of this file that a rerun did not give again, in words."""
        rows = zip(self.results, document["results"], strict=True)
        pairs = ((new["agent"], old, new) for old, new in rows)
        return first_difference(self.path, pairs, self.versions, document["versions"])


def first_difference(
    path: Path,
    pairs: Iterable[tuple[str, dict[str, Any], dict[str, Any]]],
    old_versions: dict[str, str],
    versions: dict[str, str],
) -> str | None:
    """`pairs` says whose figures they are, then gives the stored ones and the new ones."""
    for owner, old, new in pairs:
        figures = dict(_leaves(new))
        for name, before in _leaves(old):
            if _was_unknown(name, old, figures):
                continue
            if not _same(before, now := figures.get(name)):
                return (
                    f"The figures differ from those in {path}: {name} of {owner} "
                    f"was {before} and is now {now}. {_changes(old_versions, versions)}"
                )
    return None


def _was_unknown(name: str, old: dict[str, Any], figures: dict[str, Any]) -> bool:
    """Files from before the median was added have 0 for a figure that was not measured."""
    mean = figures.get(f"{name.rpartition('.')[0]}.mean")
    early = "objective_median" not in (old.get("on") or old)
    return early and isinstance(mean, float) and math.isnan(mean)


def _changes(old_versions: dict[str, str], versions: dict[str, str]) -> str:
    changed = [
        f"{name} {old} to {versions[name]}"
        for name, old in old_versions.items()
        if versions.get(name, old) != old
    ]
    if changed:
        return f"Changed versions: {', '.join(changed)}."
    return "The versions are the same. Has the policy changed, or is it random?"


def _leaves(figures: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _same(before: Any, now: Any) -> bool:
    if not isinstance(now, float):
        return bool(before == now)
    if not isinstance(before, int | float):
        return not math.isfinite(now)  # JSON holds it as null
    return math.isclose(before, now, rel_tol=1e-9, abs_tol=1e-12)


def estimates_in(figures: dict[str, Any]) -> list[str]:
    """The names of the metrics in one entry of a result file's `results`."""
    names = (*METRICS, *KIND_FIGURES)
    return [name for name in names if name in figures or name in COMMON_METRICS]


def flat_figures(figures: dict[str, Any]) -> dict[str, Any]:
    """One entry of a result file's `results`, with a column for each number."""
    names = estimates_in(figures)
    estimates = {name: figures.get(name) for name in (*names, "objective_change", "gap_closed")}
    differences = figures["minus_ocbf"] or {}
    estimates |= {f"{name}_minus_ocbf": differences.get(name) for name in names}
    reference = figures.get("vs_reference") or figures
    estimates["change_from_reference"] = reference.get("objective_change")
    columns = {name: figures[name] for name in ("agent", "mode", "vehicles")}
    columns |= {name: figures.get(name) for name in PLAIN_FIGURES}
    columns["mode"] = figures["mode"] or "none"
    for name, estimate in estimates.items():
        columns |= {name + suffix: estimate and estimate[end] for end, suffix in _ENDS.items()}
    return columns


def write_episodes(path: Path, rows: list[Row]) -> None:
    """A line for each episode, with the seed that `reset` and `merge-env render` take."""
    names = ("seed", *metrics_of(rows[0].result.scenario))
    lines = (
        (row.label, row.mode_name, *(episode[name] for name in names))
        for row in rows
        for episode in row.result.rows()
    )
    write_csv(path, ("agent", "mode", *names), lines)
