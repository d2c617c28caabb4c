"""A list of arrivals to replay in place of the Poisson streams."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.errors import InputError
from merge_env.files.reading import FilePath
from merge_env.limits import MAX_ARRIVAL_TIME, MAX_ARRIVALS
from merge_env.readers.arrivals.reader import COLUMNS, read_columns

LANES = ("main", "ramp")


class Arrivals:
    """Vehicles in order of arrival: `time` (s), `lane` (0 main, 1 ramp) and `speed` (m/s).

    A lane may also be given by its name. It holds the data and not a file's name, so a scenario
    stays whole when it is saved or sent to another machine. Lists with equal data are equal.
    """

    def __init__(self, time: ArrayLike, lane: ArrayLike, speed: ArrayLike) -> None:
        columns = _numbers("time", time), _numbers("lane", lane), _numbers("speed", speed)
        sizes = [len(column) for column in columns]
        if len(set(sizes)) > 1:
            raise InputError(f"arrivals need time, lane and speed of one length, got {sizes}.")
        if not 1 <= sizes[0] <= MAX_ARRIVALS:
            raise InputError(
                f"arrivals must list between 1 and {MAX_ARRIVALS:,} vehicles, got {sizes[0]:,}."
            )
        table = np.array(columns) + 0.0  # makes -0.0 hash like 0.0
        times, lanes, speeds = table
        in_range = (times >= 0) & (times <= MAX_ARRIVAL_TIME)
        _require("time", times, in_range, f"between 0 and {MAX_ARRIVAL_TIME:,} s")
        _require("lane", lanes, np.isin(lanes, (0, 1)), "0 (main) or 1 (ramp)")
        _require("speed", speeds, np.isfinite(speeds) & (speeds >= 0), "finite and at least 0")
        # Simultaneous arrivals are ordered by lane and speed, so the rows' order never matters.
        self._table = table[:, np.lexsort(table[::-1])]
        self._table.flags.writeable = False
        self.time, self.speed = self._table[0], self._table[2]
        self.lane = self._table[1].astype(np.int8)
        self.lane.flags.writeable = False

    def to_dict(self) -> dict[str, list[Any]]:
        """The three columns as lists; `Arrivals(**columns)` rebuilds the object."""
        return {name: getattr(self, name).tolist() for name in COLUMNS}

    # These are worked out once, so that a long table costs no more at each use than a short one.
    @cached_property
    def speed_range(self) -> tuple[float, float]:
        return float(self.speed.min()), float(self.speed.max())

    @cached_property
    def digest(self) -> str:
        """What stands for the table in a stored policy."""
        return hashlib.sha256(json.dumps(self.to_dict()).encode()).hexdigest()[:8]

    @cached_property
    def _fingerprint(self) -> bytes:
        return hashlib.sha256(self._table.tobytes()).digest()

    def __len__(self) -> int:
        return len(self.time)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arrivals) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __repr__(self) -> str:
        return f"<Arrivals: {len(self)} vehicles over {self.time[-1] - self.time[0]:g} s>"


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
    return Arrivals(*read_columns(path, v_min, v_max, columns, lanes))


def _numbers(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        column = np.asarray(values)
        if name == "lane" and column.dtype.kind in "UO":
            column = np.array([LANES.index(lane) if lane in LANES else lane for lane in column])
        if column.ndim == 1 and column.dtype.kind not in "mMc":  # NumPy's times hide their unit
            return column.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    what = {"time": "numbers of seconds", "lane": "'main' or 'ramp'", "speed": "numbers"}[name]
    raise InputError(f"{name} in arrivals must be a list of {what}.")


def _require(name: str, values: NDArray[np.float64], valid: NDArray[np.bool_], rule: str) -> None:
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(f"{name}[{row}] in arrivals must be {rule}, got {values[row]:g}.")
