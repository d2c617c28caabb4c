"""All of `merge-env traffic`: measure, tabulate, print and write."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.evaluation.results import COSTS, KINDS
from merge_env.files.atomic import writable_file, write_text
from merge_env.files.csv_out import write_csv
from merge_env.files.lock import locked
from merge_env.readers.trajectories.reader import load_recording
from merge_env.readers.trajectories.table import Trajectories
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.presets import PRESETS
from merge_env.traffic import driving, real
from merge_env.traffic.fit import Fit, fit_drivers
from train.machine import stamp
from train.output import Output, flat, printing, used_settings, write_rows
from train.tables.columns import Entry, cost_table, number, tabulate
from train.tables.markup import Table
from train.traffic.measure import Point, Request, Study, measure

FORMAT, VERSION = "merge-env traffic", 3  # only a file with an env and its cost is 3
_FIGURES = ("distributions", "time-space", "recording", "breakdown", "flow-density", "penetration")
_PICTURES = {name: [f"{name}.png", f"{name}.pdf"] for name in _FIGURES}
FLOW_METRICS = ("delay", "throughput")
_SAFETY = ("collision_rate", "timeout_rate")


def run_traffic(
    request: Request, out: Path | None, *, show: bool = True, save_trajectories: bool = False
) -> dict[str, Any]:
    """Returns the result file's content."""
    with locked(out):
        output = Output(out, "traffic", ["real.csv", "merges.csv"], _PICTURES)
        # These two are never stale, since an earlier run's may be in use.
        if out and save_trajectories:
            writable_file(out / "trajectories.csv")
        if out and request.fit:
            writable_file(out / "fitted.toml")
        named, fit, fitted = request.scenario.trajectories, None, {}
        recording = None if named is None else load_recording(named)
        if recording is not None and request.fit:
            fit = fit_drivers(recording, request.simulated)
            if not fit.traits:
                raise InputError("The recording has too few vehicles to fit any trait to.")
            fitted["fitted"] = make_scenario(request.simulated, drivers=fit.traits)
        study = measure(request, fitted)
        if recording is not None:
            parts = real.free_flow_samples(recording), real.jam_samples(recording)
            study.samples["recorded"] = real.pooled(parts)
        document, shown = _describe(request, study)
        if fit is not None:
            document["fitted"] = fit.traits
            shown.append(fit_table(request.scenario, fit))
        with printing(document, shown, show):
            if out:
                output.write(document, [*map(flat, document["results"])], shown)
                if document["real"]:
                    write_rows(out / "real.csv", document["real"])
                _write_merges(out / "merges.csv", study, recording)
                if fit is not None:
                    write_text(out / "fitted.toml", to_toml(fitted["fitted"], fit))
                if save_trajectories:
                    study.drawn.save(out / "trajectories.csv")
        if out:
            _write_report(output, request, document, shown, study, recording)
    return document


def _describe(request: Request, study: Study) -> tuple[dict[str, Any], list[Table | str]]:
    fleets, compared = [*map(fleet_entry, study.points)], real_entries(study.samples)
    settings = vars(request) | {
        "policies": [vars(spec) for spec in request.policies],
        "scenario": request.scenario.to_dict(),
        "shares_of": request.shares_of,
    }
    del settings["words"]
    version = VERSION if "env" in request.filter else 2
    document = stamp(FORMAT, version) | {"request": settings, "results": fleets, "real": compared}
    each = fleets[0]["vehicles"] // request.episodes
    caption = (
        f"{', '.join(request.words)}, seed {request.seed}. Throughput and delay are of "
        f"{request.episodes:,} streams of {each:,} vehicles, and delay includes the wait upstream. "
        "Intervals are 95%."
    )
    lines = [one | {"automated": f"{100 * one['automated_share']:g}%"} for one in fleets]
    names, delays = ["agent"], []
    if request.has_humans:
        names, delays = ["agent", "automated"], [f"{kind}_delay" for kind in KINDS]
    columns, intervals = [*names, *FLOW_METRICS, *_SAFETY, *delays], [*FLOW_METRICS, *delays]
    flow = tabulate("Throughput and delay", lines, columns, intervals, len(names))
    shown: list[Table | str] = [caption, flow]
    if "cost" in fleets[0]:
        shown.append(cost_table(lines, ["agent", "automated"]))
    if compared:
        shown.append(real_table(compared, list(study.samples)))
    if "simulated" in study.samples:
        shown.append(verdict(compared))
    return document, shown


def _write_merges(path: Path, study: Study, recording: Trajectories | None) -> None:
    streams = {"simulated": study.drawn} | ({"recorded": recording} if recording else {})
    merges = {name: driving.merges(t) for name, t in streams.items()}
    lines = ((name, *one) for name, found in merges.items() for one in zip(*found, strict=True))
    write_csv(path, ("traffic", *driving.Merges._fields), lines)


def _write_report(
    output: Output,
    request: Request,
    document: dict[str, Any],
    shown: list[Table | str],
    study: Study,
    recording: Trajectories | None,
) -> None:
    from train.benchmark.plots import plotting
    from train.traffic import plots

    streams = {"under rising demand": study.loaded, "this scenario": [study.drawn]}
    with plotting():
        figures = {"time-space": plots.time_space(study.drawn)}
        if recording is not None:
            figures["recording"], streams["recorded"] = plots.time_space(recording), [recording]
        if study.samples:
            figures["distributions"] = plots.distributions(study.samples)
        if study.loaded:
            figures["breakdown"] = plots.time_space(study.loaded[0], study.loaded[0].duration)
        if len(request.shares) > 1:
            figures["penetration"] = plots.penetration(document["results"])
        figures["flow-density"] = plots.fundamental(streams)
        output.write_report(
            figures,
            request=request,
            parts=shown,
            sources=real.SOURCES if study.samples else {},
            mended=recording.mended if recording else {},
            settings=used_settings(request.scenario),
        )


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
    metrics = (*_SAFETY, *(COSTS if point.result.cost_limit else ()))
    entry |= {metric: dataclasses.asdict(getattr(point.result, metric)) for metric in metrics}
    return entry | ({"cost_limit": point.result.cost_limit} if "cost" in entry else {})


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
        cells = [real_one, f"{low} to {high}", *(_measured(entry, name, digits) for name in names)]
        label = f"{which}th percentile" if isinstance(which, int) else which
        lines.append([real.QUANTITIES[entry["quantity"]], label, *cells])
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
