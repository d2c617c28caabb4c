"""Making the chosen tables and their figures, for the terminal and as Markdown, JSON and CSV."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import agents
from merge_env.errors import InputError, MissingExtraError
from merge_env.files.atomic import atomic_path, writable_file, write_text
from merge_env.files.csv_out import write_csv
from train.benchmark.plots import plotting
from train.machine import stamp
from train.output import printing
from train.paper import fuel, one_vehicle, traffic
from train.paper.runs import Run, Sample, measure
from train.paper.table import Cell, Table
from train.store import Measurements
from train.tables import markup
from train.terminal import note, progress, to_json

FILES = ("report.md", "reproduction.json", "reproduction.csv")
_FORMAT, _VERSION = "merge-env reproduction", 1
_CELL_FIELDS = (*(field.name for field in dataclasses.fields(Cell)), "difference")

_ONE_STREAM = (
    "The published means appear to come from one stream of about 90 vehicles each: the lanes' "
    "weights in tables 4 to 7 are 46/91, 63/90, 15/86 and 14/79. The column “one stream” is the "
    "range of our single streams, so a published value inside it may differ by chance alone."
)
_EXPERIMENTS = one_vehicle.EXPERIMENTS | traffic.EXPERIMENTS | fuel.EXPERIMENTS


def _shown(tables: list[Table]) -> Iterator[markup.Table | str]:
    """What the terminal shows."""
    for table in tables:
        title = f"Table {table.number}. {table.title}"
        yield _grid(table.cells, False)._replace(title=title, names=1)
        yield from (f"{one.claim}: {one.verdict}." for one in table.conclusions)


def _sheet_rows(tables: list[Table]) -> Iterator[list[Any]]:
    for table in tables:
        for probe, cells in enumerate((table.cells, table.probes)):
            for cell in cells:
                yield [_VERSION, table.number, probe, *_cell_fields(cell).values()]


def _paragraphs(tables: list[Table], document: dict[str, Any]) -> Iterator[str]:
    yield "# The paper's results, reproduced"
    yield (
        "In traffic, our values are means over {streams} independent streams of {vehicles} "
        f"vehicles (seed {{seed}}), with 95% intervals. Energy is ∫u²/2. {_ONE_STREAM}"
    ).format_map(document)
    yield from (f"**{text}**" for text in document["left_out"])
    for table, described in zip(tables, document["tables"], strict=True):
        yield from _section(table)
        yield from (f"![{Path(name).stem}]({name})" for name in described["figures"])
    yield f"Made with {', '.join(' '.join(pair) for pair in document['versions'].items())}."


def _describe(table: Table, figures: list[str]) -> dict[str, Any]:
    return vars(table) | {
        "cells": [_cell_fields(cell) for cell in table.cells],
        "probes": [_cell_fields(cell) for cell in table.probes],
        "conclusions": [
            dataclasses.asdict(one) | {"verdict": one.verdict} for one in table.conclusions
        ],
        "figures": figures,
    }


def _cell_fields(cell: Cell) -> dict[str, Any]:
    return {name: getattr(cell, name) for name in _CELL_FIELDS}


def _section(table: Table) -> Iterator[str]:
    yield f"## Table {table.number}. {table.title}"
    yield f"**Set-up.** {table.setup}"
    yield markup.markdown_grid(_grid(table.cells))
    yield f"**Differences.** {table.explanation}"
    yield "**Probes.** Each changes one thing in the set-up."
    yield markup.markdown_grid(_grid(table.probes))
    if table.conclusions:
        yield "**Conclusions.** Each is tested on the same streams, pair by pair."
        lines = [
            [one.claim, one.quantity, str(one.difference), one.verdict] for one in table.conclusions
        ]
        headings = ["claim", "quantity", "difference", "verdict"]
        yield markup.markdown_grid(markup.Table("", headings, lines, 2))


def _grid(cells: Sequence[Cell], with_streams: bool = True) -> markup.Table:
    """A row's name stands once, and a column that is empty throughout is dropped."""
    names = [cell.row for cell in cells]
    columns = {
        "row": [name * (name != above) for name, above in zip(names, ["", *names], strict=False)],
        "quantity": [cell.quantity for cell in cells],
        "published": ["" if cell.published is None else f"{cell.published:g}" for cell in cells],
        "ours": ["left out" if cell.ours is None else f"{cell.ours:#.4g}" for cell in cells],
        "interval": [_span(cell.low, cell.high) for cell in cells],
        "difference": [
            "" if cell.difference is None else f"{cell.difference:+.1%}" for cell in cells
        ],
        "one stream": [_span(cell.stream_low, cell.stream_high) * with_streams for cell in cells],
    }
    shown = {heading: column for heading, column in columns.items() if any(column)}
    return markup.Table("", list(shown), list(zip(*shown.values(), strict=True)), 2)


def _span(low: float | None, high: float | None) -> str:
    return "" if low is None else f"{low:.2f} to {high:.2f}"


def reproduce(
    numbers: Iterable[int], sample: Sample, folder: Path, workers: int | None, show: bool
) -> None:
    """Write the tables with these numbers, or all of them, into a folder, and print them."""
    numbers = sorted(numbers or _EXPERIMENTS)
    if unknown := [number for number in numbers if number not in _EXPERIMENTS]:
        raise InputError(f"The paper has tables 1 to {len(_EXPERIMENTS)}, not {unknown[0]}.")
    chosen = {number: _EXPERIMENTS[number] for number in numbers}
    figures = {number: [f"{name}.png" for name in one.figures] for number, one in chosen.items()}
    for name in itertools.chain(FILES, *figures.values()):
        writable_file(folder / name)

    runs, left_out = _possible(dict.fromkeys(run for one in chosen.values() for run in one.runs))
    done = Measurements(folder)
    results = {run: found for run in runs if (found := done.find(run.evaluation(sample)))}
    left = [run for run in runs if run not in results]
    with progress(len(runs)) as advance:
        advance("Driving the streams", len(results))
        for run, measured, used in measure(left, sample, workers):
            results[run] = done.add(run.evaluation(sample), measured, used)
            advance("Driving the streams", len(results))
    tables = [one.tabulate(results, sample) for one in chosen.values()]
    document: dict[str, Any] = stamp(_FORMAT, _VERSION) | sample._asdict() | {"left_out": left_out}
    document["versions"] |= done.versions
    document["tables"] = [_describe(table, figures[table.number]) for table in tables]
    with printing(document, list(_shown(tables)), show):
        report, result, sheet = (folder / name for name in FILES)
        write_text(result, to_json(document))
        write_csv(sheet, ("version", "table", "probe", *_CELL_FIELDS), _sheet_rows(tables))
        write_text(report, "\n\n".join(_paragraphs(tables, document)) + "\n")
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
