"""Dates as people write them. The order of day and month is never guessed."""

import re
from datetime import date

from merge_env.readers.arrivals.header import plain
from merge_env.readers.arrivals.table import Table

_MONTHS = "january february march april may june july august september october november december"
_PADDING = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|[ t]0?0:00(:00)?$"  # a weekday; midnight


def read_days(table: Table, role: str, dates: list[str]) -> list[int]:
    """Each row's date as a number of days from the first row's."""
    stated = _stated_order(table.columns[role].note)
    readings: dict[str, dict[str, int]] = {}
    orders = [stated] if stated else ["ymd", "dmy", "mdy"]
    distinct = list(dict.fromkeys(dates))
    for text in distinct:
        readings[text] = _readings(text)
        orders = [order for order in orders if order in readings[text]]
        if not orders:
            cause = "has its date in another order" if readings[text] else "has no valid date"
            raise table.cell_error(role, dates.index(text), f"{cause}. Write it like 2024-05-31.")
    first, days = readings[distinct[0]], {}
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
