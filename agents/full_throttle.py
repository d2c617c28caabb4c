"""Always u_max, which leaves all the driving to the filter."""

import numpy as np
from numpy.typing import NDArray

from merge_env.policy import Policy


class FullThrottle(Policy):
    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.ones(len(observations))


make = FullThrottle
