"""Making the chosen tables and their figures."""

from collections.abc import Iterable
from pathlib import Path

import agents
from merge_env.errors import InputError, MissingExtraError
from merge_env.evaluation.results import Result
from merge_env.files.atomic import atomic_path, writable_file
from train.benchmark.plots import plotting
from train.machine import library_versions
from train.output import printing
from train.paper import fuel, one_vehicle, traffic
from train.paper.report import FILES, Reproduction
from train.paper.runs import Run, Sample, measure
from train.store import Measurements
from train.terminal import note, progress

_EXPERIMENTS = one_vehicle.EXPERIMENTS | traffic.EXPERIMENTS | fuel.EXPERIMENTS


def reproduce(
    numbers: Iterable[int], sample: Sample, folder: Path, workers: int | None, show: bool
) -> None:
    """Write the tables with these numbers, or all of them, into a folder, and print them."""
    numbers = sorted(numbers or _EXPERIMENTS)
    if unknown := [number for number in numbers if number not in _EXPERIMENTS]:
        raise InputError(f"The paper has tables 1 to {len(_EXPERIMENTS)}, not {unknown[0]}.")
    chosen = {number: _EXPERIMENTS[number] for number in numbers}
    figures = {number: [f"{name}.png" for name in one.figures] for number, one in chosen.items()}
    for names in (FILES, *figures.values()):
        for name in names:
            writable_file(folder / name)

    runs, left_out = _possible(dict.fromkeys(run for one in chosen.values() for run in one.runs))
    done = Measurements(folder)
    results = _measure_all(runs, sample, workers, done)
    tables = [one.tabulate(results, sample) for one in chosen.values()]
    versions = library_versions() | done.versions
    reproduction = Reproduction(sample, tables, figures, left_out, versions)
    with printing(reproduction.to_dict(), list(reproduction.parts()), show):
        reproduction.write(folder)
    with plotting():
        for number, one in chosen.items():
            for name, draw in zip(figures[number], one.figures.values(), strict=True):
                with atomic_path(folder / name) as partial:
                    draw(results, sample).savefig(partial, dpi=130)
    done.discard()


def _possible(runs: Iterable[Run]) -> tuple[list[Run], list[str]]:
    """The runs that this installation can make, and what the others' absence leaves out."""
    try:
        if any(run.agent == "human" for run in runs):
            agents.make("human")
    except MissingExtraError as error:
        text = f"Left out: the human rows of tables 4 to 7 and the conclusions on them. {error}"
        note(text)
        return [run for run in runs if run.agent != "human"], [text]
    return list(runs), []


def _measure_all(
    runs: list[Run], sample: Sample, workers: int | None, done: Measurements
) -> dict[Run, Result]:
    results = {run: found for run in runs if (found := done.find(run.evaluation(sample)))}
    left = [run for run in runs if run not in results]
    with progress(len(runs)) as show:
        show("Driving the streams", len(results))
        for run, result, versions in measure(left, sample, workers):
            results[run] = done.add(run.evaluation(sample), result, versions)
            show("Driving the streams", len(results))
    return results
