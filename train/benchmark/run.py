"""A whole benchmark: measure, print and write."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from merge_env.errors import check_number
from merge_env.files.atomic import writable_file
from merge_env.scenario import Scenario
from train.benchmark.measure import measure
from train.benchmark.request import Request
from train.benchmark.result_file import RESULT_NAME, describe, flat_figures, write_episodes
from train.benchmark.tables import caption, tables
from train.tables.output import file_names, printing, write_result

_ALPHAS = (0.01, 0.1, 0.25, 0.4, 0.6)  # with the paper's limits on the control
_PDFS = [f"benchmark{part}.pdf" for part in ("", "-time-space", "-signals", "-learning")]
_REPORT = (*_PDFS, "report.html", "benchmark.png")
FILES = (*file_names("benchmark"), "episodes.csv", *_REPORT)


def run_benchmark(
    request: Request,
    out: Path | None,
    *,
    show: bool = True,
    report: bool = True,
    alphas: Sequence[float] = (),
) -> dict[str, Any]:
    """Returns the result file's content. The figures are safe on disk before the report starts."""
    for alpha in alphas:
        check_number("each of --report-alphas", alpha, 0, 1)
    if out:
        for name in FILES:
            writable_file(out / name)
    rows = measure(request)
    document = describe(request, rows, out or Path.cwd())
    results, said = document["results"], caption(request, rows[0].result.vehicles)
    full = tables(request, results)
    with printing(document, [said, *tables(request, results, brief=True)], show):
        if out:
            replaces = (out / RESULT_NAME).exists()
            write_result(out / "benchmark", document, [*map(flat_figures, results)], full, said)
            for stale in _REPORT if replaces else ():
                (out / stale).unlink(missing_ok=True)
            write_episodes(out / "episodes.csv", rows)
    if out and report:
        from train.benchmark.report import write_report

        write_report(out, request, rows, full, alphas or _usual_alphas(request.scenario))
    return document


def _usual_alphas(scenario: Scenario) -> list[float]:
    """Those that price time against energy as the paper's do, whatever the vehicle's limits."""
    unit = dataclasses.replace(scenario, alpha=0.5).beta
    betas = (Scenario(alpha=alpha).beta for alpha in _ALPHAS)
    return [round(beta / (beta + unit), 3) for beta in betas]
