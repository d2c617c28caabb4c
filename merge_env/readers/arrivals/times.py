"""The time column of an arrivals file: numbers, times of day or timestamps."""

import re

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import quoted
from merge_env.limits import MAX_ARRIVAL_TIME
from merge_env.readers.tables.cells import DAY, plain
from merge_env.readers.tables.table import Table
from merge_env.readers.tables.values import (
    FORMS,
    column_unit,
    is_number,
    read_numbers,
    read_stamps,
    take_unit_from_cells,
)

_UNIX_TIMES = (6e8, 4.2e9)  # s; the years 1989 to 2103
_SERIAL_DATES = (32_000, 74_000)  # the same years in a spreadsheet's days
_CLOCK_MS = 1e9  # from ten digits on, milliseconds are a clock's reading and not a time since 0
_DENSE = 0.03  # s between rows; closer than the frames of a video
_SPARSE = 100.0  # s between rows; as milliseconds it is the usual time between frames


def read_times(table: Table) -> NDArray[np.float64]:
    """Seconds from the replay's start, which for timestamps is the earliest of them."""
    take_unit_from_cells(table, "time")
    first = table.cells["time"][0]
    times = _from_stamps(table) if ":" in plain(first) else _from_numbers(table)
    if times.min() < 0:
        raise table.cell_error("time", int(times.argmin()), "is negative. Times start at 0.")
    if not times.max() <= MAX_ARRIVAL_TIME:
        row = int(np.abs(times - np.median(times)).argmax())  # the odd one may be the earliest
        limit = f"{MAX_ARRIVAL_TIME / DAY:g} days"
        cause = f"makes the replay longer than the limit of {limit}."
        if not table.columns["time"].note and ":" not in first:
            cause += " If it is not in seconds, name its unit, as in 'time (ms)'."
        raise table.cell_error("time", row, cause)
    return times


def warn_of_unit(table: Table, times: NDArray[np.float64]) -> None:
    """Seconds and milliseconds can look alike, but the wrong one spaces vehicles implausibly."""
    steps = np.diff(np.unique(times))
    if ":" in plain(table.cells["time"][0]) or not len(steps):
        return
    unit, step = column_unit(table, "time"), np.median(steps)
    spacing = f"the rows are {step:,g} s apart and span {np.ptp(times):,.10g} s"
    if unit == 1e-3 and step < _DENSE and _all_within(read_numbers(table, "time"), _UNIX_TIMES):
        table.warn("time", f"is read as milliseconds, so {spacing}. Is it Unix time in seconds?")
    if unit is None and step >= _SPARSE and not (times % 1).any():
        values = read_numbers(table, "time")
        if _all_within(values, _UNIX_TIMES) or (
            values.max() <= MAX_ARRIVAL_TIME and len(steps) > 1
        ):
            title = quoted(table.columns["time"].title + " (ms)")
            table.warn(
                "time",
                f"has no unit and is read as seconds, so {spacing}. "
                f"If they are milliseconds, name it {title}; if not, add (s).",
            )


def _from_numbers(table: Table) -> NDArray[np.float64]:
    if not is_number(table.cells["time"][0]):
        raise table.cell_error("time", 0, f"is neither a number nor a time of day. {FORMS}")
    unit, values = column_unit(table, "time"), read_numbers(table, "time")
    for factor in [unit] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
        if _all_within(values * factor, _UNIX_TIMES):
            return np.round((values - values.min()) * factor, 6)
    if "date" in table.cells:
        _refuse_daily_restart(table, values)
    if unit is None:
        _refuse_spreadsheet_days(table, values)
        _refuse_bare_clock(table)
    if unit == 1e-3 and values.min() >= _CLOCK_MS:
        values = values - values.min()
    if unit == DAY:  # a spreadsheet keeps no more than milliseconds
        return np.round((values - values.min()) * DAY, 3)
    return values if unit is None or unit == 1 else np.round(values * unit, 6)


def _all_within(values: NDArray[np.float64], bounds: tuple[float, float]) -> bool:
    return bool(bounds[0] < values.min() and values.max() < bounds[1])


def _refuse_spreadsheet_days(table: Table, values: NDArray[np.float64]) -> None:
    """A spreadsheet's dates and times turn into days when their cells lose their format."""
    is_fine = np.any(np.round(values, 3) != values)
    is_short = np.ptp(values) <= MAX_ARRIVAL_TIME / DAY
    if is_fine and is_short and (_all_within(values, _SERIAL_DATES) or _all_within(values, (0, 1))):
        raise table.cell_error(
            "time",
            0,
            "is ambiguous: it may be seconds, or a spreadsheet's date or time in days. "
            "Name the column 'time (s)' or 'time (days)'.",
        )


def _refuse_bare_clock(table: Table) -> None:
    """Some counters write 07:30:00 as 073000."""
    if all(re.fullmatch(r" *[012]\d[0-5]\d[0-5]\d *", cell) for cell in table.cells["time"]):
        raise table.cell_error(
            "time",
            0,
            "is ambiguous: it may be seconds, or a time of day. "
            "Name the column 'time (s)', or write it like 07:30:00.",
        )


def _refuse_daily_restart(table: Table, values: NDArray[np.float64]) -> None:
    """Numbers are read without the date column, which is wrong if they start again each day."""
    dates = np.array([cell.strip() for cell in table.cells["date"]], dtype=object)
    dates = dates[np.argsort(values, kind="stable")]
    dates = dates[dates != ""]
    if np.count_nonzero(dates[1:] != dates[:-1]) >= max(len(set(dates)), 1):
        raise table.header_error(
            "date",
            "has several dates, and their times overlap. Write timestamps like "
            "2024-05-31 07:30:00, or remove that column to replay all days at once.",
        )


def _from_stamps(table: Table) -> NDArray[np.float64]:
    """Without dates, 00:00:05 next to 23:59:50 may be the next day or an unsorted row."""
    seconds, first = read_stamps(table), plain(table.cells["time"][0])
    has_dates = "date" in table.cells or not re.match(r"\d+:", first)
    jumps = np.abs(np.diff(seconds)) > DAY / 2
    if jumps.any() and seconds.max() < DAY and not has_dates:
        raise table.cell_error(
            "time",
            int(jumps.argmax()) + 1,
            "is ambiguous: it is over 12 hours from the row above, so it may be on another day. "
            "Add the dates, as in 2024-05-31 07:30:00.",
        )
    return np.round(seconds - seconds.min(), 6)
