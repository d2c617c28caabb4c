"""Whether a rerun gave the stored figures, but for the rounding of another processor.

A float32 network's last bit depends on the processor. That moves an episode's objective by up to
about 10⁻⁶ of itself, and very rarely tips a threshold, which sends the episode another way.
"""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from merge_env.errors import InputError
from merge_env.evaluation.results import METRICS, Result
from train.fingerprints import Fingerprints, changed_inputs
from train.machine import stamp

_ROUNDING = 1e-5
# These follow from other figures by subtraction, which magnifies rounding.
_DERIVED = re.compile(r"\.(low|high)$|^(minus_ocbf|vs_reference|objective_change|gap_closed|score)")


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
