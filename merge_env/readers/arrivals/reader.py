"""Arrivals from a CSV file. docs/reference/formats.md says what is read and what is refused.

A row may stand for a vehicle, for one frame of a vehicle, or for a count.
"""

import os
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, file_error, open_text, quoted
from merge_env.limits import MAX_ARRIVALS, MAX_ARRIVALS_BYTES
from merge_env.readers.arrivals.times import read_times, warn_of_unit
from merge_env.readers.tables.cells import EMPTY, letters, listing, name_key, plain, usual_lane
from merge_env.readers.tables.header import TITLES, VAGUE_IDS, Match, match_columns, name_and_note
from merge_env.readers.tables.table import Blocks, Table
from merge_env.readers.tables.values import column_unit, read_numbers

COLUMNS = ("time", "lane", "speed")

_TITLES = TITLES | {
    "time": TITLES["time"] + " arrival_time entry_time arrival time_in",
    "speed": TITLES["speed"] + " entry_speed arrival_speed speed_in",
    "lane": TITLES["lane"] + " lane_in",
    "count": "count|counts volume flow vehicles vehicle_count total_flow",
}
_MAX_LINES = 3 * MAX_ARRIVALS  # leaves room for frames, or for an empty line after each row
_ROAD_UNIT = r"(?<![a-z])(km ?/ ?hr?|kmh|km?ph|mph|ft/s)(?![a-z])"
_SWAPPED_LANES = r"0\W*ramp|1\W*main|ramp *[=:] *0|main *[=:] *1"
HOW_TO_NAME = "in merge_env.read_arrivals or under [arrivals] in a scenario file"
NOT_COUNTS = (
    "Arrivals need a row for each vehicle. From counts, set main_rate and ramp_rate in veh/h."
)

_REUSE = 300.0  # s of absence after which an id means another vehicle; data sets reuse their ids
_SLOWEST_FRAMES = 30.0  # s between the rows of a trajectory that is recognised without being named
_TOO_CLOSE = 0.25  # s; separate vehicles of one lane do not keep such a headway


