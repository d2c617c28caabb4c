"""A whole benchmark: measure, print, and write the results and their report."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from merge_env.errors import check_number
from merge_env.evaluation import simulates_trips
from merge_env.scenario import Scenario, descriptions
from train.benchmark.measure import Row, measure
from train.benchmark.request import Request
from train.benchmark.result_file import describe, flat_figures, write_episodes
from train.benchmark.tables import caption, reference_name, tables
from train.benchmark.traces import trace_rows, trade_off
from train.learning.run_folder import learning_curve
from train.output import Output, printing, used_settings
from train.tables.markup import Table
from train.terminal import progress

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
    request = request.with_driver_model()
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
        _write_report(output, request, rows, full, alphas or _usual_alphas(request.scenario))
    return document


def _usual_alphas(scenario: Scenario) -> list[float]:
    """Those that price time against energy as the paper's do, whatever the vehicle's limits."""
    unit = dataclasses.replace(scenario, alpha=0.5).beta
    betas = (Scenario(alpha=alpha).beta for alpha in _ALPHAS)
    return [round(beta / (beta + unit), 3) for beta in betas]


def _write_report(
    output: Output, request: Request, rows: list[Row], tables: list[Table], alphas: Sequence[float]
) -> None:
    from train.benchmark import plots  # Matplotlib is slow to load

    drawn = rows
    if len(rows) > len(plots.COLOURS):
        drawn = [row for row in rows if row.mode == request.reference_mode]
    series, scenario = plots.make_series(drawn), request.scenario
    with plots.plotting(), progress(len(series) + 1) as show:
        curves = []
        for done, one in enumerate(series):
            show(f"Varying α for {one.name}", done)
            curves.append(trade_off(request, one.row, alphas))
        show("Drawing the report", len(series))
        figures = {"overview": plots.overview(series, curves, request, len(rows))}
        stepped, seed = [one for one in series if not simulates_trips(one.row.policy)], None
        if stepped[0].row.result.kind("automated").vehicles:
            seed, trips = trace_rows(request, [one.row for one in stepped])
            figures["time-space"] = plots.time_space(stepped, trips, scenario)
            figures["signals"] = plots.signals(stepped, trips, scenario)
        specs = {spec.label: spec for spec in request.policies}
        learners = [
            (one._replace(name=plots.short_name(one.row.label)), curve)
            for one in series
            if one.row.mode == request.reference_mode  # it was trained once, whatever the modes
            and (curve := learning_curve(specs[one.row.label]))
        ]
        if learners:
            figures["learning"] = plots.learning(learners)
        output.write_report(
            figures,
            reference=reference_name(request),
            request=request,
            road=descriptions.describe(scenario),
            caption=caption(request, rows[0].result.vehicles),
            tables=tables,
            left_out=len(rows) - len(series),
            settings=used_settings(scenario) | request.filter | request.env_options,
            traced_seed=seed,
            untraced=[one.name for one in series if simulates_trips(one.row.policy)],
        )
