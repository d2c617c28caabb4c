"""A table's rows, told from the lines around them and read a block at a time."""

import csv
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, file_error, quoted
from merge_env.readers.tables import header
from merge_env.readers.tables.cells import UNITS, letters, plain, unit_factor
from merge_env.readers.tables.header import SPACES, Column, Match, split

BLOCK = 5_000  # lines; a large file then takes little memory
LONGEST_LINE = 100_000
LARGEST = 1e19  # of a number; Unix time in nanoseconds is less
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "mean"}
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d")
_BROKEN_FORMULA = r"#+|#n/a|#[\w/]+[!?]"


@dataclass
class Table:
    """Some rows of a file: the line of each, and its text in the columns that matter."""

    path: FilePath
    columns: dict[str, Column]
    layout: str = ""
    separator: str = ","
    header_line: int = 0
    top: list[str] = field(default_factory=list)  # the file's first lines
    marks: dict[str, str] = field(default_factory=dict)  # each column's decimal one, once known
    floats: set[str] = field(default_factory=set)  # columns whose later cells may come as numbers
    lines: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    cells: dict[str, NDArray[Any]] = field(default_factory=dict)

    def with_rows(self, lines: Any, cells: Mapping[str, Any]) -> "Table":
        """Other rows of the same file, which share what is learned of its units and marks."""
        columns = {role: np.asarray(column, object) for role, column in cells.items()}
        return replace(self, lines=np.asarray(lines), cells=columns)

    def select(self, rows: NDArray[Any]) -> "Table":
        return replace(
            self, lines=self.lines[rows], cells={r: c[rows] for r, c in self.cells.items()}
        )

    def note_unit(self, role: str, note: str) -> None:
        column = self.columns[role]
        if column.note and unit_factor(role, column.note) != unit_factor(role, note):
            raise self.header_error(role, f"has another unit below it, {quoted(note)}. Keep one.")
        self.columns[role] = column._replace(note=plain(note).strip("()[]"))

    def warn(self, role: str, cause: str) -> None:
        warnings.warn(str(self.header_error(role, cause)), stacklevel=2)

    def cell_error(self, role: str, row: int | str, cause: str) -> InputError:
        """The error for a row, or the first with some text. `cause` goes on after the value."""
        index = self.cells[role].tolist().index(row) if isinstance(row, str) else row
        if cell := self.cells[role][index].strip():
            title = self.columns[role].title
            cause = f"{title if title.isprintable() else role} {quoted(cell)} {cause}"
        else:
            cause = f"the {role} is missing. Fill it in, or remove the row."
        return file_error(self.path, cause, self.lines[index])

    def header_error(self, role: str, cause: str) -> InputError:
        title = quoted(self.columns[role].title)
        return file_error(self.path, f"the column {title} {cause}", self.header_line or None)


