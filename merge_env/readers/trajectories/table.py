"""The table of trajectories that simulated and recorded traffic share."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.files.atomic import atomic_path
from merge_env.files.reading import FilePath

Floats: TypeAlias = NDArray[np.floating[Any]]
Rows: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

RAMP_LANE = 1
LONGEST_CAR = 7.5  # m; cars and vans are shorter, and trucks and buses longer

_TYPES = {
    "frame": np.int64,
    "id": np.int64,
    "lane": np.int8,
    "x": np.float64,
    "v": np.float32,
    "length": np.float32,
    "human": np.bool_,
    "changing": np.bool_,
}
_CSV_ROW = "%.13g,%d,%d,%.3f,%.3f,%.2f,%d,%d\r\n"
_CSV_CHUNK = 50_000  # rows


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """A row for each vehicle and frame, in SI units, sorted by vehicle and then by time.

    A vehicle's frames are consecutive. `pandas.DataFrame(trajectories.columns())` is the table.
    """

    frame: NDArray[np.int64]
    id: NDArray[np.int64]
    lane: NDArray[np.int8]  # that holds the centre: 1 is the ramp, 0 beside it, −1 further left
    x: Floats  # the centre, along the road
    v: Floats
    length: Floats
    human: Mask
    changing: Mask  # a lane change is under way; never true where the source does not tell
    dt: float  # s from frame to frame
    acceleration_lane: tuple[float, float] | None = None  # the x of its start and of its end
    mended: Mapping[str, int] = field(default_factory=dict)  # counts of what a reader changed

    @classmethod
    def from_rows(cls, columns: Mapping[str, ArrayLike], **rest: Any) -> "Trajectories":
        """From columns whose rows are in any order of vehicles, and each vehicle's in time's."""
        order = np.argsort(np.asarray(columns["id"]), kind="stable")
        typed: dict[str, Any] = {n: np.asarray(columns[n], t)[order] for n, t in _TYPES.items()}
        return cls(**typed, **rest)

    def __len__(self) -> int:
        return len(self.id)

    def __repr__(self) -> str:
        return f"<Trajectories of {len(self.starts):,} vehicles over {self.duration:,.0f} s>"

    @property
    def time(self) -> Floats:
        return self.frame * self.dt

    @property
    def duration(self) -> float:
        return float(np.ptp(self.frame) + 1) * self.dt if len(self) else 0.0

    @property
    def main_lanes(self) -> int:
        return 1 - int(self.lane.min(initial=0))

    @property
    def is_car(self) -> Mask:
        return self.length < LONGEST_CAR

    @cached_property
    def is_first(self) -> Mask:
        """Whether a row is its vehicle's first."""
        return differs(self.id)

    @cached_property
    def starts(self) -> Rows:
        """Each vehicle's first row."""
        return np.flatnonzero(self.is_first)

    @cached_property
    def ahead(self) -> Rows:
        """The row of the next vehicle ahead in the same lane and frame, or −1."""
        ahead = np.full(len(self), -1)
        if len(self):
            queue = (self.frame - self.frame.min()) * (self.main_lanes + 1) + self.lane
            order = np.argsort(queue * (np.ptp(self.x) + 1) + self.x)  # faster than lexsort
            follows = np.flatnonzero(np.diff(queue[order]) == 0)
            ahead[order[follows]] = order[follows + 1]
        return ahead

    @cached_property
    def behind(self) -> Rows:
        """The row of the next vehicle behind, or −1."""
        behind, followers = np.full(len(self), -1), np.flatnonzero(self.ahead >= 0)
        behind[self.ahead[followers]] = followers
        return behind

    @cached_property
    def distance(self) -> Floats:
        """From bumper to bumper to the vehicle ahead; infinite if there is none."""
        bodies = (self.length[self.ahead] + self.length) / 2
        return np.where(self.ahead >= 0, self.x[self.ahead] - self.x - bodies, np.inf)

    def select(self, rows: Mask | Rows) -> "Trajectories":
        """Some of the rows. Each vehicle's frames must stay consecutive."""
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in _TYPES})

    def thinned(self, interval: float) -> "Trajectories":
        """With as few frames as leave them at most `interval` seconds apart."""
        every = int(interval / self.dt + 1e-6)
        if every <= 1:
            return self
        kept = self.select(self.frame % every == 0)
        return dataclasses.replace(kept, frame=kept.frame // every, dt=self.dt * every)

    def followed_by(self, others: Sequence["Trajectories"]) -> "Trajectories":
        """With later recordings of the same road, each after a minute and with new ids."""
        parts, mended = [{name: getattr(self, name) for name in _TYPES}], Counter(self.mended)
        for t in others:
            frame = t.frame - t.frame.min() + parts[-1]["frame"].max() + round(60 / self.dt)
            moved = {"frame": frame, "id": t.id - t.id.min() + parts[-1]["id"].max() + 1}
            parts.append({name: getattr(t, name) for name in _TYPES} | moved)
            mended.update(t.mended)
        columns: Any = {name: np.concatenate([part[name] for part in parts]) for name in _TYPES}
        return dataclasses.replace(self, **columns, mended=dict(mended))

    def columns(self) -> dict[str, NDArray[Any]]:
        return {"time": self.time} | {name: getattr(self, name) for name in list(_TYPES)[1:]}

    def save(self, path: FilePath) -> None:
        """Write a CSV file that `read_trajectories` reads back."""
        columns = self.columns()
        with atomic_path(path, spare=True) as partial, partial.open("w", newline="") as file:
            file.write(",".join(columns) + "\r\n")
            for first in range(0, len(self), _CSV_CHUNK):
                cells = (column[first : first + _CSV_CHUNK].tolist() for column in columns.values())
                file.writelines(map(_CSV_ROW.__mod__, zip(*cells, strict=True)))


def merge_rows(t: Trajectories) -> Rows:
    """The rows in which a vehicle of any length has just come off the ramp.

    Where the ramp's lane leads on to an exit, through traffic uses it too. That is no merge.
    """
    rows = np.flatnonzero((t.lane[1:] != RAMP_LANE) & (t.lane[:-1] == RAMP_LANE)) + 1
    rows = rows[~t.is_first[rows]]
    starts = t.starts[np.searchsorted(t.starts, rows) - 1]
    return rows[(t.lane[starts] == RAMP_LANE) & differs(starts)]


def differs(*columns: NDArray[Any]) -> Mask:
    """Whether a row is the first, or differs from the one before in any column."""
    new = np.zeros(len(columns[0]), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return new


def runs(holds: Mask, new: Mask) -> tuple[Rows, Rows]:
    """The first row and the end of each run of rows in which `holds`. A `new` row starts one."""
    edges = np.flatnonzero(new | differs(holds))
    ends = np.append(edges[1:], len(holds))[: len(edges)]
    return edges[holds[edges]], ends[holds[edges]]