def read_columns(
    path: FilePath, v_min: float, v_max: float, columns: Any, lanes: Any
) -> tuple[NDArray[Any], ...]:
    """The time, lane and speed of each vehicle. `read_arrivals` explains the arguments."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, got a {type(path).__name__}.")
    titles = {} if columns is None else _given_titles(columns)  # an empty title: no column
    named = None if lanes is None else _given_lanes(lanes)
    lane_of = cache(usual_lane if named is None else lambda cell: named.get(name_key(cell)))
    with open_text(path, "arrivals file", MAX_ARRIVALS_BYTES) as (text, whole):
        if whole.count("\n") > _MAX_LINES:
            raise file_error(path, f"it is above the limit of {_MAX_LINES:,} lines. Split it.")
        match, needed = partial(_match, titles), "time, lane and speed"
        parts = list(Blocks(path, text, match, needed, lambda cell: lane_of(cell) is not None))
    table = parts[0].with_rows(
        np.concatenate([part.lines for part in parts]),
        {role: np.concatenate([part.cells[role] for part in parts]) for role in parts[0].cells},
    )
    del table.top[table.lines[0] :]
    try:
        table = _of_usual_lanes(table) if named is None else _of_named_lanes(table, named)
        lane, time = np.array(list(map(lane_of, table.cells["lane"]))), read_times(table)
    except InputError as error:
        if has_counts(table):  # mending the cell would be in vain
            raise InputError(f"{error} Is this a table of counts? {NOT_COUNTS}") from None
        raise
    rows = first_rows(table, time, lane, "id" in titles)
    if len(rows) > MAX_ARRIVALS:
        raise file_error(path, f"it is above the limit of {MAX_ARRIVALS:,} vehicles. Split it.")
    check_counts(table, time)
    warn_of_unit(table, time)
    return time[rows], lane[rows], _speeds(table.select(rows), v_min, v_max)


def _given_titles(columns: Any) -> dict[str, str]:
    example = '{"time": "Global_Time (ms)"}'
    if not isinstance(columns, Mapping):
        raise InputError(f"columns must be a mapping like {example}, got {columns!r:.60}.")
    for role, title in columns.items():
        if role not in _TITLES:
            raise InputError(
                f"The keys of columns are {', '.join(_TITLES)}, as in {example}, got {role!r:.60}."
            )
        if not isinstance(title, str | None) or (role in COLUMNS and not plain(title or "")):
            raise InputError(f"The {role} in columns must be a column's title, got {title!r:.60}.")
    return {role: (title or "").strip() for role, title in columns.items()}


def _given_lanes(lanes: Any) -> dict[str, int]:
    if not isinstance(lanes, Mapping) or not lanes:
        raise InputError(
            f'lanes must be a mapping like {{6: "main", 7: "ramp"}}, got {lanes!r:.60}.'
        )
    numbers: dict[str, int] = {}
    for name, meaning in lanes.items():
        number = usual_lane(str(meaning))
        if number is None or isinstance(name, tuple):
            raise InputError(
                'lanes must lead from each lane of the file to "main" or "ramp", '
                f"got {name!r:.40} to {meaning!r:.40}."
            )
        if numbers.setdefault(name_key(str(name)), number) != number:
            raise InputError(f"lanes makes {quoted(str(name))} both main and ramp.")
    return numbers


def _match(titles: dict[str, str], cells: list[str]) -> Match:
    found = match_columns(cells, _TITLES, titles)
    named = {role: quoted(title) for role, title in titles.items() if title}
    needed = dict.fromkeys([*COLUMNS, *named])
    missing = [named.get(role, role) for role in needed if role not in found]
    advice = f"Say which is which, and in what unit, with columns {HOW_TO_NAME}."
    if not named and ("count" in found or any(usual_lane(cell) is not None for cell in cells)):
        advice = f"It looks like a table of counts. {NOT_COUNTS}"
    return Match({r: found[r] if r in needed else found[r][:1] for r in found}, missing, advice)


def _of_usual_lanes(table: Table) -> Table:
    for cell in dict.fromkeys(table.cells["lane"]):
        if usual_lane(cell) is None:
            cause = (
                "is not a lane. Write main or ramp, or 0 for main and 1 for ramp. "
                f"Or say what the file's lanes are, with lanes {HOW_TO_NAME}."
            )
            raise table.cell_error("lane", cell, cause)
        if re.search(r"\d", cell) and re.match(_SWAPPED_LANES, table.columns["lane"].note):
            cause = "numbers the lanes the other way round. Write main and ramp in its cells."
            raise table.header_error("lane", cause)
    return table


def _of_named_lanes(table: Table, named: dict[str, int]) -> Table:
    """A warning counts the rows that are left out, and names the lanes that were not found."""
    keys, notes = list(map(name_key, table.cells["lane"])), []
    others = Counter(key for key in keys if key not in named)
    counts = listing(f"{quoted(lane)} ({rows:,})" for lane, rows in others.most_common())
    if (total := others.total()) == len(keys):
        cause = f"has none of the named lanes. Its lanes, with their rows: {counts}."
        raise table.header_error("lane", cause)
    if total:
        notes.append(f"has {total:,} row{'s' * (total > 1)} of other lanes, left out: {counts}")
    if absent := [quoted(lane) for lane in named if lane not in keys]:
        notes.append(f"has no row of the named lane {listing(absent)}")
    if notes:
        table.warn("lane", ". It ".join(notes) + ".")
    return table.select(np.array([key in named for key in keys]))


def _speeds(table: Table, v_min: float, v_max: float) -> NDArray[np.float64]:
    speeds, unit = read_numbers(table, "speed"), column_unit(table, "speed")
    if unit is None:
        _refuse_stray_unit(table)
    elif unit != 1:
        # Rounding keeps 66.6 km/h at 18.5 m/s, and a speed at the limit within it.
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


def first_rows(table: Table, times: NDArray, lanes: NDArray, is_id_named: bool) -> NDArray:
    """The rows that are arrivals: all of them, or in a trajectory table each vehicle's earliest."""
    ids = _ids(table)
    if ids is None or not (is_id_named or _has_frames(table, ids, times, lanes)):
        if not is_id_named:
            _warn_of_frames(table, times, lanes)
        return np.arange(len(times))
    if (ids < 0).any():
        cause = "names no vehicle. Fill it in, or remove the row."
        raise table.cell_error("id", int(ids.argmin()), cause)
    order, gaps = _gaps(ids, times)
    starts = gaps > _REUSE
    if reused := np.count_nonzero(starts & (gaps < np.inf)):
        table.warn(
            "id",
            f"has an id that comes back after over {_REUSE:g} s, in {reused:,} of its rows. "
            "Each return is read as another vehicle.",
        )
    return np.sort(order[starts])


