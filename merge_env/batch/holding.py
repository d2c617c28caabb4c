"""A policy's decisions: what its actions mean, how long they are held, and how they are scored."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.base import idle_actions
from merge_env.errors import InputError, check_names, check_number
from merge_env.hooks.selection import Selection
from merge_env.scenario import Scenario
from merge_env.sim.calls.held import add_up_rows, close_rows, follow_rows
from merge_env.sim.holding import Held, Hold, Terms, Total
from merge_env.sim.records import Decision, Records, Score, allocate, pack
from merge_env.sim.step import Steps
from merge_env.sim.world import compile_world

COST_PARTS = ("cost_collision", "cost_violation", "cost_disturbance")
COLLISION_COST = 100.0
REWARD_SCALE = 0.2
FAILURE_SHARE = 1 / 9  # on the freeway a third of the price of `max_time`

# Each keyword with the value that leaves the core's own step as it is.
PLAIN_TERMS: dict[str, Any] = {
    "decision_time": None,
    "max_acceleration": None,
    "indicator": "manual",
    "reward_form": "objective",
    "cost_form": "violation",
}
_OTHER_CHOICE = {"indicator": "automatic", "reward_form": "traffic", "cost_form": "parts"}


def check_terms(given: dict[str, Any]) -> dict[str, Any]:
    """Those of the keywords that change something."""
    for name, other in _OTHER_CHOICE.items():
        check_names(name, [given.get(name, other)], (PLAIN_TERMS[name], other))
    changed = {name: value for name, value in given.items() if value != PLAIN_TERMS[name]}
    for name in changed.keys() - _OTHER_CHOICE.keys():
        changed[name] = check_number(name, changed[name], 0.001, 1000)
    return changed


def pack_terms(terms: dict[str, Any], s: Scenario) -> Records:
    """The core's `Terms` in a scenario. Raises the reason if they have no meaning there."""
    time = terms.get("decision_time", s.dt)
    if abs((steps := round(time / s.dt)) * s.dt - time) > 1e-9 * time:
        near = sorted({max(s.steps(time) - 1, 1), s.steps(time)})
        raise InputError(
            f"decision_time ({time:g} s) must be a multiple of dt ({s.dt:g} s). Give "
            f"{' or '.join(f'decision_time={k * s.dt:g}' for k in near)}, or another dt."
        )
    if "indicator" in terms and s.lane_change != "chosen":
        raise InputError('indicator is for a lane action, which needs lane_change="chosen".')
    if "reward_form" in terms and s.objective == "fuel":
        raise InputError(
            'reward_form="traffic" knows the empty road\'s cost of energy, and not of fuel. '
            'With objective="fuel", give reward_form="objective".'
        )
    return pack(
        Terms,
        steps=steps,
        max_acceleration=terms.get("max_acceleration", 0.0),
        reward_scale=REWARD_SCALE * ("reward_form" in terms),
        failure_share=FAILURE_SHARE,
        collision_cost=COLLISION_COST * ("cost_form" in terms),
        indicates="indicator" in terms,
    )


class Holding:
    """One decision of each of some vehicles. `decisions` and `totals` are its result.

    The core can take all its steps in one call. Whoever takes them one by one calls `follow` and
    `add` for each, and then `close`. A fleet's vehicle whose trip begins meanwhile has the row −1:
    it holds the action 0 until the next decision, and earns nothing.
    """

    def __init__(self, terms: Records, actions: NDArray, dtype: Any = Decision) -> None:
        count = len(actions)
        padded = np.concatenate([actions, np.zeros((1, *actions.shape[1:]))])
        self.decisions, self.totals = allocate(dtype, count), allocate(Total, count)
        self.arrays = Held(terms, allocate(Hold, count + 1), padded, self.decisions, self.totals)
        self.last_step = Steps(
            np.zeros(actions.shape), allocate(dtype, count), allocate(Score, count)
        )
        self._names: NDArray[np.int64] | None = None

    def rows_of(self, selection: Selection) -> NDArray[np.intp]:
        """For a batch whose rows change. The first selection is that which decided."""
        names = selection.names()
        self._names = names if self._names is None else self._names
        order = np.argsort(self._names)
        rows = order[np.searchsorted(self._names, names, sorter=order).clip(max=len(order) - 1)]
        return np.where(self._names[rows] == names, rows, -1)

    def follow(self, rows: NDArray[np.intp], selection: Selection) -> NDArray[np.float64]:
        """The core's actions for these vehicles' next step."""
        actions = idle_actions(selection.scenario, len(rows))
        params = compile_world(selection.scenario).params
        follow_rows(params, self.arrays, rows, *selection[2:5], actions)
        return actions

    def add(self, rows: NDArray[np.intp], scenario: Scenario, step: Steps) -> None:
        """Take in the step that those vehicles have driven."""
        add_up_rows(compile_world(scenario).params, self.arrays, rows, *step[1:])
        for last, now in zip(self.last_step, step, strict=True):
            whole = f"V{last.itemsize}"  # NumPy is slow to copy field by field
            last.view(whole)[rows[rows >= 0]] = now.view(whole)[rows >= 0]

    def close(self, rows: NDArray[np.intp], scenario: Scenario) -> None:
        """Those whose trips go on must have been followed once more, after their last step."""
        close_rows(compile_world(scenario).params, self.arrays, rows)
