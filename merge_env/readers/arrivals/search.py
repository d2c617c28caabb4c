"""Finding the header of an arrivals file, or saying what the file has in its place."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, file_error, quoted
from merge_env.readers.arrivals.header import Column, choose_columns, letters, match_columns
from merge_env.readers.arrivals.layout import Layout, usual_lane
from merge_env.scenario.arrivals import COLUMNS

HOW_TO_NAME = "in merge_env.read_arrivals or under [arrivals] in a scenario file"
NOT_COUNTS = (
    "Arrivals need a row for each vehicle. From counts, set main_rate and ramp_rate in veh/h."
)

_SEPARATORS = ",;\t|"
_HEADER_LINES = 200  # how far down the header may stand
_MOST_LISTED = 40
_OTHER_KINDS = {
    r"\s*<(!doctype html|html|table)": "a web page. Save its table as CSV.",
    r"\s*<[?!a-z]": "an XML file. Convert it to CSV; for SUMO's output, use its tool xml2csv.py.",
    r'\s*(\[\s*)?\{\s*"': "a JSON file. Convert it to CSV, with a row for each vehicle.",
}


class Header(NamedTuple):
    separator: str
    cells: list[str]
    line: int
    matches: dict[str, list[Column]]

    @property
    def missing(self) -> list[str]:
        return [role for role in COLUMNS if role not in self.matches]

    @property
    def titles(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]


def split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def listing(items: Iterable[str]) -> str:
    """Items for a message, cut short if they are many."""
    shown = list(items)
    more = f" and {len(shown) - _MOST_LISTED:,} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more


def refuse_other_kinds(path: FilePath, lines: list[str]) -> None:
    """Say what a file is, if its start shows that it is no table."""
    start = " ".join(line[:100] for line in lines[:10]).lower()
    for pattern, kind in _OTHER_KINDS.items():
        if re.match(pattern, start):
            raise file_error(path, f"this is {kind}")


def find_header(
    path: FilePath, lines: list[str], layout: Layout
) -> tuple[Header, dict[str, Column]]:
    """The first line that has time, lane and speed, and the column for each role."""
    candidates = []
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for separator in _SEPARATORS:
            cells = split(line, separator)
            header = Header(separator, cells, number, match_columns(cells, layout.columns))
            if not header.missing:
                return header, _columns(path, lines, header, layout)
            if len(header.missing) < len(COLUMNS) or _has_only_titles(header):
                candidates.append(header)
    refuse_other_kinds(path, lines)
    if not candidates:
        cause = (
            f"there is no header in the first {_HEADER_LINES} lines. Name the columns time, lane "
            "and speed, with commas, semicolons or tabs between them."
        )
        raise file_error(path, cause, 1)
    nearest = min(candidates, key=lambda header: (len(header.missing), -len(header.titles)))
    raise _lacking(path, lines, nearest, layout)


def _columns(path: FilePath, lines: list[str], header: Header, layout: Layout) -> dict[str, Column]:
    if any(title and role not in header.matches for role, title in layout.columns.items()):
        raise _lacking(path, lines, header, layout)
    try:
        return choose_columns(header.matches, layout.columns)
    except InputError as error:
        raise file_error(path, error, header.line) from None


def _has_only_titles(header: Header) -> bool:
    return len(header.titles) > 1 and all(letters(text)[:1].isalpha() for text in header.titles)


def _lacking(path: FilePath, lines: list[str], header: Header, layout: Layout) -> InputError:
    """The error for a header without some column, which lists those that it has."""
    named = {role: quoted(title) for role, title in layout.columns.items() if title}
    roles = dict.fromkeys([*COLUMNS, *named])
    missing = [named.get(role, role) for role in roles if role not in header.matches]
    by_lane = any(usual_lane(title) is not None for title in header.titles)
    if header.missing and not named and (by_lane or "count" in header.matches):
        fix = f"It looks like a table of counts. {NOT_COUNTS}"
    else:
        fix = f"Say which is which, and in what unit, with columns {HOW_TO_NAME}."
    cause = (
        f"the header {quoted(lines[header.line - 1])} has no column {' or '.join(missing)}. "
        f"Its columns are {listing(map(quoted, header.titles))}. {fix}"
    )
    return file_error(path, cause, header.line)
