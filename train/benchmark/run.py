"""A whole benchmark: measure, print and write."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from merge_env.errors import check_number
from merge_env.files.atomic import writable_file, write_text
from train.benchmark.measure import Row, measure
from train.benchmark.printing import print_benchmark
from train.benchmark.request import Request
from train.benchmark.result_file import RESULT_NAME, describe
from train.benchmark.spreadsheets import write_episodes, write_summary
from train.terminal import print_json, to_json

ALPHAS = (0.01, 0.1, 0.25, 0.4, 0.6)
FILES = (RESULT_NAME, "benchmark.csv", "episodes.csv", "report.html", "benchmark.png")


def run_benchmark(
    request: Request,
    out: Path | None,
    *,
    show: bool = True,
    report: bool = True,
    alphas: Sequence[float] = ALPHAS,
) -> dict[str, Any]:
    """Returns the result file's content. The figures are safe on disk before the report starts."""
    for alpha in alphas:
        check_number("each of --report-alphas", alpha, 0, 1)
    paths = [writable_file(out / name) for name in FILES] if out else []
    rows = measure(request)
    document = describe(request, rows, out or Path.cwd())
    print_json(document)  # whatever becomes of the files
    try:
        if paths:
            _write_figures(paths, document, rows)
    finally:
        if show:
            print_benchmark(request, rows)
    if paths and report:
        from train.benchmark.report import write_report

        write_report(paths[-2], paths[-1], request, rows, alphas)
    return document


def _write_figures(paths: list[Path], document: dict[str, Any], rows: list[Row]) -> None:
    result, summary, episodes, *report = paths
    replaces = result.exists()
    write_text(result, to_json(document))
    for stale in report if replaces else ():
        stale.unlink(missing_ok=True)
    write_summary(summary, document["results"])
    write_episodes(episodes, rows)
