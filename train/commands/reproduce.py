"""`merge-env reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from train.commands import options
from train.commands.options import option, read_numbers
from train.terminal import note

_FULL, _QUICK = (40, 100), (2, 20)  # streams, and vehicles in each


def reproduce(
    out: options.FolderOption = Path("runs/paper"),
    tables: Annotated[
        list[str] | None, option("--tables", "N,...", "Only these of the tables 1 to 7.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Two short streams, to try the command out.")
    ] = False,
    streams: Annotated[
        int | None, option("--streams", "N", f"Independent streams of traffic: {_FULL[0]}.")
    ] = None,
    workers: Annotated[
        int | None, option("--workers", "N", "Processes to use: one for each core.")
    ] = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Make the paper's tables and figures, beside the published values."""
    from merge_env.checks import check_seed
    from merge_env.errors import check_count
    from merge_env.files.lock import locked
    from merge_env.limits import MAX_EPISODES
    from train.paper import reproduction
    from train.paper.runs import Sample

    usual, vehicles = _QUICK if quick else _FULL
    streams = check_count("--streams", usual if streams is None else streams, 2, MAX_EPISODES)
    if workers is not None:
        check_count("--workers", workers)
    sample = Sample(streams, vehicles, check_seed(seed))
    numbers = read_numbers("--tables", tables, int)
    with locked(out):
        reproduction.reproduce(numbers, sample, out, workers, not as_json)
    report = out / reproduction.FILES[0]
    note(f"Wrote the report to {report}, with its figures, JSON and CSV beside it.")
