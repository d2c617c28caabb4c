"""The built-in reward: the env's own, less prices on what it leaves out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import check_number
from merge_env.hooks.view import View

_FOLLOWING = 3.0  # s; a driver who is nearer than this counts as held up


class Weights:
    """Each option is the price of one unit.

    jerk: of a change in the control, m/s². Over a trip that is its mean jerk times its duration.
    imposed_braking: of a rise in the hardest braking that it has asked of another driver, m/s².
        Over a trip that is the metric of the same name.
    delay: of the time that a close follower loses against the speed limit, s.
    """

    def __init__(self, jerk: float = 0.0, imposed_braking: float = 0.0, delay: float = 0.0) -> None:
        self._prices = {
            "control_change": check_number("jerk", jerk, 0),
            "imposed_braking": check_number("imposed_braking", imposed_braking, 0),
        }
        self._delay = check_number("delay", delay, 0)

    def __call__(self, view: View, info: Any, rewards: NDArray[np.float64]) -> NDArray[np.float64]:
        owed = sum(price * view.so_far(total) for total, price in self._prices.items())
        paid = view.memory("paid")
        rewards = rewards - (owed - paid)
        paid[:] = owed
        if self._delay:
            s, follower = view.scenario, view.behind()
            held_up = follower.gap < s.min_gap + _FOLLOWING * follower.v
            steps, counted = view.so_far("steps"), view.memory("steps")
            time, counted[:] = s.dt * (steps - counted), steps
            rewards -= self._delay * time * held_up * (1 - follower.v / s.v_max).clip(0)
        return rewards
