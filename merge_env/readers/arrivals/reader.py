"""Arrivals from a CSV file. docs/reference/formats.md says what is read and what is refused."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, file_error, quoted
from merge_env.limits import MAX_ARRIVALS
from merge_env.readers.arrivals.header import plain
from merge_env.readers.arrivals.layout import Layout, lane_key
from merge_env.readers.arrivals.numbers import column_unit, read_numbers
from merge_env.readers.arrivals.search import HOW_TO_NAME, NOT_COUNTS, listing
from merge_env.readers.arrivals.table import TOO_MANY, Table, read_table
from merge_env.readers.arrivals.times import read_times, warn_of_unit
from merge_env.readers.arrivals.vehicles import check_counts, first_rows, has_counts
from merge_env.scenario.arrivals import Arrivals

_ROAD_UNIT = r"(?<![a-z])(km ?/ ?hr?|kmh|km?ph|mph|ft/s)(?![a-z])"
_SWAPPED_LANES = r"0\W*ramp|1\W*main|ramp *[=:] *0|main *[=:] *1"


def read_arrivals(
    path: FilePath,
    v_min: float = 0.0,
    v_max: float = math.inf,
    *,
    columns: Mapping[str, str | None] | None = None,
    lanes: Mapping[Any, str | int] | None = None,
) -> Arrivals:
    """The vehicles in a CSV file with a row for each vehicle, or for each frame of its trajectory.

    Args:
        path: The file.
        v_min: The least entry speed that is accepted, in m/s.
        v_max: The greatest. A `Scenario` checks its own limits in any case.
        columns: The file's titles for any of time, lane, speed, date, id and count, where they
            are not the usual ones. A unit may follow: `{"time": "Global_Time (ms)"}`. None says
            that the file has no date, id or count, whatever its titles.
        lanes: What the file's lanes are: `{6: "main", 7: "ramp"}`. Rows of other lanes are left
            out, and a warning counts them.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, got a {type(path).__name__}.")
    table = read_table(path, Layout(columns, lanes))
    try:
        lane, time = np.array(_lanes(table)), read_times(table)
    except InputError as error:
        if has_counts(table):  # mending the cell would be in vain
            raise InputError(f"{error} Is this a table of counts? {NOT_COUNTS}") from None
        raise
    _report_lanes(table)
    rows = first_rows(table, time, lane)
    if len(rows) > MAX_ARRIVALS:
        raise file_error(path, TOO_MANY)
    check_counts(table, time)
    warn_of_unit(table, time)
    if len(rows) < len(time):
        table.keep(rows.tolist())
    return Arrivals(time[rows], lane[rows], _speeds(table, v_min, v_max))


def _lanes(table: Table) -> list[int]:
    cells, lanes = table.cells["lane"], {}
    for cell in dict.fromkeys(cells):
        if (lane := table.layout.lane(cell)) is None:
            cause = (
                "is not a lane. Write main or ramp, or 0 for main and 1 for ramp. "
                f"Or say what the file's lanes are, with lanes {HOW_TO_NAME}."
            )
            raise table.cell_error("lane", cells.index(cell), cause)
        is_guessed = table.layout.lanes is None and re.search(r"\d", cell)
        if is_guessed and re.match(_SWAPPED_LANES, table.columns["lane"].note):
            cause = "numbers the lanes the other way round. Write main and ramp in its cells."
            raise table.header_error("lane", cause)
        lanes[cell] = lane
    return [lanes[cell] for cell in cells]


def _report_lanes(table: Table) -> None:
    """Count the rows that were left out, and name the lanes that were not found."""
    if table.layout.lanes is None:
        return
    notes, found = [], set(map(lane_key, set(table.cells["lane"])))
    if total := table.left_out.total():
        rows = "1 row" if total == 1 else f"{total:,} rows"
        notes.append(f"has {rows} of other lanes, left out: {table.other_lanes()}")
    if absent := [quoted(lane) for lane in table.layout.lanes if lane not in found]:
        notes.append(f"has no row of the named lane {listing(absent)}")
    if notes:
        table.warn("lane", ". It ".join(notes) + ".")


def _speeds(table: Table, v_min: float, v_max: float) -> NDArray[np.float64]:
    unit, speeds = column_unit(table, "speed"), read_numbers(table, "speed")
    if unit is None:
        _refuse_stray_unit(table)
    elif unit != 1:
        # Rounding keeps 66.6 km/h at 18.5 m/s, and a speed at the limit within it.
        with np.errstate(over="ignore"):
            speeds = np.round(speeds * unit, 9)
    outside = (speeds < v_min) | (speeds > v_max)
    if not outside.any():
        return speeds
    row = int(outside.argmax())
    if speeds[row] < v_min:
        cause = f"below v_min ({v_min:g} m/s). Correct it, or remove the row."
    else:
        fix = "Correct it" if unit else "Name another unit in the header, as in 'speed (km/h)'"
        cause = f"above the speed limit v_max ({v_max:g} m/s). {fix}, or raise v_max."
    raise table.cell_error("speed", row, f"is {speeds[row]:g} m/s, {cause}")


def _refuse_stray_unit(table: Table) -> None:
    """A title or a column of units may say km/h where the header says nothing."""
    for number, line in enumerate(table.top, 1):
        if unit := re.search(_ROAD_UNIT, plain(line)):
            raise file_error(
                table.path,
                f"{quoted(unit[0])} stands here, but the speed column has no unit. "
                f"Name it 'speed ({unit[0]})' or 'speed (m/s)'.",
                number,
            )
