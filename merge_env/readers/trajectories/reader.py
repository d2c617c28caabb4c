"""Trajectories from a file. docs/how-to/other-traffic.md says what is read and mended."""

import dataclasses
import functools
import os
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import check_names
from merge_env.files.reading import FilePath, file_error, quoted
from merge_env.readers.tables.cells import listing
from merge_env.readers.trajectories import checks, mending
from merge_env.readers.trajectories.options import KEYS, TrajectoryFile
from merge_env.readers.trajectories.road import place_on_road
from merge_env.readers.trajectories.rows import Rows, read_rows
from merge_env.readers.trajectories.table import Trajectories, differs

_USUAL_LENGTH = 5.0  # m, that of SUMO's default car
_LONGEST = 60.0  # m
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_trajectories(path: FilePath, layout: str | None = None, **options: Any) -> Trajectories:
    """Recorded traffic, from a file with a row for each vehicle and frame.

    What had to be mended or left out is counted in the result's `mended`, and in a warning.

    Args:
        path: The file: a table as text, or SUMO's floating-car output. With a `*`, several
            recordings of one place are read, and laid end to end in the order of their names.
        layout: "ngsim", "highd", "exid", "interaction", "sumo" or "named". By default the header
            tells. "named" has the columns id, time, x and lane, and may have v and length.
        **options: `columns`, `lanes`, `centre_line`, `lane_width`, `acceleration_lane`,
            `position`, `frame_rate`, `length` and `where`, as the manual describes them.
    """
    check_names("option of read_trajectories", options, KEYS[2:])
    return _read_all(TrajectoryFile(path, layout, **options))  # type: ignore[arg-type]


def load_recording(spec: TrajectoryFile) -> Trajectories:
    """A scenario's recording, which is read once while its files stay as they are."""
    stamps = (os.stat(file) for file in spec.files() if os.path.exists(file))
    return _remembered(spec, tuple((stamp.st_mtime_ns, stamp.st_size) for stamp in stamps))


@functools.lru_cache(maxsize=4)
def _remembered(spec: TrajectoryFile, stamps: object) -> Trajectories:
    return _read_all(spec)


def _read_all(spec: TrajectoryFile) -> Trajectories:
    files = spec.files()
    parts = [_read(dataclasses.replace(spec, file=file)) for file in files]
    checks.check_one_road(files, parts)
    (t, sign), *others = parts
    t = t.followed_by([other for other, _ in others]) if others else t
    checks.check_acceleration_lane(spec, t, sign)
    if t.mended:
        notes = "; ".join(f"{what}: {count:,}" for what, count in t.mended.items())
        warnings.warn(str(file_error(spec.file, f"{notes}.")), stacklevel=3)
    return t


def _read(spec: TrajectoryFile) -> tuple[Trajectories, int]:
    """One file, and −1 if its x had to be reversed."""
    rows = read_rows(spec)
    _require_one_site(rows)
    speed = rows.columns.get("v", np.full(len(rows["x"]), np.nan))
    rows.columns["v"] = np.hypot(speed, rows.columns.pop("vy", 0.0))  # whichever way it faces
    if "tick" in rows:
        mending.part_periods(rows)
    mending.sort_rows(rows)
    _set_lengths(rows)
    sign = place_on_road(rows)
    checks.check_rows(rows)
    dt = mending.fill_frames(rows)
    mending.mend_speeds(rows, dt)
    mending.steady_lanes(rows, dt)
    if "changing" in rows or "y" not in rows:
        changing = _flags(rows, "changing", False)
    else:
        changing = mending.find_changes(rows, dt)
    columns = rows.columns | {"human": _flags(rows, "human", True), "changing": changing}
    span = spec.acceleration_lane and tuple(sorted(sign * x for x in spec.acceleration_lane))
    mended: dict[str, int] = {}
    t = Trajectories.from_rows(
        columns | {"id": _ids(rows)}, dt=dt, acceleration_lane=span, mended=mended
    )
    rows.mended["rows in which two bodies overlap, kept"] = int(np.sum(t.distance < 0))
    mended |= {what: count for what, count in rows.mended.items() if count}
    return t, sign


