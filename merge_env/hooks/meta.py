"""`action="meta"`: five discrete actions, numbered as highway-env's are."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from merge_env.errors import InputError, check_number
from merge_env.hooks.names import BUILT_IN, find_hook
from merge_env.hooks.view import View
from merge_env.scenario.fields import MODES
from merge_env.sim.steering import FREE, LEFT, RIGHT

LANE_LEFT, IDLE, LANE_RIGHT, FASTER, SLOWER = range(5)
_SPEED_CHANGE = np.array([0, 0, 0, 1, -1])
_LANE_REQUEST = np.array([-1.0, 0, 1, 0, 0])


class MetaActions:
    """A cruise control holds a target speed, which starts as the speed of entry.

    speed_step: FASTER and SLOWER put the target so far from the present speed, m/s.
    response_time: the cruise control's time constant, s.
    """

    def __init__(self, speed_step: float = 5.0, response_time: float = 2.0) -> None:
        self._step = check_number("speed_step", speed_step, 0.01)
        self._response = check_number("response_time", response_time, 0.01)

    def space(self) -> Discrete:
        return Discrete(len(_SPEED_CHANGE))

    def check(self, actions: Any, count: int) -> NDArray[np.intp]:
        """`count` actions as a flat array."""
        given = np.asarray(actions)
        if given.size != count or given.dtype.kind not in "fiu":
            raise InputError(f"Expected {count} of the actions 0 to 4, got {actions!r:.80}.")
        if len(wrong := given[~np.isin(given, range(len(_SPEED_CHANGE)))]):
            raise InputError(f'With action="meta" an action is 0, 1, 2, 3 or 4, got {wrong[0]}.')
        return given.astype(np.intp).reshape(count)

    def __call__(self, view: View, chosen: NDArray[np.intp], held: float) -> NDArray[np.float64]:
        """The core's actions, which will be `held` for so many seconds."""
        s, v, change = view.scenario, view.v, _SPEED_CHANGE[chosen]
        target = view.memory("target", np.nan)
        anew = (change != 0) | np.isnan(target)
        target[anew] = np.clip(v + self._step * change, s.v_min, s.v_max)[anew]
        throttle = s.action((target - v) / max(self._response, held)).clip(-1, 1)
        return np.column_stack([throttle, _LANE_REQUEST[chosen]][: s.action_size])

    def masks(self, view: View, filter_name: str | None) -> NDArray[np.bool_]:
        """The actions that can take effect behind the filter of that `FilterSettings.name`."""
        s, v = view.scenario, view.v
        masks = np.zeros((len(view), len(_SPEED_CHANGE)), bool)
        masks[:, IDLE], masks[:, FASTER], masks[:, SLOWER] = True, v < s.v_max, v > s.v_min
        if s.action_size == 2:
            masks[:, LANE_LEFT] = _may_change(view, LEFT, filter_name)
            masks[:, LANE_RIGHT] = _may_change(view, RIGHT, filter_name)
        return masks


def _may_change(view: View, side: int, filter_name: str | None) -> NDArray[np.bool_]:
    """A user's filter is not asked: it may remember or add noise, so it sees each state once."""
    if filter_name in MODES:
        return getattr(view.state, "may_left" if side == LEFT else "may_right") == FREE
    possible = view.may_enter(view.lane + side)
    if filter_name is None or filter_name.partition(":")[0] not in BUILT_IN["safety_filter"]:
        return possible
    built_in: Any = find_hook("safety_filter", filter_name)
    return possible & built_in.grants(view, side)
