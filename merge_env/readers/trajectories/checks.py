"""Whether what was read can be traffic. A wrong unit, sign or clock shows only in the whole."""

import warnings

import numpy as np

from merge_env.files.reading import file_error, quoted
from merge_env.limits import MAX_ARRIVAL_TIME
from merge_env.readers.tables.cells import DAY, FOOT
from merge_env.readers.trajectories.options import HOW_TO_SAY, TrajectoryFile
from merge_env.readers.trajectories.rows import Rows
from merge_env.readers.trajectories.table import RAMP_LANE, Trajectories, differs, merge_rows

_HOUR = 3600.0
_CARS = (1.7, 10.0)  # m; most vehicles are longer than the first, and some shorter than the second
_FASTEST = 60.0  # m/s, of the median vehicle
_BIAS = 0.08  # by which speeds may differ from the positions' in the median; km/h to ft/s is 0.09
_SLANT = 0.03  # by which the paths may be longer than their x
_SLACK = 20.0  # m by which a merge may miss the acceleration lane
_FEW = 10  # vehicles, which show no pattern yet


def check_rows(rows: Rows) -> None:
    """Before anything is mended, so that a systematic error is never taken for noise."""
    first = np.flatnonzero(differs(rows["id"]))
    last = np.append(first[1:], len(rows["id"])) - 1
    _check_clock(rows)
    _check_lengths(rows, first)
    _check_speeds(rows, first, last)
    _check_ramp(rows, first, last)


def _check_clock(rows: Rows) -> None:
    if (span := np.ptp(rows["time"])) < _HOUR / 2:
        return
    times = np.unique(rows["time"])
    before = int(np.diff(times).argmax()) + 1  # the times before the longest empty stretch
    hole, after = times[before] - times[before - 1], len(times) - before
    is_one_turn = any(0 < turn - span <= 5 for turn in (_HOUR, DAY / 2, DAY)) and hole > span / 2
    if is_one_turn or (hole > DAY - _HOUR and times[-1] <= DAY):
        fix = "If the clock starts again, as at midnight, write times like 2024-05-31 23:59:59.9."
    elif span > MAX_ARRIVAL_TIME or (hole > _HOUR and min(before, after) == 1):
        fix = "Correct it, or remove the row."
    else:
        return
    row = int(np.argmax(rows["time"] == times[before - (before <= after)]))
    raise rows.error(row, f"this row's time lies {hole:,.0f} s from most of the others. {fix}")


def _check_lengths(rows: Rows, first: np.ndarray) -> None:
    columns, lengths = rows.table.columns, rows["length"][first]
    if "length" not in columns or columns["length"].note:
        return
    is_long = len(first) >= _FEW and np.quantile(lengths, 0.1) > _CARS[1]
    if is_long or np.median(lengths) < _CARS[0]:
        name, unit = ("feet", "ft") if is_long else ("metres", "m")
        ends = {"x": "", "y": "", "length": "", "v": "/s"}
        titles = [quoted(f"{columns[r].title} ({unit}{ends[r]})") for r in ends if r in columns]
        raise rows.table.header_error(
            "length",
            f"makes the usual vehicle {np.median(lengths):.3g} m long. If the file is in {name}, "
            f"say so in its titles: {', '.join(titles)}.",
        )


