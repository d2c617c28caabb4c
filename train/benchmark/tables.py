"""The tables of a benchmark, for the terminal, the report and a paper."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from merge_env.evaluation.results import Estimate
from merge_env.scenario import FIELDS, Scenario, make_scenario
from merge_env.scenario.presets import PRESETS
from merge_env.sumo.simulator import driver_model
from train.benchmark.cells import number, percent, spread
from train.benchmark.markup import TextTable
from train.benchmark.measure import Row
from train.benchmark.request import Request
from train.benchmark.roads import kinds_of

Column = Callable[[Row], str]

UNITS = {"travel_time": "time\ns", "energy": "energy\nm²/s³", "fuel": "fuel\nmL"}
_MORE_UNITS = {"jerk": "jerk\nm/s³", "entry_delay": "delay\ns"}


@dataclass(frozen=True)
class Table:
    """Each column has a heading, with its unit on a second line, and makes its own cells."""

    title: str
    columns: dict[str, Column]
    paired: bool = False  # whether it holds only differences from OCBF

    def filled(self, rows: list[Row]) -> TextTable:
        names = ["agent", "mode"] if len({row.mode for row in rows}) > 1 else ["agent"]
        lines = [
            [row.label, row.mode_name][: len(names)] + [show(row) for show in self.columns.values()]
            for row in rows
            if row.difference or not self.paired
        ]
        return TextTable(self.title, [*names, *self.columns], lines, len(names))


def _depth(value: float) -> str:
    if value == 0:
        return "0"
    return "<0.01" if value < 0.005 else number(value)


def _column(show: Callable[..., str], figure: str) -> Column:
    return lambda row: show(attrgetter(figure)(row.result))


def _difference(metric: str) -> Column:
    return lambda row: spread(getattr(row.difference, metric, None), "+")


def _change(row: Row) -> str:
    return spread(row.change, "+", 100, 1)


def _mean_rate(estimate: Estimate) -> str:
    return percent(estimate.mean)


def _rate(estimate: Estimate) -> str:
    return f"{percent(estimate.mean)} [{percent(estimate.low)}, {percent(estimate.high)}]"


def _safety(rate: Callable[[Estimate], str]) -> dict[str, Column]:
    return {
        "objective": _column(number, "objective.mean"),
        "violated\n% veh.": _column(rate, "violation_rate"),
        "deepest\nm": _column(_depth, "deepest_violation"),
        "speeding\nm/s": _column(_depth, "deepest_speeding"),
        "intervened\n% steps": _column(rate, "intervention_rate"),
        "infeasible\n% steps": _column(rate, "infeasible_rate"),
    }


def _gap(request: Request) -> list[Table]:
    if request.yardstick is None:
        return []
    columns: dict[str, Column] = {
        "objective": _column(spread, "objective"),
        "gap closed\n%": lambda row: spread(row.gap_closed, scale=100, digits=0),
    }
    best = "the noise-free optimum" if request.scenario.road == "queue" else "clairvoyant"
    return [Table(f"OCBF's gap to {best}", columns)]


def _onramp(
    request: Request, amount: Callable[[Estimate], str], rate: Callable[[Estimate], str]
) -> list[Table]:
    if request.scenario.road != "onramp":
        return []
    merging = {
        "imposed braking\nm/s²": _column(amount, "imposed_braking"),
        "stopped\n% veh.": _column(rate, "stop_rate"),
        "cut-ins\nper trip": _column(amount, "cut_ins"),
        "excused\n% steps": _column(rate, "excused_rate"),
    }
    if driver_model(request.simulator):
        merging["in breach\n% steps"] = _column(rate, "breach_rate")
    kinds = kinds_of(request.scenario, request.control)
    by_kind = {heading: show for kind in kinds for heading, show in _of_kind(kind).items()}
    tables = [Table("Objective by kind", by_kind)] if kinds else []
    return [*tables, Table("Merging", merging)]


def _of_kind(kind: str) -> dict[str, Column]:
    return {
        f"{kind}\nobjective": lambda row: spread(row.result.kind(kind).objective),
        f"{kind}\nminus OCBF": lambda row: spread(row.kind_differences.get(kind), "+"),
    }


def brief_tables(request: Request) -> list[Table]:
    """Tables that fit 80 columns."""
    metrics = ["travel_time", request.scenario.objective]
    if request.control == "fleet":  # an ego's wait is over before its policy starts
        metrics.append("entry_delay")
    cost = {
        "objective": _column(spread, "objective"),
        "vs OCBF\n%": _change,
        **{(UNITS | _MORE_UNITS)[name]: _column(number, f"{name}.mean") for name in metrics},
        "merged\n% veh.": _column(percent, "merge_rate.mean"),
    }
    return [
        Table("Cost (lower is better)", cost),
        *_onramp(request, lambda estimate: number(estimate.mean), _mean_rate),
        Table("Safety", _safety(_mean_rate)),
        *_gap(request),
    ]


def full_tables(request: Request) -> list[Table]:
    """Every metric with its interval."""
    units = {"objective": "objective"} | UNITS | _MORE_UNITS
    outcomes = {"merged": "merge_rate", "collided": "collision_rate", "timed out": "timeout_rate"}
    costs = {heading: _column(spread, name) for name, heading in units.items()}
    differences = {heading: _difference(name) for name, heading in units.items()}
    ends = {f"{word}\n% veh.": _column(_rate, name) for word, name in outcomes.items()}
    tables = [Table("Cost (lower is better)", costs)]
    if len(request.policies) > 1:
        differences = {"objective\n%": _change} | differences
        tables.append(Table("Paired differences from OCBF", differences, paired=True))
    tables += _gap(request) + _onramp(request, spread, _rate)
    return [*tables, Table("Safety", _safety(_rate)), Table("Outcomes", ends)]


def _changes(scenario: Scenario, preset: str) -> dict[str, Any]:
    """α, and the fields that are not the preset's."""
    usual = make_scenario(preset)
    return {
        name: getattr(scenario, name)
        for name in FIELDS
        if name == "alpha" or getattr(scenario, name) != getattr(usual, name)
    }


def caption(request: Request, vehicles: int) -> str:
    """What was measured, in a sentence. `vehicles` is the number that one policy drove."""
    episodes = f"{request.episodes:,} {request.control} episode{'s' * (request.episodes != 1)}"
    if request.control == "fleet":
        episodes += f" ({vehicles:,} vehicles)"
    if model := driver_model(request.simulator):
        episodes += f" in SUMO, among {model} drivers"
    settings = _changes(request.scenario, "default")
    if request.scenario.road != "queue":  # it differs from the default in a dozen fields
        described = ({"scenario": name} | _changes(request.scenario, name) for name in PRESETS)
        settings = min(described, key=len)
    if len(request.modes) == 1:
        settings["mode"] = request.modes[0] or "none"
    listed = (
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in (settings | request.filter).items()
    )
    return f"{episodes}, seed {request.seed}, {', '.join(listed)}. Intervals are 95%."