class Blocks:
    """Yields a file's table in parts. Each row below the header counts unless it plainly is none.

    `needed` names the usual columns for a message. If `is_lane` is given, a row with a lane is
    never passed over, because it may be all that the file says of a vehicle.
    """

    def __init__(
        self,
        path: FilePath,
        text: TextIO,
        match: Callable[[list[str]], Match],
        needed: str,
        is_lane: Callable[[str], bool] | None = None,
    ) -> None:
        self._path, self._is_lane, self._has_rows = path, is_lane, False
        top = self._read(
            iter(lambda: text.readline(LONGEST_LINE + 1), ""), header.HEADER_LINES + 10, 0
        )
        number, separator, found = header.find_header(path, top, match, needed)
        columns = {role: column for role, (column,) in found.found.items()}
        self.table = Table(path, columns, found.layout, separator, number - found.is_row, top)
        self._width = len(split(top[number - 1], separator))
        self._source = chain(top[self.table.header_line :], text)
        self._clock = "time" if "time" in columns else "frame"
        self._value = "speed" if "speed" in columns else "x"
        for above, line in enumerate(top[: number - 1], 1):
            if self._is_vehicle(split(line, separator)):
                cause = f"this row stands above the header. Move line {number} to the top."
                raise file_error(path, cause, above)

    def __iter__(self) -> Iterator[Table]:
        done = self.table.header_line
        while lines := self._read(self._source, BLOCK, done):
            quick = self._at_once(lines, done, self.table.floats)
            block, count = quick or self._row_by_row(lines, done)
            done += count
            if len(block.lines):
                self._has_rows = True
                yield block
        if not self._has_rows:
            cause = "there is no vehicle below the header."
            raise file_error(self._path, cause, self.table.header_line)

    def _read(self, source: Iterator[str], count: int, done: int) -> list[str]:
        lines = list(islice(source, count))
        if len(longest := max(lines, key=len, default="")) > LONGEST_LINE:
            header.refuse_other_kinds(self._path, lines)
            cause = f"the line is above the limit of {LONGEST_LINE:,} characters. Is this CSV?"
            raise file_error(self._path, cause, done + lines.index(longest) + 1)
        return lines

    def _at_once(self, lines: list[str], done: int, floats: set[str]) -> tuple[Table, int] | None:
        """NumPy is many times faster, and will do if each line is a whole and ordinary row."""
        text, separator = "".join(lines), self.table.separator
        if text.isspace() or ('"' in text and (text.count('"') % 2 or ' "' in text)):
            return None
        places = {role: column.place for role, column in self.table.columns.items()}
        kinds = {0: "O"} | {places[role]: "f8" for role in floats}
        kinds |= {places[role]: "O" for role in places.keys() - floats}
        dtype = ",".join(kinds.get(place, "U1") for place in range(self._width))
        delimiter = None if separator == SPACES else separator
        try:
            grid = np.loadtxt(lines, dtype, None, delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return self._at_once(lines, done, set()) if floats else None
        cells = {role: grid[f"f{place}"] for role, place in places.items()}
        numbers = chain(*(_words(cells[role]) for role in (self._clock, self._value)))
        labelled = {0, places.get("id", 0), places.get("lane", 0)}
        labels = chain(*(_words(grid[f"f{place}"]) for place in labelled))
        if (
            len(grid) < len(lines)
            or not all(map(_NUMERIC.match, numbers))
            or _SUMMARIES.intersection(map(letters, labels))
            or not all((abs(c) <= LARGEST).all() for c in cells.values() if c.dtype != object)
        ):
            return None
        return replace(self.table, lines=done + 1 + np.arange(len(lines)), cells=cells), len(lines)

    def _row_by_row(self, lines: list[str], done: int) -> tuple[Table, int]:
        """With the count of lines that were read, since a note in quotes may go on below them."""
        separator, source = self.table.separator, chain(lines, self._source)
        if separator == SPACES:
            source = chain(" ".join(line.split()) for line in source)
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
        rows: dict[int, list[str]] = {}
        unclosed = 'a quote (") opens here and swallows the rows below. Close it, or remove it.'
        while (start := reader.line_num) < len(lines):
            try:
                row, number = next(reader), done + start + 1
            except csv.Error:
                raise file_error(self._path, unclosed, done + start + 1) from None
            if reader.line_num > start + 1:  # from a stray quote, or from a note's line break
                apart = (split(line, separator) for line in separator.join(row).split("\n"))
                if sum(map(self._is_vehicle, apart)) > self._is_vehicle(row):
                    raise file_error(self._path, unclosed, number)
            if (not (rows or self._has_rows) and self._take_units(row)) or self._is_decoration(row):
                continue
            if plain("".join(row[self._width :])):
                fix = ", and write decimals with a point or in quotes" * (separator == ",")
                cause = f"the row has more cells than the header's {self._width}."
                raise file_error(self._path, f"{cause} Name every column{fix}.", number)
            rows[number] = row
        cells = {r: [self._cell(row, r) for row in rows.values()] for r in self.table.columns}
        return self.table.with_rows(list(rows), cells), reader.line_num

    def _cell(self, row: list[str], role: str) -> str:
        column = self.table.columns.get(role)
        return row[column.place] if column and column.place < len(row) else ""

    def _is_vehicle(self, row: list[str]) -> bool:
        """Whether a row has the look of a vehicle, so that passing over it would lose one."""
        time, value = self._cell(row, self._clock), self._cell(row, self._value)
        if not (re.search(r"\d", time) and _NUMERIC.match(value)):
            return False
        if self._is_lane:
            return self._is_lane(self._cell(row, "lane"))
        return len(row) >= self._width and letters(value).isdecimal()

    def _is_decoration(self, row: list[str]) -> bool:
        """Whether a row is empty, a rule, a comment, a total, a footer or the header again."""
        time, value = self._cell(row, self._clock), self._cell(row, self._value)
        if self._is_lane and self._is_lane(self._cell(row, "lane")):
            return letters(time) in _SUMMARIES  # the lanes' numbers may add up to 0 or 1
        labels = {letters(self._cell(row, role)) for role in ("id", "lane")}
        first = next(filter(None, map(plain, row)), "")
        if letters(first) in _SUMMARIES or labels & _SUMMARIES:
            # With a time and no such label, it may be a vehicle whose lane is wrong.
            return not (self._is_lane and _NUMERIC.match(time)) or bool(labels & _SUMMARIES)
        if _NUMERIC.match(value):
            return False
        if first.startswith("#") and not re.fullmatch(_BROKEN_FORMULA, first):
            return True
        if _NUMERIC.match(time):  # SUMO writes a row for a step in which the road is empty
            return "id" in self.table.columns and not letters(value + self._cell(row, "id"))
        return letters(value) in ("", letters(self.table.columns[self._value].title))

    def _take_units(self, row: list[str]) -> bool:
        """Note the units if this is a row of them, and say whether it is."""
        notes = {role: cell for role in UNITS if letters(cell := self._cell(row, role))}
        has_unit = any(unit_factor(role, note) for role, note in notes.items())
        if not has_unit or any(map(_NUMERIC.match, notes.values())):
            return False
        for role, note in notes.items():
            self.table.note_unit(role, note)
        return True


def _words(cells: NDArray[Any]) -> list[str]:
    """The distinct cells of text that do not begin with a digit."""
    return (
        [c for c in set(cells.tolist()) if not c[:1].isdecimal()] if cells.dtype == object else []
    )
