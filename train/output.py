"""Giving a command's result: on the terminal, as JSON, CSV, Markdown and LaTeX, and as a report."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from merge_env.files.atomic import atomic_path, writable_file, write_text
from merge_env.files.csv_out import write_csv
from merge_env.scenario import Scenario
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.roads import ONRAMP_FIELDS
from train.machine import library_versions
from train.tables.columns import Entry
from train.tables.markup import Table, to_latex, to_markdown
from train.terminal import console, print_json, print_table, to_json

_GLYPH = "Glyph .* missing"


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
        """Save the figures, and fill in the template `NAME/report.html`. Call it in `plotting`.

        The page extends tables/page.html, and needs no other file, no script and no network.
        """
        import jinja2

        for name, figure in figures.items():
            for file in self._figures[name]:
                save_figure(figure, self._folder / file)
        values["figures"] = {name: _embedded(figure) for name, figure in figures.items()}
        loader = jinja2.PackageLoader("train", ".")
        pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
        values |= {"title": f"merge-env {self._name}", "versions": library_versions()}
        page = pages.get_template(f"{self._name}/report.html").render(values)
        write_text(self._folder / "report.html", page.encode(errors="backslashreplace").decode())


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


def save_figure(figure: Any, path: Path) -> None:
    """As a PNG or a PDF, with one warning if the font lacks a label's characters."""
    options: Any = {"metadata": {"CreationDate": None}} if path.suffix == ".pdf" else {}
    with warnings.catch_warnings(record=True) as caught, atomic_path(path) as partial:
        warnings.filterwarnings("always", _GLYPH)
        figure.savefig(partial, **options)
    for warning in caught:
        message = warning.message
        if str(message).startswith("Glyph"):
            message = UserWarning(
                "The plots' font lacks some characters of a label, so the PNG and the PDFs show "
                "boxes there. The HTML report shows them. For the others, choose another label."
            )
        warnings.warn(message, stacklevel=1)


def _embedded(figure: Any) -> str:
    """A figure as a data address."""
    svg = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _GLYPH)
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def used_settings(scenario: Scenario) -> dict[str, Any]:
    """For a report: a scenario's fields, without those that play no part in it."""
    unused = [*ONRAMP_FIELDS, "drivers"] if scenario.road == "queue" else ["traffic_mode"]
    unused += [] if scenario.imperfect else [*IMPERFECT]
    unused += [] if scenario.arrivals is None else ["main_rate", "ramp_rate", "entry_speed"]
    fields = scenario.to_dict() | {"arrivals": scenario.arrivals}
    return {name: x for name, x in fields.items() if name not in unused and x is not None}
