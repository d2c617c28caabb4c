"""Numbers as spreadsheets write them: with a decimal point or comma, thousands, and units."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import quoted
from merge_env.readers.tables.cells import EMPTY, UNITS, plain, unit_factor
from merge_env.readers.tables.table import LARGEST, Table

_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}
_SPACES = " '’"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}
_KNOWN_UNITS = {"h": "s, ms, min, h or days", "mph": "m/s, km/h, mph or ft/s", "ft": "m, km or ft"}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(plain(cell)) for pattern in _NUMBER.values())


def read_numbers(table: Table, role: str, is_lenient: bool = False) -> NDArray[np.float64]:
    """A column's numbers, in the unit in which they are written.

    With `is_lenient`, an empty cell is NaN and a number like 1.234 has its likelier reading. That
    suits a reader that holds the columns against each other afterwards.
    """
    if table.cells[role].dtype != object:
        return table.cells[role]
    take_unit_from_cells(table, role)
    cells, numbers = table.cells[role].tolist(), None
    text = "\n".join(cells)
    if role not in table.marks and ("." in text or "," in text):
        table.marks[role] = _decimal_mark(table, role, is_lenient)
    mark = table.marks.get(role, ".")
    if not text.encode().translate(None, b"0123456789+-eE \n" + mark.encode()):
        with suppress(ValueError):  # most columns need nothing but this
            usual = cells if mark == "." else text.replace(",", ".").split("\n")
            numbers = np.fromiter(map(float, usual), float).reshape(len(cells))
            if mark == "." and (role in table.marks or table.separator in ", "):
                table.floats.add(role)
    if numbers is None:
        known, to_python = {}, str.maketrans(mark, ".", _OTHER[mark] + _SPACES)
        for cell in dict.fromkeys(cells):
            if _NUMBER[mark].fullmatch(tidy := plain(cell)):
                known[cell] = float(tidy.translate(to_python))
            elif not (is_lenient and tidy in EMPTY):
                raise table.cell_error(role, cell, _fault(tidy, mark))
        numbers = np.array([known.get(cell, np.nan) for cell in cells])
    if (huge := abs(numbers) > LARGEST).any():
        raise table.cell_error(role, int(huge.argmax()), "is too large. Correct it.")
    return numbers


def take_unit_from_cells(table: Table, role: str) -> None:
    """Move the unit of cells like `55 km/h` to the header. Every cell must have the same."""
    start = next(filter(None, map(plain, table.cells[role])), "")
    first = re.fullmatch(r"[\d\W]*\d\s*([^\W\d][\w/]*)", start)
    if first is None or unit_factor(role, unit := first[1]) is None:
        return
    table.note_unit(role, unit)
    cells = [plain(cell) for cell in table.cells[role]]
    for row, cell in enumerate(cells):
        if cell not in EMPTY and not cell.endswith(unit):
            raise table.cell_error(role, row, f"is not in {unit}, as the first row is. Convert it.")
    table.cells[role] = np.array([cell.removesuffix(unit) for cell in cells], object)


def column_unit(table: Table, role: str) -> float | None:
    """The factor from a column's unit to SI, or None if nothing gives a unit."""
    _, _, note, usual = table.columns[role]
    if role not in UNITS or note in ("", "utc", "local", "unix", "epoch"):
        return unit_factor(role, usual)
    if (factor := unit_factor(role, note)) is None:
        known = next(units for one, units in _KNOWN_UNITS.items() if one in UNITS[role])
        raise table.header_error(role, f"has the unknown unit {quoted(note)}. Use {known}.")
    return factor


def _decimal_mark(table: Table, role: str, may_guess: bool) -> str:
    """The column's decimal mark. Only numbers like 1.234 and 1,234 leave it open."""
    if mark := _shown_mark(table.cells[role], role):
        return mark
    cell = next(cell for cell in table.cells[role] if "." in cell or "," in cell)
    written = "." if "." in cell else ","
    has_points = table.floats & table.marks.keys() or (written, table.separator) == (".", ",")
    if has_points or not is_number(cell):
        return "."
    for other in (other for other in table.cells if other in UNITS.keys() - table.floats):
        if mark := _shown_mark(table.cells[other], other):
            return mark
    if may_guess:
        return "." if table.separator == "," else written
    cause = f"is ambiguous: the {_WORDS[written]} may mark decimals or thousands."
    number = plain(cell)
    raise table.cell_error(role, cell, f"{cause} Write {number}0 or {number.replace(written, '')}.")


def _shown_mark(cells: Iterable[str], role: str) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    is_small = role in ("speed", "v")  # no speed is in the thousands
    for cell in map(plain, (cell for cell in cells if "." in cell or "," in cell)):
        fits = [m for m in _NUMBER if (m in cell or not is_small) and _NUMBER[m].fullmatch(cell)]
        if len(fits) == 1:
            return fits[0]
    return None


def _fault(cell: str, mark: str) -> str:
    if is_number(cell):
        return f"does not have the decimal {_WORDS[mark]} of the other rows. Use one of the two."
    if re.match(r"[\d.,]+ ?[a-z]", cell):
        return "is not a number. Put a unit in the header, as in 'speed (km/h)'."
    return "is not a number. Correct it, or remove the row."
