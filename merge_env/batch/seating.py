"""A fixed number of seats for the changing vehicles of a fleet."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Seating:
    """Each seat's vehicle by name, and its row in the fleet's batch. A free seat has the row −1."""

    def __init__(self, count: int) -> None:
        self.names, self.rows = np.full((2, count), -1)
        self.batch = self.names[:0]  # the name in each row

    def follow(self, names: NDArray[np.int64]) -> None:
        """Find the seated vehicles in a new batch, once the seats of those that left are free."""
        self.batch, order, seats = names, np.argsort(names), self.taken()
        self.rows[seats] = order[np.searchsorted(names, self.names[seats], sorter=order)]

    def take(self, seats: Any, rows: Any) -> None:
        self.names[seats], self.rows[seats] = self.batch[rows], rows

    def free(self, seats: Any) -> None:
        self.rows[seats] = -1

    def taken(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.rows >= 0)

    def unseated(self) -> NDArray[np.intp]:
        """The rows that have no seat."""
        return np.flatnonzero(np.bincount(self.rows + 1, minlength=len(self.batch) + 1)[1:] == 0)

    def actions(self, seated: NDArray, stand_in: Callable[[NDArray], NDArray]) -> NDArray:
        """The batch's actions, from the taken seats' and from `stand_in(rows)` for the others."""
        actions, others = np.empty((len(self.batch), *seated.shape[1:])), self.unseated()
        actions[self.rows[self.taken()]] = seated
        if len(others):
            actions[others] = stand_in(others).reshape(-1, *seated.shape[1:])
        return actions
