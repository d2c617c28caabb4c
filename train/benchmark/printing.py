"""A benchmark in the terminal."""

from itertools import groupby

from train.benchmark.measure import Row
from train.benchmark.request import Request
from train.benchmark.tables import Table, brief_tables, caption
from train.terminal import console, print_table


def print_benchmark(request: Request, rows: list[Row]) -> None:
    console().print(caption(request, rows[0].result.vehicles))
    for table in brief_tables(request):
        print_table(table.title, ["agent", *table.columns], _lines(table, rows))


def _lines(table: Table, rows: list[Row]) -> list[list[str]]:
    """Several modes stand under their policy's name, which spares a column."""
    lines = []
    for label, group in groupby(rows, lambda row: row.label):
        cells = {row.mode_name: [show(row) for show in table.columns.values()] for row in group}
        if len(cells) == 1:
            lines += [[label, *line] for line in cells.values()]
        else:
            lines += [[label], *([f"  {mode}", *line] for mode, line in cells.items())]
    return lines
