"""A benchmark's report.html, and its figures."""

from collections.abc import Sequence

from merge_env.evaluation import simulates_trips
from merge_env.scenario.descriptions import describe
from train.benchmark import plots
from train.benchmark.learning_curves import LearningCurve, learning_curve
from train.benchmark.measure import Row
from train.benchmark.request import Request
from train.benchmark.tables import caption, reference_name
from train.benchmark.traces import trace_rows, trade_off
from train.output import Output
from train.tables.markup import Table
from train.terminal import progress


def write_report(
    output: Output, request: Request, rows: list[Row], tables: list[Table], alphas: Sequence[float]
) -> None:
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
        if learners := _learners(request, series):
            figures["learning"] = plots.learning(learners)
        output.write_report(
            figures,
            reference=reference_name(request),
            request=request,
            road=describe(scenario),
            caption=caption(request, rows[0].result.vehicles),
            tables=tables,
            left_out=len(rows) - len(series),
            settings=scenario.to_dict() | {"arrivals": scenario.arrivals} | request.filter,
            traced_seed=seed,
            untraced=[one.name for one in series if simulates_trips(one.row.policy)],
        )


def _learners(
    request: Request, series: list[plots.Series]
) -> list[tuple[plots.Series, LearningCurve]]:
    """A policy was trained once, however many modes it is measured under."""
    specs = {spec.label: spec for spec in request.policies}
    return [
        (one._replace(name=plots.short_name(one.row.label)), curve)
        for one in series
        if one.row.mode == request.reference_mode
        and (curve := learning_curve(specs[one.row.label]))
    ]
