"""Stored results as plain rows, for a data frame."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, read_text, reporting_damage
from merge_env.files.versioned import read_document
from merge_env.limits import MAX_ARRIVALS_BYTES
from train.benchmark.result_file import RESULT_NAME, StoredResult, flat_figures
from train.suite import run as suite
from train.suite.scores import run_lines
from train.sweep import run as sweep


def read_rows(path: FilePath) -> list[dict[str, Any]]:
    """The lines of benchmark.csv, sweep.csv or suite.csv, with numbers as numbers.

    path: a benchmark's, a sweep's or a suite's folder, or its JSON file.
    """
    file = _suite_file(Path(path).expanduser()) or Path(path).expanduser()
    if file.is_dir():
        names = RESULT_NAME, "sweep.json"
        found = [file / name for name in names if (file / name).exists()]
        if len(found) != 1:
            raise InputError(f"Expected either {' or '.join(names)} in {file}. Name the file.")
        (file,) = found
    stamp = _format(file)
    if stamp == sweep.FORMAT:
        with read_document(file, "sweep", sweep.FORMAT, sweep.VERSION) as document:
            return sweep.job_lines(document)
    if stamp == suite.FORMAT:
        with read_document(file, "suite result", suite.FORMAT, suite.VERSION) as document:
            return run_lines(document)
    results = StoredResult.read(file).results
    with reporting_damage(file, "result file"):
        return [flat_figures(figures) for figures in results]


def read_stored(path: Path) -> StoredResult | suite.StoredSuite:
    """A benchmark's or a suite's result, from its file or folder."""
    return suite.StoredSuite.read(file) if (file := _suite_file(path)) else StoredResult.read(path)


def _suite_file(path: Path) -> Path | None:
    """The suite's result that a path means, if any. In a folder, a benchmark's comes first."""
    if path.is_dir() and not (path / RESULT_NAME).exists():
        path /= suite.RESULT_NAME
    return path if path.is_file() and _format(path) == suite.FORMAT else None


def _format(file: Path) -> Any:
    """None for a file that does not say. The reader of benchmarks then explains what is wrong."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return json.loads(read_text(file, "result file", MAX_ARRIVALS_BYTES))["format"]
    return None
