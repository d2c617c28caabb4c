"""Human drivers of your own. Name them with `--driver-model examples/my_drivers.py:gipps`."""

import numpy as np


def gipps(view, actions, reaction=0.7, a=1.7, b=3.0):
    """Gipps's car-following model (1981). Lane changes and the ramp stay with the built-in one."""
    v, leader = view.v, view.ahead()
    share = v / view.desired_speed
    free = v + 2.5 * a * reaction * (1 - share) * np.sqrt(0.025 + share)
    room = (b * reaction) ** 2 + b * (2 * (leader.gap - 1.5) - v * reaction) + leader.v**2
    safe = np.sqrt(room.clip(0)) - b * reaction
    wanted = view.scenario.action((np.minimum(free, safe) - v) / reaction)
    actions[:, 0] = np.where(view.from_lane == 1, actions[:, 0], wanted)
    return actions
