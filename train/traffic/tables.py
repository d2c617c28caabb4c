"""The figures of `merge-env traffic` as entries and tables, and its fitted drivers as TOML."""

import dataclasses
import json
from typing import Any

from merge_env.evaluation.results import KINDS
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.presets import PRESETS
from merge_env.traffic import real
from merge_env.traffic.fit import Fit
from train.tables.columns import Entry, number, spread, tabulate
from train.tables.markup import Table
from train.traffic.measure import Point

FLOW_METRICS = ("delay", "throughput")
_SAFETY = ("collision_rate", "timeout_rate")


def fleet_entry(point: Point) -> Entry:
    """Delay and throughput for all and for each kind of driver, and what could flatter them."""
    entry: Entry = {"agent": point.label, "automated_share": point.share}
    entry["vehicles"] = point.result.vehicles
    for metric in FLOW_METRICS:
        entry[metric] = dataclasses.asdict(getattr(point.result, metric))
        for kind in KINDS:
            part = point.result.kind(kind)
            estimate = dataclasses.asdict(getattr(part, metric))
            entry[f"{kind}_{metric}"] = estimate if part.vehicles else None
    return entry | {metric: dataclasses.asdict(getattr(point.result, metric)) for metric in _SAFETY}


def fleet_table(entries: list[Entry], has_humans: bool) -> Table:
    table = tabulate(
        "Throughput and delay", entries, ["agent", *FLOW_METRICS, *_SAFETY], FLOW_METRICS
    )
    if not has_humans:
        return table
    headings = ["agent", "automated", *table.headings[1:], *(f"{k}\ndelay, s" for k in KINDS)]
    lines = []
    for entry, (agent, *cells) in zip(entries, table.lines, strict=True):
        delays = [spread(ends) if (ends := entry[f"{kind}_delay"]) else "–" for kind in KINDS]
        lines.append([agent, f"{100 * entry['automated_share']:g}%", *cells, *delays])
    return Table(table.title, headings, lines, names=2)


def real_entries(samples: dict[str, real.Samples]) -> list[Entry]:
    """Each real figure, beside that of each source of traffic in `samples`."""
    entries: dict[real.Target, Entry] = {}
    for name, found in samples.items():
        for match in real.compare(found):
            entry = entries.setdefault(match.target, match.target._asdict())
            entry |= {name: match.value, f"{name}_samples": match.samples}
            entry[f"{name}_met"] = match.met
    return list(entries.values())


def real_table(entries: list[Entry], names: list[str]) -> Table:
    """A figure outside its range is marked, and so is one that could not be measured."""
    lines = []
    for entry in entries:
        which, digits = entry["statistic"], 2 if entry["high"] < 10 else 1
        real_one, low, high = (number(entry[key], digits=digits) for key in ("real", "low", "high"))
        cells = [_measured(entry, name, digits) for name in names]
        label = f"{which}th percentile" if isinstance(which, int) else which
        lines.append(
            [real.QUANTITIES[entry["quantity"]], label, real_one, f"{low} to {high}", *cells]
        )
    return Table("Human drivers against real traffic", ["", "", "real", "range", *names], lines, 2)


def _measured(entry: dict[str, Any], name: str, digits: int) -> str:
    if not entry[f"{name}_samples"]:
        return "not seen"
    is_judged = name != "recorded"  # a recording is real traffic, whatever the range
    return "MISS " * (is_judged and not entry[f"{name}_met"]) + number(entry[name], digits=digits)


def verdict(entries: list[Entry]) -> str:
    met = sum(entry["simulated_met"] for entry in entries)
    return (
        f"With humans alone, {met} of the {len(entries)} figures are within their range. The "
        "first eight quantities are measured at the scenario's demand, and their real figures "
        "come from flowing traffic. The last four come from raising the demand until the road jams."
    )


def to_toml(scenario: Scenario, fit: Fit) -> str:
    """The nearest preset, what the scenario changes in it, and every trait of the drivers."""
    fields = scenario.to_dict()
    traits = fields.pop("drivers")

    def changes(preset: str) -> dict[str, Any]:
        usual = make_scenario(preset).to_dict()
        return {"preset": preset} | {k: x for k, x in fields.items() if x != usual.get(k)}

    settings = min(map(changes, PRESETS), key=len)
    arrivals = settings.pop("arrivals", None)
    lines = ["# Made by merge-env traffic --fit. A trait without a comment was not fitted."]
    lines += [*(f"{name} = {json.dumps(x)}" for name, x in settings.items()), "", "[drivers]"]
    for name, value in traits.items():
        source = f"  # from {fit.evidence[name]}" if name in fit.evidence else ""
        lines.append(f"{name} = {json.dumps(value)}{source}")
    if arrivals:
        lines += ["", "[arrivals]", *(f"{k} = {json.dumps(x)}" for k, x in arrivals.items())]
    return "\n".join(lines) + "\n"


def fit_table(before: Scenario, fit: Fit) -> Table:
    def shown(value: Any) -> str:
        return ", ".join(f"{x:g}" for x in (value if isinstance(value, tuple) else [value]))

    lines = [
        [name, shown(getattr(before.drivers, name)), shown(value), fit.evidence[name]]
        for name, value in fit.traits.items()
    ]
    return Table("Fitted drivers", ["trait", "before", "fitted", "from"], lines)
