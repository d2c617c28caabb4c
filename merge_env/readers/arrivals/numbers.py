"""Numbers as spreadsheets write them, with a decimal point or comma and grouped thousands."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import quoted
from merge_env.readers.arrivals.header import plain, unit_factor
from merge_env.readers.arrivals.table import Table

_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}
_SPACES = " '’"
NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(plain(cell)) for pattern in NUMBER.values())


def read_numbers(table: Table, role: str) -> NDArray[np.float64]:
    """A column's numbers, in the unit in which they are written."""
    cells = [plain(cell) for cell in table.cells[role]]
    mark = _decimal_mark(table, role, cells)
    for row, match in enumerate(map(NUMBER[mark].fullmatch, cells)):
        if match is None:
            raise table.cell_error(role, row, _fault(cells[row], mark))
    return np.array("\n".join(cells).translate(to_python(mark)).split("\n"), dtype=np.float64)


@cache
def to_python(mark: str) -> dict[int, int | None]:
    """The translation that makes a number with this decimal mark one for `float`."""
    return str.maketrans(mark, ".", _OTHER[mark] + _SPACES)


def column_unit(table: Table, role: str) -> float | None:
    """The factor from a column's unit to SI, or None if the file gives no unit."""
    note = table.columns[role].note
    factor = unit_factor(role, note)
    if factor is None and note not in ("", "utc", "local", "unix", "epoch"):
        known = {"time": "s, ms, min, h or days", "speed": "m/s, km/h, mph or ft/s"}[role]
        raise table.header_error(role, f"has the unknown unit {quoted(note)}. Use {known}.")
    return factor


def _decimal_mark(table: Table, role: str, cells: Sequence[str]) -> str:
    """The column's decimal mark. Only numbers like 1.234 and 1,234 leave it open."""
    if mark := shown_mark(cells):
        return mark
    row = next((row for row, cell in enumerate(cells) if "." in cell or "," in cell), None)
    if row is None or not is_number(cells[row]):
        return "."
    written = "." if "." in cells[row] else ","
    if role == "speed" or (written, table.separator) == (".", ","):  # no speed is in the thousands
        return written
    if mark := shown_mark([plain(cell) for cell in table.cells["speed"]], grouped=False):
        return mark
    raise table.cell_error(
        role,
        row,
        f"is ambiguous: the {_WORDS[written]} may mark decimals or thousands. "
        f"Write {cells[row]}0 or {cells[row].replace(written, '')}.",
    )


def shown_mark(cells: Sequence[str], grouped: bool = True) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [
                mark
                for mark, pattern in NUMBER.items()
                if (grouped or mark in cell) and pattern.fullmatch(cell)
            ]
            if len(fits) == 1:
                return fits[0]
    return None


def _fault(cell: str, mark: str) -> str:
    if is_number(cell):
        return f"does not have the decimal {_WORDS[mark]} of the other rows. Use one of the two."
    if re.match(r"[\d.,]+ ?[a-z]", cell):
        return "is not a number. Put a unit in the header, as in 'speed (km/h)'."
    return "is not a number. Correct it, or remove the row."
