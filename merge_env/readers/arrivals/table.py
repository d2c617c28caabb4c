"""Finding the table in an arrivals file, and telling its vehicles from the rows around them."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, file_error, quoted, read_text
from merge_env.limits import MAX_ARRIVALS, MAX_ARRIVALS_BYTES
from merge_env.readers.arrivals.header import UNITS, Column, letters, plain, unit_factor
from merge_env.readers.arrivals.layout import Layout, lane_key
from merge_env.readers.arrivals.search import find_header, listing, refuse_other_kinds, split

TOO_MANY = f"the file is above the limit of {MAX_ARRIVALS:,} vehicles. Split it."

_MAX_LINES = 3 * MAX_ARRIVALS  # leaves room for frames, or for an empty line after each row
_MAX_LINE_LENGTH = 100_000
SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "mean"}


@dataclass
class Table:
    """The cells of the columns that matter, as text, with an entry for each row that is read."""

    path: FilePath
    layout: Layout
    separator: str
    header: list[str]
    header_line: int
    columns: dict[str, Column]
    top: list[str] = field(default_factory=list)  # the file's lines, down to the first vehicle
    lines: list[int] = field(default_factory=list)
    cells: dict[str, list[str]] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)  # rows of lanes that were not named

    def keep(self, rows: Iterable[int]) -> None:
        """Drop every other row."""
        kept = list(rows)
        self.lines = [self.lines[row] for row in kept]
        self.cells = {role: [cells[row] for row in kept] for role, cells in self.cells.items()}

    def other_lanes(self) -> str:
        return listing(f"{quoted(lane)} ({rows:,})" for lane, rows in self.left_out.most_common())

    def warn(self, role: str, cause: str) -> None:
        warnings.warn(str(self.header_error(role, cause)), stacklevel=2)

    def cell_error(self, role: str, row: int, cause: str) -> InputError:
        """The error for one cell. `cause` continues a sentence that starts with the value."""
        cell = self.cells[role][row].strip()
        if not cell:
            cause = f"the {role} is missing. Fill it in, or remove the row."
        return file_error(
            self.path, f"{role} {quoted(cell)} {cause}" if cell else cause, self.lines[row]
        )

    def header_error(self, role: str, cause: str) -> InputError:
        title = quoted(self.columns[role].title.strip())
        return file_error(self.path, f"the column {title} {cause}", self.header_line)

    def cell(self, row: list[str], role: str) -> str:
        place = self.columns[role].place
        return row[place] if place < len(row) else ""

    def has_digit(self, row: list[str], role: str) -> bool:
        return re.search(r"\d", self.cell(row, role)) is not None

    def is_vehicle(self, row: list[str]) -> bool:
        """Whether a row has the look of a vehicle, so that passing over it would lose one."""
        return self.layout.lane(self.cell(row, "lane")) is not None and all(
            self.has_digit(row, role) for role in ("time", "speed")
        )


def read_table(path: FilePath, layout: Layout) -> Table:
    """The table in a file. Each row below the header is a vehicle unless it plainly is none."""
    lines = _read_lines(path)
    header, columns = find_header(path, lines, layout)
    table = Table(path, layout, header.separator, header.cells, header.line, columns)
    for number, line in enumerate(lines[: table.header_line - 1], 1):
        if table.is_vehicle(split(line, table.separator)):
            cause = (
                f"this vehicle stands above the header. Move line {table.header_line} to the top."
            )
            raise file_error(path, cause, number)
    table.cells = {role: [] for role in table.columns}
    targets = [(table.cells[role], column.place) for role, column in table.columns.items()]
    for number, row in _vehicle_rows(table, lines):
        if len(table.lines) == MAX_ARRIVALS and "id" not in columns:
            raise file_error(path, TOO_MANY)
        table.lines.append(number)
        for cells, place in targets:
            cells.append(row[place])
    if not table.lines and table.left_out:
        cause = f"has none of the named lanes. Its lanes, with their rows: {table.other_lanes()}."
        raise table.header_error("lane", cause)
    if not table.lines:
        raise file_error(path, "there is no vehicle below the header.", table.header_line)
    table.top = lines[: table.lines[0]]
    for role in UNITS:
        _take_unit_from_cells(table, role)
    return table


def _read_lines(path: FilePath) -> list[str]:
    text = read_text(path, "arrivals file", MAX_ARRIVALS_BYTES)
    if text.count("\n") > _MAX_LINES:
        raise file_error(path, f"the file is above the limit of {_MAX_LINES:,} lines. Split it.")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > _MAX_LINE_LENGTH:
        refuse_other_kinds(path, lines)
        cause = f"the line is above the limit of {_MAX_LINE_LENGTH:,} characters. Is this CSV?"
        raise file_error(path, cause, lines.index(longest) + 1)
    return lines


def _rows(table: Table, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row below the header, with the line on which it starts."""
    below = (line + "\n" for line in islice(lines, table.header_line, None))
    reader = csv.reader(below, delimiter=table.separator, skipinitialspace=True)
    start = table.header_line
    unclosed = 'a quote (") opens here and swallows the rows below. Close it, or remove it.'
    try:
        for row in reader:
            end = table.header_line + reader.line_num
            if end > start + 1 and _swallows_vehicles(table, row, lines[start:end]):
                raise file_error(table.path, unclosed, start + 1)
            yield start + 1, row
            start = end
    except csv.Error:
        raise file_error(table.path, unclosed, start + 1) from None