def _require_one_site(rows: Rows) -> None:
    """Some data sets come as one table of several places, whose ids and times run together."""
    if "site" in rows and len(found := np.unique(rows["site"][rows["site"] >= 0])) > 1:
        title = {"ngsim": "Location", "exid": "recordingId"}.get(rows.layout, "case_id")
        sites = [rows.names["site"][code] for code in found]
        raise rows.error(
            int(np.argmax(rows["site"] == found[1])),
            f"a second {title} begins. Choose one of {listing(map(quoted, sites))}, as in "
            f"where = {{{title} = {quoted(sites[0])}}}.",
        )
    rows.columns.pop("site", None)


def _set_lengths(rows: Rows) -> None:
    given, count = rows.spec.length, len(rows["x"])
    length = rows.columns.get("length", np.full(count, np.nan))
    if (bad := (length < 0) | (length > _LONGEST)).any():
        cause = f"the length is {length[bad.argmax()]:g} m. Name its unit, as in 'length (ft)'."
        raise rows.error(int(bad.argmax()), cause)
    if rows.layout != "exid":  # there it marks a pedestrian, and elsewhere a length that is unknown
        length = np.where(length == 0, np.nan, length)
    if isinstance(given, dict):
        types = [given.get(name, np.nan) for name in rows.names.get("type", ())]
        if "type" not in rows or np.isnan(types).any():
            known = listing(map(quoted, rows.names.get("type", ()))) or "none"
            raise file_error(rows.spec.file, f"length must name each of its types: {known}.")
        length = np.where(np.isnan(length), np.array([*types, np.nan])[rows["type"]], length)
    if (missing := np.isnan(length)).any():  # another row of the same vehicle may tell
        first = differs(rows["id"])
        longest = np.fmax.reduceat(length, np.flatnonzero(first))[np.cumsum(first) - 1]
        length = np.where(missing, longest, length)
        if not isinstance(given, float):
            unknown = int(np.isnan(length[first]).sum())
            rows.mended[f"vehicles without a length, given {_USUAL_LENGTH:g} m"] += unknown
        length = np.nan_to_num(length, nan=given if isinstance(given, float) else _USUAL_LENGTH)
    rows.columns["length"] = length
    rows.columns.pop("type", None)
    if rows.layout == "exid":
        rows.leave_out(length == 0, "rows of road users without a size")


def _flags(rows: Rows, role: str, default: bool) -> NDArray[np.bool_]:
    if role not in rows:
        return np.full(len(rows["x"]), default)
    names = rows.names[role]
    if (bad := np.isin(rows[role], [k for k, n in enumerate(names) if n not in _TRUTH])).any():
        cell = quoted(names[rows[role][row := int(bad.argmax())]])
        raise rows.error(row, f"{role} is {cell}. Write 1 or 0.")
    return np.array([*(_TRUTH.get(name, default) for name in names), default])[rows[role]]


def _ids(rows: Rows) -> NDArray[np.int64]:
    """The file's, if they are whole numbers. Other vehicles are numbered as they appear."""
    starts, names = np.flatnonzero(rows["first"]), rows.names["id"]
    ids, is_new = np.full(len(starts), -1), np.ones(len(starts), bool)
    if all(re.fullmatch(r"\d{1,15}", name) for name in names):
        ids, is_new = np.array(names, np.int64)[rows["id"][starts]], ~differs(rows["id"][starts])
    order = np.lexsort((-rows["x"][starts], rows["frame"][starts]))
    new = order[is_new[order]]
    ids[new] = ids.max() + 1 + np.arange(len(new))
    return ids[np.cumsum(rows["first"]) - 1]
