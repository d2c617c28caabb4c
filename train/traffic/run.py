"""All of `merge-env traffic`: measure, print and write."""

from pathlib import Path
from typing import Any

from merge_env.errors import InputError
from merge_env.files.atomic import writable_file, write_text
from merge_env.files.csv_out import write_csv
from merge_env.files.lock import locked
from merge_env.readers.trajectories.reader import load_recording
from merge_env.readers.trajectories.table import Trajectories
from merge_env.scenario import make_scenario
from merge_env.traffic import driving, real
from merge_env.traffic.fit import fit_drivers
from train.machine import stamp
from train.output import Output, flat, printing, write_rows
from train.tables.markup import Table
from train.traffic import tables
from train.traffic.measure import Request, Study, measure
from train.traffic.tables import fit_table, to_toml

FORMAT, VERSION = "merge-env traffic", 2
_FIGURES = ("distributions", "time-space", "recording", "breakdown", "flow-density", "penetration")
_PICTURES = {name: [f"{name}.png", f"{name}.pdf"] for name in _FIGURES}


def run_traffic(
    request: Request, out: Path | None, *, show: bool = True, save_trajectories: bool = False
) -> dict[str, Any]:
    """Returns the result file's content."""
    with locked(out):
        output = Output(out, "traffic", ["real.csv", "merges.csv"], _PICTURES)
        # These two are never stale, since an earlier run's may be in use.
        for name, wanted in {
            "trajectories.csv": save_trajectories,
            "fitted.toml": request.fit,
        }.items():
            if out and wanted:
                writable_file(out / name)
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
    fleets, compared = [*map(tables.fleet_entry, study.points)], tables.real_entries(study.samples)
    settings = vars(request) | {
        "policies": [vars(spec) for spec in request.policies],
        "scenario": request.scenario.to_dict(),
        "shares_of": request.shares_of,
    }
    del settings["words"]
    document = stamp(FORMAT, VERSION) | {"request": settings, "results": fleets, "real": compared}
    each = fleets[0]["vehicles"] // request.episodes
    caption = (
        f"{', '.join(request.words)}, seed {request.seed}. Throughput and delay are of "
        f"{request.episodes:,} streams of {each:,} vehicles, and delay includes the wait upstream. "
        "Intervals are 95%."
    )
    shown: list[Table | str] = [caption, tables.fleet_table(fleets, request.has_humans)]
    if compared:
        shown.append(tables.real_table(compared, list(study.samples)))
    if "simulated" in study.samples:
        shown.append(tables.verdict(compared))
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
            settings=document["request"]["scenario"] | {"arrivals": request.scenario.arrivals},
        )
