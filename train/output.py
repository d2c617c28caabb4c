"""Giving a command's result: on the terminal, as JSON, CSV, Markdown and LaTeX, and as a report."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from merge_env.files.atomic import writable_file, write_text
from merge_env.files.csv_out import write_csv
from train.tables.columns import Entry
from train.tables.markup import Table, to_latex, to_markdown
from train.terminal import console, print_json, print_table, to_json


class Output:
    """Make it before the work: it proves that each file can be written, and is no input.

    name: of the result's own four files, but for their suffixes.
    extras: files that would mislead beside a later result, which therefore removes them.
    figures: the files of each figure of the report. They and the report are extras too.
    """

    def __init__(
        self,
        folder: Path | None,
        name: str,
        extras: Iterable[str] = (),
        figures: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._folder, self._name, self._figures = folder or Path(), name, figures or {}
        self._own = [self._folder / f"{name}.{kind}" for kind in ("json", "csv", "md", "tex")]
        report = ["report.html", *(f for own in figures.values() for f in own)] if figures else []
        self._extras = [self._folder / file for file in (*extras, *report)]
        for file in (*self._own, *self._extras) if folder else ():
            writable_file(file)

    def write(self, document: Entry, rows: Sequence[Entry], parts: Sequence[Any]) -> None:
        """`parts` are a caption and tables. Each gets it, so that one can be copied alone."""
        caption, tables = parts[0], [part for part in parts if isinstance(part, Table)]
        result, sheet, markdown, latex = self._own
        replaces = result.exists()
        write_text(result, to_json(document))
        write_rows(sheet, rows)
        write_text(markdown, "\n".join(to_markdown(table, caption) for table in tables))
        floats = (to_latex(table, caption, self._name) for table in tables)
        write_text(latex, "\n".join(["% Needs \\usepackage{booktabs,graphicx}\n", *floats]))
        for stale in self._extras if replaces else ():
            stale.unlink(missing_ok=True)

    def write_report(self, figures: Mapping[str, Any], **values: Any) -> None:
        """Save the figures, and fill in the template `NAME/report.html`. Call it in `plotting`."""
        from train.tables.page import embedded, save_figure, write_page

        for name, figure in figures.items():
            for file in self._figures[name]:
                save_figure(figure, self._folder / file)
        values["figures"] = {name: embedded(figure) for name, figure in figures.items()}
        template, title = f"{self._name}/report.html", f"merge-env {self._name}"
        write_page(self._folder / "report.html", template, title=title, **values)


def flat(entry: Entry) -> Entry:
    """With three columns for each estimate. None is one that was not measured."""
    columns: Entry = {}
    for name, value in entry.items():
        if value is None or isinstance(value, dict):
            ends = {"": "mean", "_low": "low", "_high": "high"}
            columns |= {name + suffix: value and value[end] for suffix, end in ends.items()}
        else:
            columns[name] = value
    return columns


def write_rows(path: Path, rows: Sequence[Entry]) -> None:
    write_csv(path, rows[0] if rows else (), (row.values() for row in rows))


@contextmanager
def printing(document: Entry, parts: Sequence[Table | str], show: bool) -> Iterator[None]:
    """Write the files within this. Whatever becomes of them, the result is printed."""
    print_json(document)
    try:
        yield
    finally:
        for part in parts if show else ():
            if isinstance(part, str):
                console().print(part)
            elif part.lines:
                print_table(part.title, *_nested(part))


def _nested(table: Table) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
    """A second name stands under the first, which spares a column."""
    if table.names != 2:
        return table.headings, table.lines
    lines = []
    for name, group in table.groups():
        lines += [[name], *([f"  {second}", *rest] for second, *rest in group)]
    return [table.headings[0], *table.headings[2:]], lines
