"""What a row of an arrivals file stands for: a vehicle, one frame of a vehicle, or a count."""

import numpy as np
from numpy.typing import NDArray

from merge_env.readers.tables.cells import EMPTY, letters
from merge_env.readers.tables.header import VAGUE_IDS, name_and_note
from merge_env.readers.tables.table import Table

HOW_TO_NAME = "in merge_env.read_arrivals or under [arrivals] in a scenario file"
NOT_COUNTS = (
    "Arrivals need a row for each vehicle. From counts, set main_rate and ramp_rate in veh/h."
)

_REUSE = 300.0  # s of absence after which an id means another vehicle; data sets reuse their ids
_SLOWEST_FRAMES = 30.0  # s between the rows of a trajectory that is recognised without being named
_TOO_CLOSE = 0.25  # s; separate vehicles of one lane do not keep such a headway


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
