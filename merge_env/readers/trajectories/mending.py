"""From the untidy rows of a real file to whole trajectories. Each change is counted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import file_error, quoted
from merge_env.limits import MAX_TRAJECTORY_ROWS
from merge_env.readers.trajectories.rows import Rows
from merge_env.readers.trajectories.table import Floats, differs, runs

_MOST_PERIODS = 6
_SAME_PLACE = 0.5  # m
_LONGEST_HOLE = 2.0  # s without a row, after which an id stands for another vehicle
_FASTEST, _FASTEST_BACK, _JITTER = 100.0, 5.0, 1.0  # m/s, m/s and m that a step can explain
_ON_A_FRAME = 0.02  # of a frame; a time that is nearer to one was only rounded
_SPEED_WINDOW = 0.5  # s on each side over which positions give a speed
_SPEED_ERROR = 3.0  # m/s by which a recorded speed may differ from that
_FLICKER = 1.0  # s; no driver is back in the old lane so soon
_CHANGE_WINDOW, _PLATEAU, _SIDESTEP = 5.0, 0.5, (2.5, 5.5)  # s, s and m


def part_periods(rows: Rows) -> None:
    """NGSIM's periods each count frames anew, and the clocks of some of them overlap."""
    origin = np.rint(rows["time"] - rows.columns.pop("tick") / 10 + 0.05)
    periods, end = np.unique(origin), -np.inf
    if len(periods) > _MOST_PERIODS or np.isnan(periods).any():  # then these are other numbers
        return
    for period in (origin == period for period in periods):
        time = rows["time"][period]
        if time.min() <= end:
            rows["time"][period] = time = time + np.ceil(end - time.min() + 2 * _LONGEST_HOLE)
            rows.mended["periods on the clock of another, moved after it"] += 1
        end = time.max()


def sort_rows(rows: Rows) -> None:
    """By vehicle and time, with one row for each."""
    for role, missing in (("id", rows["id"] < 0), ("time", np.isnan(rows["time"]))):
        if missing.any():
            cause = f"the {role} is missing. Fill it in, or remove the row."
            raise rows.error(int(missing.argmax()), cause)
    rows.leave_out(np.isnan(rows["x"]), "rows without a position or a lane")
    rows.take(np.lexsort((rows["time"], rows["id"])))
    again = ~differs(rows["id"], rows["time"])
    if (clash := again & (abs(np.diff(rows["x"], prepend=0)) > _SAME_PLACE)).any():
        row = int(clash.argmax())
        raise rows.error(
            row,
            f"vehicle {quoted(rows.names['id'][rows['id'][row]])} is in two places at one time, "
            f"here and in line {rows['line'][row - 1]}. Did a spreadsheet round the times, or "
            "are two recordings in one file? If so, choose one with where.",
        )
    rows.leave_out(again, "repeated rows")


def fill_frames(rows: Rows) -> float:
    """Give each vehicle a row in every frame, and add `frame` and `first`. Returns the interval."""
    dt = _interval(rows)
    jumps, first = _jumps(rows), differs(rows["id"])
    spike = np.zeros(len(first), bool)
    spike[1:-1] = jumps[1:-1] & jumps[2:] & ~_jumps(rows, 2)[2:] & ~first[1:-1] & ~first[2:]
    rows.leave_out(spike, "positions that jump away and back")
    first, hole = differs(rows["id"]), np.diff(rows["time"], prepend=0)
    back = ~first & (_jumps(rows) | (hole > max(_LONGEST_HOLE, 2.5 * dt)))
    rows.mended["ids that came back or jumped, made new vehicles"] += int(back.sum())
    first |= back

    origin = rows["time"].min()
    place = (rows["time"] - origin) / dt
    is_on_frame = abs(place - np.rint(place)) < _ON_A_FRAME
    place = np.where(is_on_frame, np.rint(place), place)
    starts = np.flatnonzero(first)
    low, high = np.ceil(place[starts]), np.floor(place[np.append(starts[1:], 0) - 1])
    counts = (high - low + 1).astype(np.intp)
    if not 0 < counts.sum() <= MAX_TRAJECTORY_ROWS:
        raise file_error(rows.spec.file, f"its times fit no regular frames of {dt:g} s.")
    rows.mended["missing frames, filled in"] += max(int(counts.sum()) - len(place), 0)
    rows.mended["times between frames, moved onto them"] += int((~is_on_frame).sum())

    # Laid end to end on one axis, all vehicles are interpolated in one call.
    offsets = np.cumsum(counts + 2) - counts - low
    known = place + offsets[np.cumsum(first) - 1]
    vehicle = np.repeat(np.arange(len(starts)), counts)
    wanted = np.arange(len(vehicle)) + 2 * (vehicle + 1.0)
    before = np.searchsorted(known, wanted + 1e-6) - 1
    for role, column in rows.columns.items():
        is_smooth = role in ("x", "y", "v")
        rows.columns[role] = np.interp(wanted, known, column) if is_smooth else column[before]
    rows.columns["frame"] = np.rint(wanted - offsets[vehicle]).astype(np.int64) + round(origin / dt)
    rows.columns["first"] = differs(vehicle)
    return dt