def _check_speeds(rows: Rows, first: np.ndarray, last: np.ndarray) -> None:
    """Positions are compared over a second or so, in which their noise counts for little."""
    x, v, time = rows["x"], rows["v"], rows["time"]
    rate = (last - first).sum() / max((time[last] - time[first]).sum(), 1e-9)
    lag = max(int(min(rate, np.median(last - first) / 2)), 1)
    same = np.flatnonzero(rows["id"][lag:] == rows["id"][:-lag])
    same = same[:: len(same) // 100_000 + 1]
    pace = abs(x[same + lag] - x[same]) / (time[same + lag] - time[same])
    if len(pace) and np.median(pace) > _FASTEST:
        cause = f"by its positions and times, vehicles drive at {np.median(pace):,.0f} m/s."
        raise file_error(rows.spec.file, f"{cause} Name their units, as in 'x (ft)'.")
    speed = (v[same] + v[same + lag]) / 2
    moving = np.maximum(pace, speed) > 2  # never, where a speed is missing
    ratios = speed[moving] / np.maximum(pace[moving], 0.01)
    ratio = np.median(ratios) if len(ratios) >= 4 else np.nan
    if "y" in rows and rows.spec.centre_line is None and not abs(ratio - 1) < _SLANT / 2:
        along, across = (np.nan_to_num(abs(rows[r][last] - rows[r][first])) for r in "xy")
        if np.hypot(along, across).sum() > (1 + _SLANT) * along.sum() + len(first) * 4:
            cause = f"its road does not run along x. Give a centre_line {HOW_TO_SAY}."
            raise file_error(rows.spec.file, cause)
    if abs(ratio - 1) > _BIAS:
        raise file_error(
            rows.spec.file,
            f"its speeds are {ratio:.3g} times those that its positions and times give. Name the "
            "units, as in 'speed (km/h)', and give a road that is not along x a centre_line.",
        )


def _check_ramp(rows: Rows, first: np.ndarray, last: np.ndarray) -> None:
    """A ramp's vehicles leave it. Only on a road with two lanes may the view end before they do."""
    x, lane = rows["x"], rows["lane"]
    start, end = lane[first] == RAMP_LANE, lane[last] == RAMP_LANE
    through = np.sum(start & end & (x[last] > x.max() - 0.1 * np.ptp(x)))
    if through >= _FEW and through > start.sum() / 3 and (lane.min() < 0 or (end & ~start).any()):
        cause = (
            f"{through:,} of the {start.sum():,} vehicles that start in lane 1, the ramp, stay in "
            "it to the end of the road. Are the lanes numbered from the other side?"
        )
        if rows.spec.lanes is None and rows.spec.centre_line is None:
            raise file_error(rows.spec.file, f"{cause} Say what they are, with lanes {HOW_TO_SAY}.")
        warnings.warn(str(file_error(rows.spec.file, cause)), stacklevel=2)


def check_one_road(files: list[str], parts: list[tuple[Trajectories, int]]) -> None:
    """Files that are joined must measure alike. Each part comes with the sign of its x."""
    (one, sign), name = parts[0], quoted(files[0][-60:])
    for file, (t, own_sign) in zip(files, parts, strict=True):
        if t.dt != one.dt:
            raise file_error(file, f"its frames are {t.dt:g} s apart, and {one.dt:g} s in {name}.")
        (early, late), ends = sorted((one.x.min(), t.x.min())), sorted((one.x.max(), t.x.max()))
        if ends[0] - late < (0.9 * (ends[1] - early) if own_sign != sign else 0):
            how = "runs the other way than" if own_sign != sign else "covers other places than"
            raise file_error(file, f"its x {how} in {name}. Give all files the same x.")


def check_acceleration_lane(spec: TrajectoryFile, t: Trajectories, sign: int) -> None:
    if t.acceleration_lane is None:
        return
    (start, end), merges = t.acceleration_lane, t.x[merge_rows(t)]

    def share_within(unit: float) -> float:
        is_within = (merges > start * unit - _SLACK) & (merges < end * unit + _SLACK)
        return is_within.mean() if len(merges) else np.nan

    is_odd = share_within(1) < 0.5 or end > t.x.max()
    is_in_feet = is_odd and share_within(FOOT) > 0.8
    is_in_feet = is_in_feet and t.x[t.lane == RAMP_LANE].max() < end * FOOT + _SLACK
    is_off = end < t.x.min() or start > t.x.max()
    if is_in_feet or is_off or share_within(1) == 0:
        places, what = (t.x, "is off its road") if is_off else (merges, "does not fit its merges")
        low, high = sorted((sign * places.min(), sign * places.max()))
        cause = f"acceleration_lane {what}, from {low:.0f} to {high:.0f} m."
        raise file_error(spec.file, cause + " Is it in feet? Give it in metres." * bool(is_in_feet))