def has_counts(table: Table) -> bool:
    """Whether a column such as `volume` says that rows stand for other than one vehicle."""
    counts = [cell.strip() for cell in table.cells.get("count", ())]
    return bool(set(counts) - {"1", ""}) and counts != [str(n + 1) for n in range(len(counts))]


def check_counts(table: Table, times: NDArray[np.float64]) -> None:
    """A detector's totals for each interval look like vehicles, but a row stands for many."""
    if not has_counts(table):
        return
    steps = np.diff(np.unique(times))
    if steps.sum() >= 120 and steps.min() >= 20 and not (steps % 10).any():
        cause = f"makes this a table of counts, one every {steps.min():g} s. {NOT_COUNTS}"
        raise table.header_error("count", cause)
    table.warn("count", "is not read: each row is replayed as one vehicle.")


def _ids(table: Table) -> NDArray[np.int_] | None:
    """A number for each row's id, and −1 where it has none."""
    if "id" not in table.cells:
        return None
    numbers: dict[str, int] = {}
    cells = map(str.strip, table.cells["id"])
    return np.array(
        [-1 if cell.lower() in EMPTY else numbers.setdefault(cell, len(numbers)) for cell in cells]
    )


def _gaps(groups: NDArray[np.int_], times: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """The rows by group and time, and each one's time since the last of its group, or infinity."""
    order = np.lexsort((times, groups))
    gaps = np.diff(times[order], prepend=-np.inf)
    gaps[1:][np.diff(groups[order]) != 0] = np.inf
    return order, gaps


def _has_frames(table: Table, ids: NDArray, times: NDArray, lanes: NDArray) -> bool:
    """Whether a column that only looks like the id follows vehicles from frame to frame.

    It may also hold a detector's number, a class, or a count that starts again on each lane.
    """
    known = ids >= 0
    ids, times, lanes = ids[known], times[known], lanes[known]
    order, gaps = _gaps(2 * ids + lanes, times)
    again = gaps <= _REUSE
    if not again.any():
        return False
    step, distinct = np.median(gaps[again]), ids.max() + 1
    most_repeat = distinct > 1 and len(np.unique(ids[order][again])) > distinct / 2
    is_steady = np.mean(np.abs(gaps[again] - step) <= 0.1 * step) >= 0.8
    if letters(name_and_note(table.columns["id"].title)[0]) in VAGUE_IDS:
        if not (is_steady and step > 0 and (most_repeat or step <= _TOO_CLOSE)):
            return False
        is_clear = step <= _TOO_CLOSE or (step <= 1 and distinct > 2)
    else:
        is_clear = 0 < step <= _TOO_CLOSE or (most_repeat and step <= _SLOWEST_FRAMES)
    if not is_clear:
        table.warn(
            "id",
            "repeats its values, yet each row is replayed as one vehicle. If rows with one value "
            f"are one vehicle, name it as the id in columns, {HOW_TO_NAME}.",
        )
    return bool(is_clear)


def _warn_of_frames(table: Table, times: NDArray, lanes: NDArray) -> None:
    _, gaps = _gaps(lanes, times)
    gaps = gaps[gaps < np.inf]
    if len(gaps) > 5 and gaps.any() and np.median(gaps) <= _TOO_CLOSE:
        table.warn(
            "time",
            f"has most rows of a lane within {_TOO_CLOSE:g} s of each other, yet each is replayed "
            f"as one vehicle. If they are frames, name the vehicles' id in columns, {HOW_TO_NAME}.",
        )