def _interval(rows: Rows) -> float:
    steps = np.diff(rows["time"])[~differs(rows["id"])[1:]]
    if not len(steps):
        raise file_error(
            rows.spec.file, "each vehicle has only one row. A list of arrivals goes in arrivals."
        )
    usual = np.quantile(steps, 0.25, method="lower")
    dt = float(f"{steps[abs(steps / usual - 1) < 0.3].mean():.6g}")  # times may be rounded
    if not 1e-3 <= dt <= 5:
        cause = f"its frames are {dt:g} s apart. Name the unit of its times, as in 'time (ms)'."
        raise file_error(rows.spec.file, cause)
    if (given := rows.spec.frame_rate) and abs(dt * given / max(round(dt * given), 1) - 1) > 0.02:
        cause = f"its times are {dt:g} s apart, which does not fit the frame_rate of {given:g} Hz."
        raise file_error(rows.spec.file, f"{cause} Leave that out, or name the frames in columns.")
    rate = round(1 / dt)
    return 1 / rate if abs(rate * dt - 1) < 2e-4 else dt


def _jumps(rows: Rows, lag: int = 1) -> NDArray[np.bool_]:
    """Whether no vehicle could have come to a row from the one `lag` before it."""
    step, time = (rows[role][lag:] - rows[role][:-lag] for role in ("x", "time"))
    jumps = (step > _FASTEST * time + _JITTER) | (step < -_FASTEST_BACK * time - _JITTER)
    return np.append(np.zeros(lag, bool), jumps)[: len(rows["x"])]


def mend_speeds(rows: Rows, dt: float) -> None:
    """Take a speed from the positions where the file has none, or one that they contradict."""
    first, index = rows["first"], np.arange(len(rows["x"]))
    vehicle, starts, reach = np.cumsum(first) - 1, np.flatnonzero(first), _SPEED_WINDOW / dt
    early = np.maximum(index - max(round(reach), 1), starts[vehicle])
    late = np.minimum(index + max(round(reach), 1), np.append(starts[1:], len(first))[vehicle] - 1)
    with np.errstate(invalid="ignore"):  # a vehicle with one frame
        pace = np.maximum((rows["x"][late] - rows["x"][early]) / ((late - early) * dt), 0)
    missing, wrong = np.isnan(rows["v"]), abs(rows["v"] - pace) > _SPEED_ERROR
    rows.mended["missing speeds, taken from the positions"] += int(missing.sum() * ~missing.all())
    rows.mended["speeds that jump, taken from the positions"] += int(wrong.sum())
    rows.columns["v"] = np.where(missing | wrong, pace, rows["v"])
    rows.leave_out(np.isnan(rows["v"]), "vehicles with one frame and no speed")


def steady_lanes(rows: Rows, dt: float) -> None:
    """A vehicle that is soon back in the lane that it left has kept its lane."""
    edges = np.flatnonzero(rows["first"] | differs(rows["lane"]))
    lengths, lane = np.diff(edges, append=len(rows["lane"])), rows["lane"][edges]
    first, flickers = rows["first"][edges], np.zeros(len(edges), bool)
    flickers[1:-1] = (lane[:-2] == lane[2:]) & ~first[1:-1] & ~first[2:]
    flickers &= lengths * dt < _FLICKER - 1e-9
    steady = np.maximum.accumulate(np.where(flickers, 0, np.arange(len(edges))))
    mended = np.repeat(lane[steady], lengths)
    rows.mended["frames of a flickering lane, put back"] += int(np.sum(mended != rows["lane"]))
    rows.columns["lane"] = mended


def find_changes(rows: Rows, dt: float) -> NDArray[np.bool_]:
    """The frames of each lane change between 10% and 90% of its step sideways, if all is seen."""
    first: Any = rows["first"]
    changing, vehicle = np.zeros(len(first), bool), np.cumsum(first) - 1
    starts, ends = runs(np.ones(len(first), bool), first)
    window, plateau = round(_CHANGE_WINDOW / dt), max(round(_PLATEAU / dt), 1)
    for row in np.flatnonzero(differs(rows["lane"]) & ~first):
        if row - window < starts[vehicle[row]] or row + window > ends[vehicle[row]]:
            continue
        y: Floats = rows["y"][row - window : row + window]
        old, new = np.median(y[:plateau]), np.median(y[-plateau:])
        if _SIDESTEP[0] <= abs(new - old) <= _SIDESTEP[1]:
            begin, end = (np.argmax((y - old) / (new - old) >= share) for share in (0.1, 0.9))
            if end - begin > 1:  # a simulator's vehicle may leap across
                changing[row - window + begin : row - window + end] = True
    return changing