def _swallows_vehicles(table: Table, row: list[str], lines: list[str]) -> bool:
    """Whether a row of several lines comes from a stray quote, and not from a note's line break."""
    apart = (line.replace('"', "").split(table.separator) for line in lines)
    return sum(map(table.is_vehicle, apart)) > table.is_vehicle(row)


def _vehicle_rows(table: Table, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The rows that must be vehicles, each at least as wide as the header."""
    width, time, lane = len(table.header), table.columns["time"].place, table.columns["lane"].place
    for number, row in _rows(table, lines):
        row += [""] * (width - len(row))
        is_other = table.layout.lane(row[lane]) is None
        if is_other and not _is_plainly_data(table, row):
            is_first = not table.lines and not table.left_out
            if _is_decoration(table, row) or (is_first and _take_units(table, row)):
                continue
        elif row[time].lower() in SUMMARIES:  # the lanes' numbers may add up to 0 or 1
            continue
        if len(row) > width and "".join(row[width:]).strip():
            fix = "Name every column"
            if table.separator == ",":
                fix += ", and write decimals with a point or put such numbers in quotes"
            cause = f"{quoted(lines[number - 1])} has more cells than the header's {width}. {fix}."
            raise file_error(table.path, cause, number)
        if is_other and table.layout.lanes is not None:
            table.left_out[lane_key(row[lane])] += 1
        else:
            yield number, row


def _is_plainly_data(table: Table, row: list[str]) -> bool:
    """A quick look, which spares the many rows of other lanes the tests for decoration."""
    return all(cell[:1].isdecimal() for cell in (row[0], table.cell(row, "time")))


def _is_decoration(table: Table, row: list[str]) -> bool:
    """Whether a row without a lane is empty, a rule, a comment, a total or the header again."""
    filled = [text for cell in row if cell and (text := plain(cell))]
    if all(re.fullmatch(r"[-=`:]{3,}", text) for text in filled):
        return True
    # A spreadsheet's #N/A and ##### are no comments, nor is a vehicle numbered "# 7".
    if filled[0].startswith("#") and (len(filled) == 1 or re.match(r"#+ +\D", filled[0])):
        return not table.has_digit(row, "speed")
    if letters(filled[0]) in SUMMARIES:  # with a time it may be a vehicle whose lane is wrong
        labels = [plain(table.cell(row, role)) for role in ("lane", "id") if role in table.columns]
        return filled[0] in labels or not table.has_digit(row, "time")
    return list(map(letters, row)) == list(map(letters, table.header))


def _take_units(table: Table, row: list[str]) -> bool:
    """Note the units if this is a row of them, and say whether it is."""
    if any(re.fullmatch(r"[\d\W]*\d[\d\W]*", table.cell(row, role)) for role in UNITS):
        return False
    notes = {role: table.cell(row, role) for role in UNITS if letters(table.cell(row, role))}
    if not any(unit_factor(role, note) for role, note in notes.items()):
        return all(plain(cell) in ("", "-", "[-]") for cell in row)
    for role, note in notes.items():
        _note_unit(table, role, note)
    return True


def _take_unit_from_cells(table: Table, role: str) -> None:
    """Move the unit of cells like `55 km/h` to the header. Every cell must have the same."""
    first = re.fullmatch(r"[\d\W]*\d\s*([^\W\d][\w/]*)", plain(table.cells[role][0]))
    if first is None or unit_factor(role, unit := first[1]) is None:
        return
    _note_unit(table, role, unit)
    cells = [plain(cell) for cell in table.cells[role]]
    for row, cell in enumerate(cells):
        if not cell.endswith(unit):
            raise table.cell_error(role, row, f"is not in {unit}, as the first row is. Convert it.")
    table.cells[role] = [cell.removesuffix(unit) for cell in cells]


def _note_unit(table: Table, role: str, note: str) -> None:
    column = table.columns[role]
    if column.note and unit_factor(role, column.note) != unit_factor(role, note):
        raise table.header_error(role, f"has another unit below it, {quoted(note)}. Keep one.")
    table.columns[role] = column._replace(note=plain(note).strip("()[]"))
