import numpy as np


def careful(view, actions):
    actions[(view.ahead().gap < view.v) | (view.to_lane_end < 3 * view.v), 0] = -1
    return actions


def seen(view):
    return np.column_stack([view.v / 30, view.to_lane_end.clip(max=400) / 400])


def gentle(view, info, rewards):
    return rewards - view.u**2 / 64
