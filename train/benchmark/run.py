"""A whole benchmark: measure, print and write."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from merge_env.errors import check_number
from merge_env.files.atomic import writable_file, write_text
from train.benchmark.markup import write_tables
from train.benchmark.measure import Row, measure
from train.benchmark.printing import print_benchmark
from train.benchmark.request import Request
from train.benchmark.result_file import RESULT_NAME, describe
from train.benchmark.spreadsheets import write_episodes, write_summary
from train.benchmark.tables import caption, full_tables
from train.terminal import print_json, to_json

ALPHAS = (0.01, 0.1, 0.25, 0.4, 0.6)
_FIGURES = (RESULT_NAME, "benchmark.csv", "episodes.csv", "benchmark.md", "benchmark.tex")
_PDFS = [f"benchmark{part}.pdf" for part in ("", "-time-space", "-signals", "-learning")]
FILES = (*_FIGURES, *_PDFS, "report.html", "benchmark.png")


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
            _write_figures(paths, document, request, rows)
    finally:
        if show:
            print_benchmark(request, rows)
    if paths and report:
        from train.benchmark.report import write_report

        write_report(paths[-2], paths[-1], request, rows, alphas)
    return document


def _write_figures(
    paths: list[Path], document: dict[str, Any], request: Request, rows: list[Row]
) -> None:
    result, summary, episodes, markdown, latex, *report = paths
    replaces = result.exists()
    write_text(result, to_json(document))
    for stale in report if replaces else ():
        stale.unlink(missing_ok=True)
    write_summary(summary, document["results"])
    write_episodes(episodes, rows)
    tables = [table.filled(rows) for table in full_tables(request)]
    write_tables(markdown, latex, tables, caption(request, rows[0].result.vehicles))
