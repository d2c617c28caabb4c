"""Times of day and dates as people write them. The order of day and month is never guessed."""

import re
from datetime import date

import numpy as np
from numpy.typing import NDArray

from merge_env.readers.tables.cells import DAY, letters, plain
from merge_env.readers.tables.table import Table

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
