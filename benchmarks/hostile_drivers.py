"""The driver models of stress.py. Each brakes as hard as it may, and asks for lanes at any time."""

import numpy as np
from numpy.typing import NDArray

from merge_env import View

MODELS = ("random", "switching", "weaving", "brake_checking", "closing_in")


class Drivers:
    """One of `MODELS`, for all the humans. `spell` is the mean time in s between their moods."""

    def __init__(self, model: str, rng: np.random.Generator) -> None:
        self.model, self.rng, self.spell = model, rng, 0.3 * 30 ** rng.random()

    def __call__(self, view: View, actions: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.model == "random":
            return self.rng.uniform((-1.2, -1), (2, 1), actions.shape)
        mood = view.memory("mood", 1.0)
        anew = self.rng.random(len(view)) < view.scenario.dt / self.spell
        mood[anew] = self.rng.random(anew.sum())
        throttle, side = np.where(mood < 0.3, -1, 1), self.rng.choice([-1, 1], len(view))
        if self.model == "switching":  # between full braking and full throttle, in the usual lanes
            side = actions[:, 1]
        elif self.model == "brake_checking":  # it cuts in ahead of an automated vehicle, and stops
            left, here, right = (view.behind(view.lane + k) for k in (-1, 0, 1))
            throttle = np.where(here.present & ~here.human & (mood < 0.7), -1, 1)
            side = np.select([one.present & ~one.human for one in (here, left, right)], [0, -1, 1])
            side[view.lane == 1] = -1
        elif self.model == "closing_in":  # on the nearest automated vehicle, from every side
            near, rows = view.nearest(4), np.arange(len(view))
            prey = near.present & ~near.human
            x, v, lane = (column[rows, prey.argmax(1)] for column in (near.x, near.v, near.lane))
            throttle = np.where(prey.any(1), x + 40 * mood - 10 - view.x + 2 * (v - view.v), 1)
            side = np.where(prey.any(1) & (view.lane != 1), np.sign(lane - view.lane), side)
        return np.column_stack([throttle, side])
