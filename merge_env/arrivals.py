"""A list of arrivals to replay in place of the Poisson streams."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from merge_env.errors import InputError
from merge_env.limits import MAX_ARRIVAL_TIME, MAX_ARRIVALS

LANES = ("main", "ramp")


class Arrivals:
    """Vehicles in order of arrival: `time` (s), `lane` (0 main, 1 ramp) and `speed` (m/s).

    It holds the data and not a file's name, so a scenario stays whole when it is saved or sent
    to another machine. Two lists are equal when their data are.
    """

    def __init__(self, time: ArrayLike, lane: ArrayLike, speed: ArrayLike) -> None:
        try:
            table = np.array([time, lane, speed], dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                "arrivals need time, lane and speed as lists of numbers of one length."
            ) from error
        if table.ndim != 2 or not 1 <= table.shape[1] <= MAX_ARRIVALS:
            raise InputError(f"arrivals must list between 1 and {MAX_ARRIVALS:,} vehicles.")
        # Simultaneous arrivals are ordered by lane and speed, so the rows' order never matters.
        table = table[:, np.lexsort(table[::-1])]
        table.flags.writeable = False
        self.time, self.lane, self.speed = table[0], table[1].astype(np.int8), table[2]
        if not np.all((self.time >= 0) & (self.time <= MAX_ARRIVAL_TIME)):
            raise InputError(f"arrival times must be between 0 and {MAX_ARRIVAL_TIME:,} s.")
        if not np.all(np.isin(table[1], (0, 1))):
            raise InputError("an arrival's lane must be 0 (main) or 1 (ramp).")
        if not np.all(np.isfinite(self.speed) & (self.speed >= 0)):
            raise InputError("an arrival's speed must be a finite number, at least 0.")
        self._table = table

    def to_dict(self) -> dict[str, list[Any]]:
        """The three columns as lists; `Arrivals(**columns)` rebuilds the object."""
        return {name: getattr(self, name).tolist() for name in ("time", "lane", "speed")}

    def __len__(self) -> int:
        return len(self.time)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arrivals) and np.array_equal(self._table, other._table)

    def __hash__(self) -> int:
        return hash(self._table.tobytes())

    def __repr__(self) -> str:
        return f"<Arrivals: {len(self)} vehicles over {self.time[-1] - self.time[0]:g} s>"
