"""Finding the table at the top of a file: its separator, its layout and its decimal mark."""

import csv
import re
from typing import NamedTuple

from merge_env.errors import InputError
from merge_env.files.reading import file_error, quoted
from merge_env.readers.arrivals.header import letters, plain
from merge_env.readers.arrivals.numbers import is_number, shown_mark
from merge_env.readers.arrivals.search import listing, refuse_other_kinds
from merge_env.readers.trajectories import layouts
from merge_env.readers.trajectories.layouts import FACTORS, LAYOUTS, NGSIM_TEXT, Column
from merge_env.readers.trajectories.options import TrajectoryFile

HOW_TO_SAY = "in merge_env.read_trajectories or under [trajectories] in a scenario file"
SPACES = " "
_HEADER_LINES = 200  # how far down the header may stand


class Header(NamedTuple):
    layout: str
    separator: str
    width: int  # cells
    line: int  # the last above the rows; 0 if they start at the top
    columns: dict[str, Column]
    mark: str = "."  # the decimal one


def find_header(spec: TrajectoryFile, lines: list[str]) -> Header:
    """From the first lines of a file."""
    header = _with_units(spec, _search(spec, lines), lines)
    for number, line in enumerate(lines[: header.line - 1] if header.line else (), 1):
        cells = _split(line, header.separator)
        if len(cells) == header.width and is_number(cells[header.columns["x"].place]):
            cause = f"this row stands above the header. Move line {header.line} to the top."
            raise file_error(spec.file, cause, number)
    places = [column.place for role, column in header.columns.items() if role in FACTORS]
    rows = (_split(line, header.separator) for line in lines[header.line :])
    cells = [plain(row[place]) for row in rows for place in places if place < len(row)]
    only_commas = header.separator != "," and any("," in cell for cell in cells)
    return header._replace(mark=shown_mark(cells) or ("," if only_commas else "."))


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _search(spec: TrajectoryFile, lines: list[str]) -> Header:
    names = [spec.layout] if spec.layout else ["named"] if spec.columns else list(LAYOUTS)
    nearest: tuple[int, int, list[str], list[str]] | None = None
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for separator in (sign for sign in ",;\t| " if sign in line):
            cells, above = _split(line, separator), number
            if "ngsim" in names and _is_ngsim_row(cells) and (nearest is None or not nearest[0]):
                cells, above = NGSIM_TEXT.split(), number - 1
            for name in names:
                found = layouts.match(cells, name, spec)
                if not (missing := layouts.lacking(name, spec, found)):
                    return Header(name, separator, len(cells), above, _chosen(spec, found, number))
                if nearest is None or len(found) > nearest[0]:
                    titles = layouts.wanted_titles(name, spec)
                    wanted = [titles.get(role, role).split("|")[0] or role for role in missing]
                    nearest = len(found), number, cells, wanted
    refuse_other_kinds(spec.file, lines)
    fix = f"Say which column is which, and in what unit, with columns {HOW_TO_SAY}."
    if nearest is None or not nearest[0]:
        cause = "there is no header with the columns id, time, x and lane, nor a known data set's."
        raise file_error(spec.file, f"{cause} {fix}", 1)
    _, number, cells, wanted = nearest
    cause = f"the header has no column {' or '.join(map(quoted, wanted))}."
    raise file_error(spec.file, f"{cause} It has {listing(map(quoted, cells))}. {fix}", number)


def _is_ngsim_row(cells: list[str]) -> bool:
    """Eighteen numbers, of which the fourth counts milliseconds since 1970."""
    numbers = len(cells) == len(NGSIM_TEXT.split()) and all(map(is_number, cells))
    return numbers and len(re.sub(r"\D", "", cells[3])) >= 10


def _chosen(spec: TrajectoryFile, found: dict[str, list[Column]], line: int) -> dict[str, Column]:
    for role, (first, *others) in found.items():
        if others:
            cause = f"both {quoted(first.title)} and {quoted(others[0].title)} could be the {role}."
            raise file_error(spec.file, f"{cause} Rename one of them.", line)
    return {role: columns[0] for role, columns in found.items()}


def _with_units(spec: TrajectoryFile, header: Header, lines: list[str]) -> Header:
    """Take in a row of units below the titles, and check all units."""
    below = _split("".join(lines[header.line : header.line + 1]), header.separator)
    below += [""] * (header.width - len(below))
    columns = dict(header.columns)
    notes = {role: letters(below[columns[role].place]) for role in FACTORS if role in columns}
    has_units = any(note in FACTORS[role] for role, note in notes.items())
    has_units &= not any(is_number(below[columns[role].place]) for role in notes)
    try:
        for role, note in notes.items():
            stated = layouts.factor(role, old := columns[role])
            if has_units and note:
                columns[role] = old._replace(unit=note)
                if layouts.factor(role, columns[role]) != stated and old.is_stated:
                    raise InputError(f"the column {quoted(old.title)} has another unit below it.")
    except InputError as error:
        raise file_error(spec.file, error, header.line) from None
    return header._replace(columns=columns, line=header.line + has_units)
