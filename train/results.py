"""Stored results as plain rows, for a data frame."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.document import read_document
from merge_env.files.reading import FilePath, read_text, reporting_damage
from merge_env.limits import MAX_ARRIVALS_BYTES
from train.benchmark.result_file import RESULT_NAME, StoredResult
from train.benchmark.spreadsheets import flat_figures
from train.sweep import summary


def read_rows(path: FilePath) -> list[dict[str, Any]]:
    """The lines of benchmark.csv or sweep.csv, with numbers as numbers and labels as typed.

    path: a benchmark's or a sweep's folder, or its JSON file.
    """
    file = Path(path).expanduser()
    if file.is_dir():
        names = RESULT_NAME, summary.FILES[0]
        found = [file / name for name in names if (file / name).exists()]
        if len(found) != 1:
            raise InputError(f"Expected either {' or '.join(names)} in {file}. Name the file.")
        (file,) = found
    if _format(file) == summary.FORMAT:
        with read_document(file, "sweep", summary.FORMAT, summary.VERSION) as document:
            return summary.job_lines(document)
    results = StoredResult.read(file).results
    with reporting_damage(file, "result file"):
        return [flat_figures(figures) for figures in results]


def _format(file: Path) -> Any:
    """None for a file that does not say. The reader of benchmarks then explains what is wrong."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return json.loads(read_text(file, "result file", MAX_ARRIVALS_BYTES))["format"]
    return None
