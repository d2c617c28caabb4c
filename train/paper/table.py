"""A reproduced table: each published value beside ours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from merge_env.evaluation.results import Estimate, Result

QUANTITIES = {
    "travel_time": "time (s)",
    "energy": "energy (m²/s³)",
    "objective": "objective",
    "fuel": "fuel (mL)",
}


@dataclass(frozen=True)
class Cell:
    """One value. Ours is None where it was left out, and has no interval where it is exact."""

    row: str
    quantity: str
    published: float | None
    ours: float | None = None
    low: float | None = None  # the 95% interval of the mean
    high: float | None = None
    stream_low: float | None = None  # the least and the greatest mean of a single stream
    stream_high: float | None = None

    @classmethod
    def of_streams(
        cls, row: str, quantity: str, published: float | None, mean: Estimate, streams: NDArray
    ) -> "Cell":
        extremes = float(np.nanmin(streams)), float(np.nanmax(streams))
        return cls(row, quantity, published, float(mean.mean), mean.low, mean.high, *extremes)

    @property
    def difference(self) -> float | None:
        """Ours less the published value, as a share of it."""
        if self.ours is None or self.published is None:
            return None
        return self.ours / self.published - 1


@dataclass(frozen=True)
class Conclusion:
    """One of the paper's claims that a quantity is lower here than there, and our paired test."""

    claim: str
    quantity: str
    difference: Estimate

    @property
    def verdict(self) -> str:
        if self.difference.high < 0:
            return "holds"
        return "does not hold" if self.difference.low > 0 else "undecided"


@dataclass(frozen=True)
class Table:
    number: int
    title: str
    setup: str
    cells: Sequence[Cell]
    explanation: str  # of the differences that remain
    probes: Sequence[Cell] = ()  # other set-ups, which test that explanation
    conclusions: Sequence[Conclusion] = ()


def measured_cell(
    row: str, metric: str, published: float | None, result: Result | None, lane: str | None = None
) -> Cell:
    """A metric of a fleet's result, for all vehicles or one lane's."""
    quantity = QUANTITIES[metric] if lane is None else f"{lane} {QUANTITIES[metric]}"
    if result is None:
        return Cell(row, quantity, published)
    result = result if lane is None else result.lane(lane)
    estimate, streams = getattr(result, metric), result.per_episode(metric)
    return Cell.of_streams(row, quantity, published, estimate, streams)
