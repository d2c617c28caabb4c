"""The filter's input."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from merge_env.checks import check_observations
from merge_env.errors import InputError, check_names
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.sim.entry.states import guard_states, read_states
from merge_env.sim.records import Records, StateRow, allocate
from merge_env.sim.world import compile_world


class _Vehicles(NamedTuple):
    x: Any
    v: Any
    leader_x: Any = math.inf
    leader_v: Any = 0.0
    leader_u: Any = 0.0
    predecessor_x: Any = math.inf
    predecessor_v: Any = 0.0
    predecessor_u: Any = 0.0
    reference_speed: Any = None


# What only some scenarios need, with the defaults. These are keywords, and no part of the tuple.
_EXTRAS = {"dead_end": math.inf, "dead_end_time": math.inf, "grace": 0.0}


class State(_Vehicles):
    """One vehicle and the two that it answers to, in SI units. Fields are numbers or arrays.

    Positions count from the entry, and a vehicle that is not there has an infinite one. The
    leader is ahead in the same lane. The predecessor is next ahead in the queue, or the old leader
    during a lane change; leave it out when it is the leader. `*_u` is a vehicle's last control,
    used only with `reaction_time=0`. `reference_speed` is what the CLF row tracks, needed only with
    `clf_weight` above 0.

    The on-ramp needs the keyword `dead_end`: the x that the vehicle must not pass, infinite on the
    main road. `dead_end_time` is what is left of a lane change, and `grace` of a cut-in's excuse.
    """

    def __new__(
        cls,
        x: Any,
        v: Any,
        leader_x: Any = math.inf,
        leader_v: Any = 0.0,
        leader_u: Any = 0.0,
        predecessor_x: Any = math.inf,
        predecessor_v: Any = 0.0,
        predecessor_u: Any = 0.0,
        reference_speed: Any = None,
        **extras: Any,
    ) -> Self:
        check_names("State field", extras, (*cls._fields, *_EXTRAS))
        others = leader_x, leader_v, leader_u, predecessor_x, predecessor_v, predecessor_u
        state = super().__new__(cls, x, v, *others, reference_speed)
        vars(state).update(extras)
        return state

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(self._asdict() | vars(self) | changes))

    def __repr__(self) -> str:
        fields = self._asdict() | vars(self)
        return f"State({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    @classmethod
    def from_observation(cls, observation: ArrayLike, scenario: ScenarioLike = None) -> "State":
        """The state behind one observation or a batch of them."""
        built = make_scenario(scenario)
        return as_state(state_rows(observation, built), built)


def _needs(scenario: Scenario) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The keywords that a scenario takes, and those of them that it cannot do without."""
    return (tuple(_EXTRAS), ("dead_end",)) if scenario.road == "onramp" else ((), ())


def as_state(rows: Any, scenario: Scenario) -> State:
    """`StateRow`s, or one of them, as a `State`."""
    names = (*State._fields, *_needs(scenario)[0])
    if isinstance(rows, np.void):
        return State(**{name: rows[name].tolist() for name in names})
    return State(**{name: rows[name][()] for name in names})


def state_rows(state: State | ArrayLike, scenario: Scenario) -> Records:
    """A `State` or observations as `StateRow`s, in the batch's shape."""
    params = compile_world(scenario).params
    if not isinstance(state, State):
        batch = check_observations(state, scenario)
        rows = allocate(StateRow, len(batch))
        read_states(params, batch, rows)
        return rows.reshape(np.shape(state)[:-1])
    taken, required = _needs(scenario)
    for name in set(vars(state)) - set(taken):
        raise InputError(f"State.{name} has no meaning in this scenario. Pass the right scenario=.")
    for name in set(required) - set(vars(state)):
        raise InputError(f"This scenario needs State(..., {name}=...).")
    fields = state._asdict() | vars(state)
    if state.reference_speed is None:
        fields["reference_speed"] = state.v
    try:
        columns = {name: np.asarray(field, np.float64) for name, field in fields.items()}
        rows = allocate(StateRow, *np.broadcast(*columns.values()).shape)
    except (TypeError, ValueError) as error:
        raise InputError("A State's fields must be numbers, or arrays of one shape.") from error
    for name, column in columns.items():
        _check_column(name, column)
    for name, values in (_EXTRAS | columns).items():
        rows[name] = values
    guard_states(params, rows.reshape(-1))
    return rows


def _check_column(name: str, column: Any) -> None:
    low, high = column.min(initial=0.0), column.max(initial=0.0)  # either is NaN if any value is
    if not (
        low > -math.inf and (high < math.inf or name.endswith(("_x", "dead_end", "dead_end_time")))
    ):
        raise InputError(f"State.{name} must be a finite number.")
    if low < 0 and name.endswith("v"):
        raise InputError(f"State.{name} is a speed, and must be at least 0.")
    if low < 0 and name.endswith(("grace", "time")):
        raise InputError(f"State.{name} is a time, and must be at least 0.")
