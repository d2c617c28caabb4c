"""The filter's input."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from merge_env.checks import check_observations
from merge_env.errors import InputError
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.sim.entry.states import guard_states, read_states
from merge_env.sim.records import Records, StateRow, allocate
from merge_env.sim.world import compile_world


class State(NamedTuple):
    """One vehicle and the two that it answers to, in SI units. Fields are numbers or arrays.

    Positions count from the entry, and a vehicle that is not there has an infinite one. The
    leader is ahead in the same lane. The predecessor is next ahead in the queue; leave it out
    when it is the leader. `*_u` is a vehicle's last control, used only with `reaction_time=0`.
    `reference_speed` is what the CLF row tracks, needed only with `clf_weight` above 0.
    """

    x: Any
    v: Any
    leader_x: Any = math.inf
    leader_v: Any = 0.0
    leader_u: Any = 0.0
    predecessor_x: Any = math.inf
    predecessor_v: Any = 0.0
    predecessor_u: Any = 0.0
    reference_speed: Any = None

    @classmethod
    def from_observation(cls, observation: ArrayLike, scenario: ScenarioLike = None) -> "State":
        """The state behind one observation or a batch of them."""
        return as_state(state_rows(observation, make_scenario(scenario)))


def as_state(rows: Any) -> State:
    """`StateRow`s, or one of them, as a `State`."""
    if isinstance(rows, np.void):
        return State(*rows.item()[: len(State._fields)])
    return State(*(rows[name][()] for name in State._fields))


def state_rows(state: State | ArrayLike, scenario: Scenario) -> Records:
    """A `State` or observations as `StateRow`s, in the batch's shape."""
    if not isinstance(state, State):
        batch = check_observations(state, scenario)
        rows = allocate(StateRow, len(batch))
        read_states(compile_world(scenario).params, batch, rows)
        return rows.reshape(np.shape(state)[:-1])
    if state.reference_speed is None:
        state = state._replace(reference_speed=state.v)
    try:
        columns = [np.asarray(field, np.float64) for field in state]
        rows = allocate(StateRow, *np.broadcast(*columns).shape)
    except (TypeError, ValueError) as error:
        raise InputError("A State's fields must be numbers, or arrays of one shape.") from error
    for name, column in zip(State._fields, columns, strict=True):
        _check_column(name, column)
        rows[name] = column
    guard_states(compile_world(scenario).params, rows.reshape(-1))
    return rows


def _check_column(name: str, column: Any) -> None:
    low, high = column.min(initial=0.0), column.max(initial=0.0)  # either is NaN if any value is
    if not (low > -math.inf and (high < math.inf or name.endswith("_x"))):
        raise InputError(f"State.{name} must be a finite number.")
    if low < 0 and name.endswith("v"):
        raise InputError(f"State.{name} is a speed, and must be at least 0.")
