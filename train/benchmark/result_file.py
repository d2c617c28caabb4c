"""A benchmark's result file: its request, versions and figures, and whether a rerun repeats them.

A rerun may differ by rounding, since a float32 network's last bit depends on the processor. That
moves an episode's objective by up to about 10⁻⁶ of itself, and very rarely tips a threshold, which
sends the episode another way.
"""

import dataclasses
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from merge_env.errors import InputError
from merge_env.evaluation import simulates_trips
from merge_env.evaluation.results import COSTS, METRICS, Estimate, Metrics, Result
from merge_env.files.csv_out import write_csv
from merge_env.files.versioned import read_document
from merge_env.scenario import descriptions
from train.benchmark.measure import KIND_FIGURES, Row, by_kind
from train.benchmark.request import Request
from train.fingerprints import Fingerprints, changed_inputs
from train.machine import stamp
from train.output import flat

_ROUNDING = 1e-5
# These follow from other figures by subtraction, which magnifies rounding.
_DERIVED = re.compile(r"\.(low|high)$|^(minus_ocbf|vs_reference|objective_change|gap_closed|score)")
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


class Figures(dict[str, Any]):
    """An entry of a result file's `results`, which still knows its episodes."""

    result: Result


def rerun_stamp(name: str, version: int, folder: Path, inputs: Fingerprints) -> dict[str, Any]:
    """How a result file that can be rerun begins, if it is to lie in `folder`."""
    try:  # where the policies' paths count from: relative, so that a project can be moved
        working = Path(os.path.relpath(Path.cwd(), folder.resolve()))
    except ValueError:  # on another drive
        working = Path.cwd()
    return stamp(name, version) | {"working_folder": working.as_posix(), "inputs": inputs}


class Stamp(NamedTuple):
    """A `rerun_stamp`, read back."""

    path: Path
    origin: Path
    versions: dict[str, str]
    inputs: Fingerprints

    @classmethod
    def read(cls, path: Path, document: dict[str, Any]) -> Self:
        origin = path.resolve().parent / document["working_folder"]
        return cls(path, origin, dict(document["versions"]), dict(document.get("inputs", {})))

    def confirm(self, document: dict[str, Any], pairs: Sequence[tuple[str, Any, Any]]) -> str:
        """The verdict on a rerun's `document`, which is an error if a figure has really changed.

        `pairs` says whose figures they are, then gives the stored ones and the new ones.
        """
        edited = changed_inputs(self.inputs, document["inputs"])
        tipped: list[str] = []
        for derived in (False, True):
            for owner, old, new in () if tipped else pairs:
                if not (changes := dict(_changes(old, new, derived))):
                    continue
                name, (before, now) = next(iter(changes.items()))
                text = f"{name} of {owner} was {before} and is now {now}"
                if derived or edited or not _one_episode(old, new.result, changes):
                    cause = f"Since then, {edited}." if edited else self._suspects(document)
                    raise InputError(
                        f"The figures differ from those in {self.path}: {text}. {cause}"
                    )
                tipped.append(text)
        but = f", but for one episode, as rounding can cause: {'; '.join(tipped)}" if tipped else ""
        return f"The figures are the same as in {self.path}{but}."

    def _suspects(self, document: dict[str, Any]) -> str:
        now = document["versions"]
        changed = [
            f"{k} {old} to {now[k]}" for k, old in self.versions.items() if now.get(k, old) != old
        ]
        text = (
            f"Changed versions: {', '.join(changed)}." if changed else "The versions are the same."
        )
        if unknown := document["inputs"].keys() - self.inputs.keys():  # to an earlier release
            return f"{text} Has {' or '.join(sorted(unknown))} changed?"
        return text if changed else f"{text} Is the policy random, or does it read another file?"


def _changes(old: dict[str, Any], new: dict[str, Any], derived: bool) -> Iterator[tuple[str, Any]]:
    figures, tolerance = dict(_leaves(new)), _ROUNDING * (100 if derived else 1)
    for name, before in _leaves(old):
        mean, now = figures.get(f"{name.rpartition('.')[0]}.mean"), figures.get(name)
        if name == "agent" or derived != bool(_DERIVED.search(name)):  # that may be a path
            continue
        if "objective_median" not in old and isinstance(mean, float) and math.isnan(mean):
            continue  # files from before the median have 0 for a figure that was not measured
        if not isinstance(now, float):
            same = before == now
        elif isinstance(before, int | float):
            same = math.isclose(before, now, rel_tol=tolerance, abs_tol=tolerance / 10)
        else:
            same = not math.isfinite(now)  # JSON holds it as null
        if not same:
            yield name, (before, now)


def _leaves(figures: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _one_episode(old: dict[str, Any], result: Result, changes: dict[str, Any]) -> bool:
    """Whether a single episode explains the changes.

    Each episode in turn takes the objective that restores the stored mean. One of them must then
    restore the stored interval and median too, which a change in many episodes does not.
    """
    try:
        mean, low, high = (float(old["objective"][end]) for end in ("mean", "low", "high"))
    except (LookupError, TypeError, ValueError):  # one episode alone has no interval
        return False
    costs, trips = (result._totals[total].sum(axis=(1, 2)) for total in METRICS["objective"])
    errors, now = costs - mean * trips, result.objective
    if abs(excess := errors.sum()) <= 10 * _ROUNDING * abs(mean) * trips.mean():
        return all(_by_a_step(result, name, *pair) for name, pair in changes.items())
    squares = np.square(errors).sum() - 2 * excess * errors + excess**2
    with np.errstate(all="ignore"):
        widths = (now.high - now.low) * np.sqrt(squares / np.square(costs - now.mean * trips).sum())
    episode = np.argmin(misses := abs(widths - (high - low)))
    if not misses[episode] <= 6 * _ROUNDING * abs(mean) / len(costs):
        return False
    costs[episode] -= excess
    # A fleet's median is of trips, and not of episodes.
    median = old.get("objective_median") if result.control == "ego" else None
    return median is None or math.isclose(np.median(costs[trips > 0]), median, rel_tol=_ROUNDING)


def _by_a_step(result: Result, name: str, before: Any, now: Any) -> bool:
    """Whether a figure counts steps, and only one or two of them count otherwise."""
    part = result.kind("automated") if name.startswith("automated_") else result
    _, total = METRICS.get(name.removeprefix("automated_").removesuffix(".mean"), ("", ""))
    if total not in ("steps", "interventions") or not isinstance(before, float):
        return False
    return bool(abs(now - before) * part._totals[total].sum() < 2.5 * max(before, 1))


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
