"""A whole benchmark: measure, print and write."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from merge_env.errors import check_number
from merge_env.scenario import Scenario
from train.benchmark.measure import measure
from train.benchmark.request import Request
from train.benchmark.result_file import describe, flat_figures, write_episodes
from train.benchmark.tables import caption, tables
from train.output import Output, printing

_ALPHAS = (0.01, 0.1, 0.25, 0.4, 0.6)  # with the paper's limits on the control
_FIGURES = {"overview": ["benchmark.png", "benchmark.pdf"]}  # the PNG is for slides
_FIGURES |= {name: [f"benchmark-{name}.pdf"] for name in ("time-space", "signals", "learning")}


def benchmark_output(out: Path | None) -> Output:
    return Output(out, "benchmark", ["episodes.csv"], _FIGURES)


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
    output, inputs = benchmark_output(out), request.fingerprints()
    rows = measure(request)
    document = describe(request, rows, out or Path.cwd(), inputs)
    results, said = document["results"], caption(request, rows[0].result.vehicles)
    full = tables(request, results)
    with printing(document, [said, *tables(request, results, brief=True)], show):
        if out:
            output.write(document, [*map(flat_figures, results)], [said, *full])
            write_episodes(out / "episodes.csv", rows)
    if out and report:
        from train.benchmark.report import write_report

        write_report(output, request, rows, full, alphas or _usual_alphas(request.scenario))
    return document


def _usual_alphas(scenario: Scenario) -> list[float]:
    """Those that price time against energy as the paper's do, whatever the vehicle's limits."""
    unit = dataclasses.replace(scenario, alpha=0.5).beta
    betas = (Scenario(alpha=alpha).beta for alpha in _ALPHAS)
    return [round(beta / (beta + unit), 3) for beta in betas]
