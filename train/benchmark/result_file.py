"""A benchmark's request, versions and figures in benchmark.json, and the figures as CSV."""

import dataclasses
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.evaluation.results import COSTS, METRICS, Estimate, Metrics, Result
from merge_env.files.csv_out import write_csv
from merge_env.files.versioned import read_document
from merge_env.scenario import descriptions
from train.benchmark.measure import KIND_FIGURES, Row, by_kind
from train.benchmark.request import Request
from train.benchmark.rerun import Figures, Stamp, rerun_stamp
from train.fingerprints import Fingerprints
from train.output import flat

RESULT_NAME = "benchmark.json"
# Version 3 has null for unknown figures, and 4 adds inputs. Only a file with a cost or an env is 5.
_FORMAT, _VERSION = "merge-env benchmark", 5
PLAIN_FIGURES = (
    "deepest_violation",
    "deepest_speeding",
    "objective_median",
    "objective_p95",
    "least_time_to_collision",
)
_OF_SOME_ROADS = {name for road in descriptions.DESCRIPTIONS.values() for name in road.metrics}
COMMON_METRICS = [name for name in METRICS if name not in (*_OF_SOME_ROADS, *COSTS)]


def describe(
    request: Request, rows: list[Row], folder: Path, inputs: Fingerprints
) -> dict[str, Any]:
    """The content of a result file that is to lie in `folder`."""
    content = {"request": request.to_dict(), "results": [figures_of(row) for row in rows]}
    version = _VERSION if request.env or request.cost else 4
    return rerun_stamp(_FORMAT, version, folder, inputs) | content


def metrics_of(result: Result) -> list[str]:
    """Without a limit or a hook, the cost says no more than the violations do."""
    costs = COSTS if result.cost_limit else COSTS[:1] if result.cost_hook else ()
    return [*COMMON_METRICS, *descriptions.describe(result.scenario).metrics, *costs]


def figures_of(row: Row) -> Figures:
    names = metrics_of(row.result)
    figures = Figures()
    figures.result = row.result
    figures |= {
        "agent": row.label,
        "mode": row.mode,
        "filter": "its own" if simulates_trips(row.policy) else row.mode_name,
        "vehicles": row.result.vehicles,
        **_estimates(row.result, names, by_kind(row.result)),
        **{name: getattr(row.result, name) for name in PLAIN_FIGURES},
        **_comparison(row.same_mode or row, names),
        "vs_reference": row.same_mode and _comparison(row, names),
    }
    if "cost" in figures:
        figures["cost_limit"] = row.result.cost_limit
    return figures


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

    stamp: Stamp
    request: Request
    results: list[dict[str, Any]]

    @classmethod
    def read(cls, path: Path) -> "StoredResult":
        """Read a result file, or the one in a folder."""
        path = path / RESULT_NAME if path.is_dir() else path
        with read_document(path, "result file", _FORMAT, _VERSION) as document:
            request = Request.from_dict(document["request"])
            stamp = Stamp.read(path, document)
            specs = tuple(spec.seen_from(stamp.origin) for spec in request.policies)
            request = dataclasses.replace(request, policies=specs, origin=stamp.origin)
            results = [dict(row) for row in document["results"]]
            if len(results) != len(request.policies) * len(request.modes):
                raise InputError("the results do not match the policies and modes.")
            return cls(stamp, request, results)

    def confirm(self, document: dict[str, Any]) -> str:
        rows = zip(self.results, document["results"], strict=True)
        return self.stamp.confirm(document, [(new["agent"], old, new) for old, new in rows])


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
    columns |= {"cost_limit": figures["cost_limit"]} if "cost_limit" in figures else {}
    columns["mode"] = figures["mode"] or "none"
    return columns | flat(estimates)


def write_episodes(path: Path, rows: list[Row]) -> None:
    """A line for each episode, with the seed that `reset` and `merge-env render` take."""
    names = ("seed", *metrics_of(rows[0].result))
    lines = (
        (row.label, row.mode_name, *(episode[name] for name in names))
        for row in rows
        for episode in row.result.rows()
    )
    write_csv(path, ("agent", "mode", *names), lines)
