"""Arrival files."""

import os

import numpy as np

from merge_env.arrivals import Arrivals


def read_arrivals(path: str | os.PathLike[str], v_min: float, v_max: float) -> Arrivals:
    """The arrivals in a CSV file with the columns time, lane and speed."""
    return Arrivals(*np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T)
