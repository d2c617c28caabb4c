"""A column's values as people and spreadsheets write them.

Numbers may have a decimal point or comma, thousands, and units. In times of day and dates, the
order of day and month is never guessed.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import quoted
from merge_env.readers.tables.cells import DAY, EMPTY, UNITS, letters, plain, unit_factor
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
_STAMP = re.compile(
    r"(?:(?P<date>[^:]{1,40}?)(?:,? +|t|_))?"
    r"(?P<hour>[0-9]{1,4}):(?P<minute>[0-5]?[0-9])(?::(?P<second>[0-5]?[0-9]))?"
    r"(?P<fraction>[.,][0-9]+)? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-][01][0-9](?::?[0-5][0-9])?)?"
)
FORMS = "Write seconds, or timestamps like 2024-05-31 07:30:00."
_MONTHS = "january february march april may june july august september october november december"
_PADDING = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|[ t]0?0:00(:00)?$"  # a weekday; midnight
_EPOCH = date(1970, 1, 1).toordinal()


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


def read_stamps(table: Table) -> NDArray[np.float64]:
    """Seconds since 1970 if the dates begin with the year, or else since the first midnight."""
    seconds, dates = np.empty(len(table.lines)), []
    note, first_form = letters(table.columns["time"].note), None
    for row, cell in enumerate(table.cells["time"]):
        stamp = _STAMP.fullmatch(plain(cell))
        if stamp is None:
            raise table.cell_error("time", row, f"is not a timestamp. {FORMS}")
        form = stamp["date"] is None, stamp["zone"] is None
        if form != (first_form := first_form or form):
            what = "a date" if form[0] != first_form[0] else "a time zone"
            raise table.cell_error("time", row, f"needs {what} on every row or on none.")
        try:
            seconds[row] = _seconds(stamp, note, has_date=not form[0] or "date" in table.cells)
        except ValueError as error:
            raise table.cell_error("time", row, str(error)) from None
        dates.append(stamp["date"])
    if dates[0] is not None:
        seconds += DAY * np.array(_read_days(table, "time", dates))
    elif len(set(table.cells.get("date", ()))) > 1:
        seconds += DAY * np.array(_read_days(table, "date", table.cells["date"].tolist()))
    return seconds


def _seconds(stamp: re.Match[str], note: str, has_date: bool) -> float:
    """The seconds since midnight, in UTC if the stamp has a zone."""
    _, hour, minute, second, fraction, half, zone = stamp.groups()
    if second is None:
        if note.startswith("mmss"):
            hour, minute, second = "0", hour, minute
        elif fraction or not (has_date or half or note.endswith("hmm")):
            raise ValueError(
                "is ambiguous: it may be hours and minutes, or minutes and seconds. Write it "
                "like 07:30:00, or name the column 'time (hh:mm)' or 'time (mm:ss)'."
            )
    hours = int(hour)
    if hours > (12 if half else 24 if stamp["date"] else hours):
        raise ValueError("has no valid hour.")
    if half:
        hours = hours % 12 + 12 * (half == "p")
    seconds = 3600 * hours + 60 * int(minute) + int(second or 0) - (_offset(zone) if zone else 0)
    return seconds + float("." + fraction[1:]) if fraction else seconds


def _offset(zone: str) -> int:
    signed = zone.lstrip("zutcgm").replace(":", "") or "+00"
    return int(signed[0] + "1") * (3600 * int(signed[1:3]) + 60 * int(signed[3:] or 0))


def _read_days(table: Table, role: str, dates: list[str]) -> list[int]:
    stated = _stated_order(table.columns[role].note)
    readings: dict[str, dict[str, int]] = {}
    orders = [stated] if stated else ["ymd", "dmy", "mdy"]
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1 and not re.fullmatch(r"\d+\W\d+\W\d+", dates[0]):
        return [0] * len(dates)  # so its form and its language do not matter
    for text in distinct:
        readings[text] = _readings(text)
        orders = [order for order in orders if order in readings[text]]
        if not orders:
            cause = "has its date in another order" if readings[text] else "has no valid date"
            raise table.cell_error(role, dates.index(text), f"{cause}. Write it like 2024-05-31.")
    first, days = {"ymd": _EPOCH} if orders == ["ymd"] else readings[distinct[0]], {}
    for text in distinct:
        days[text], *others = {readings[text][order] - first[order] for order in orders}
        if others:
            raise table.cell_error(
                role,
                dates.index(text),
                "is ambiguous: the order of day, month and year is not clear. Write dates like "
                f"2024-05-31, or name the column '{role} (dd/mm/yyyy)' or '{role} (mm/dd/yyyy)'.",
            )
    return [days[text] for text in dates]


def _stated_order(note: str) -> str | None:
    match = re.match(r"([dmy])\1*\W([dmy])\2*\W([dmy])", note)
    return "".join(match.groups()) if match else None


def _readings(text: str) -> dict[str, int]:
    """A date's ordinal number under each order of day, month and year in which it is valid."""
    text = re.sub(_PADDING, "", plain(text))
    if compact := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        text = "-".join(compact.groups())
    parts = re.split(r"[-/., ]+", text.strip("., "))
    if len(parts) != 3:
        return {}
    is_year_first = len(parts[0]) == 4 and parts[0].isdecimal()
    if is_year_first:
        orders = ["ymd"]
    elif re.fullmatch(r"[0-9.]+", text):  # no country writes the month first with points
        orders = ["dmy"]
    else:
        orders = ["dmy", "mdy", "ymd"] if parts[1].isdecimal() else ["dmy"]
    ordinals = {order: _ordinal(dict(zip(order, parts, strict=True))) for order in orders}
    return {order: ordinal for order, ordinal in ordinals.items() if ordinal}


def _ordinal(parts: dict[str, str]) -> int | None:
    named = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts["m"])]
    try:
        month = named[0] if len(named) == 1 else int(parts["m"])
        year = {2: "20", 4: ""}[len(parts["y"])] + parts["y"]
        return date(int(year), month, int(parts["d"])).toordinal()
    except (KeyError, ValueError, OverflowError):
        return None
