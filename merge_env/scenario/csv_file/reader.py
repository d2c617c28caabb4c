"""Arrivals from a CSV file. docs/formats.md says which forms are read and which are refused."""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import FilePath, file_error, quoted
from merge_env.scenario.arrivals import Arrivals
from merge_env.scenario.csv_file.header import plain
from merge_env.scenario.csv_file.numbers import column_unit, read_numbers
from merge_env.scenario.csv_file.table import Table, lane_number, read_table
from merge_env.scenario.csv_file.times import read_times

_ROAD_UNIT = r"(?<![a-z])(km ?/ ?hr?|kmh|km?ph|mph|ft/s)(?![a-z])"
_SWAPPED_LANES = r"0\W*ramp|1\W*main|ramp *[=:] *0|main *[=:] *1"


def read_arrivals(path: FilePath, v_min: float, v_max: float) -> Arrivals:
    """The vehicles in a file with the columns time, lane and speed, all within the speed limits."""
    table = read_table(path)
    lanes = _lanes(table)
    arrivals = Arrivals(read_times(table), lanes, _speeds(table, v_min, v_max))
    _warn_of_counts(table)
    return arrivals


def _lanes(table: Table) -> list[int]:
    cells, lanes = table.cells["lane"], {}
    for cell in dict.fromkeys(cells):
        if (lane := lane_number(cell)) is None:
            cause = "is not a lane. Write main or ramp, or 0 for main and 1 for ramp."
            raise table.cell_error("lane", cells.index(cell), cause)
        if re.search(r"\d", cell) and re.match(_SWAPPED_LANES, table.columns["lane"].note):
            cause = "numbers the lanes the other way round. Write main and ramp in its cells."
            raise table.header_error("lane", cause)
        lanes[cell] = lane
    return [lanes[cell] for cell in cells]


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


def _warn_of_counts(table: Table) -> None:
    """A detector's totals for each interval look like vehicles, but a row stands for many."""
    counts = [cell.strip() for cell in table.cells.get("count", [])]
    if set(counts) - {"1", ""} and counts != [str(n + 1) for n in range(len(counts))]:
        cause = "is not read: each row is replayed as one vehicle."
        warnings.warn(str(table.header_error("count", cause)), stacklevel=2)
