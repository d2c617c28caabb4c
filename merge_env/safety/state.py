"""The filter's input."""

import math
from collections import namedtuple
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from merge_env.checks import check_observations
from merge_env.errors import InputError, check_names
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.calls.states import guard_states, read_states
from merge_env.sim.records import Records, allocate
from merge_env.sim.steering import BLOCKED
from merge_env.sim.world import compile_world

_Vehicles = namedtuple(
    "_Vehicles",
    "x v leader_x leader_v leader_u predecessor_x predecessor_v predecessor_u reference_speed",
)

# What only some scenarios need, with the defaults. These are keywords, and no part of the tuple.
_ONRAMP = {"dead_end": math.inf, "dead_end_time": math.inf, "grace": 0.0}
_CHOSEN = {"debt": 0.0, "may_left": BLOCKED, "may_right": BLOCKED}
_MESSAGES = ("leader_age", "leader_surplus", "predecessor_age", "predecessor_surplus")
_ACTUATOR = ("acceleration", "waiting")


class State(_Vehicles):
    """One vehicle and the two that it answers to, in SI units. Fields are numbers or arrays.

    Positions count from the entry, and a vehicle that is not there has an infinite one. The
    leader is ahead in the same lane. The predecessor is next ahead in the queue, or the old leader
    during a lane change; leave it out when it is the leader. `*_u` is a vehicle's last control,
    used only with `reaction_time=0`. `reference_speed` is what the CLF row tracks, needed only with
    `clf_weight` above 0.

    The on-ramp needs the keyword `dead_end`: the x that the vehicle must not pass, infinite on the
    main road. `dead_end_time` is what is left of a lane change, and `grace` of a cut-in's excuse.
    The freeway has `debt`, in m, in place of `grace`. There `may_left` and `may_right` say whether
    a request would be granted: 1 if so, 0 if the lane is blocked, and −1 if there is none.
    `merge_env.may_change` gives them. Without them every request is refused.

    Under imperfect information all are as measured, and the others' are their last messages. It
    needs the keywords `leader_age` and `predecessor_age` of those messages, with a lag the
    actuator's present `acceleration`, and with a delay the commands that are `waiting`: one for
    each step of the delay, oldest first, along the last axis. `leader_surplus` and
    `predecessor_surplus` are optional; see docs/explanation/imperfect.md.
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
        check_names(
            "State field", extras, (*cls._fields, *_ONRAMP, *_CHOSEN, *_MESSAGES, *_ACTUATOR)
        )
        others = leader_x, leader_v, leader_u, predecessor_x, predecessor_v, predecessor_u
        state = super().__new__(cls, x, v, *others, reference_speed)
        vars(state).update(extras)
        return state

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(_all_fields(self) | changes))

    def __repr__(self) -> str:
        fields = _all_fields(self)
        return f"State({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    @classmethod
    def from_observation(cls, observation: ArrayLike, scenario: ScenarioLike = None) -> "State":
        """The state behind one observation or a batch of them."""
        built = make_scenario(scenario)
        return as_state(state_rows(observation, built), built)


def _all_fields(state: State) -> dict[str, Any]:
    """The tuple's, and the keywords."""
    return state._asdict() | vars(state)


def split_states(batch: State) -> list[State]:
    """A `State` for each row of a batch."""
    fields = _all_fields(batch)
    rows = zip(*fields.values(), strict=True)
    return [State(**dict(zip(fields, row, strict=True))) for row in rows]


def _keywords(scenario: Scenario) -> tuple[str, ...]:
    road: tuple[str, ...] = () if describe(scenario).keeps_order else (*_ONRAMP,)
    if scenario.lane_change == "chosen":
        road = ("dead_end", "dead_end_time", *_CHOSEN)
    return (*road, *_MESSAGES, *_ACTUATOR) if scenario.imperfect else road


def as_state(rows: Any, scenario: Scenario) -> State:
    """`StateRow`s, or one of them, as a `State`."""
    names = [name for name in (*State._fields, *_keywords(scenario)) if name not in _ACTUATOR]
    single = isinstance(rows, np.void)
    fields = {name: rows[name].item() if single else rows[name][()] for name in names}
    if scenario.imperfect:
        actions = rows["actuator"][..., : 1 + scenario.steps(scenario.actuation_delay)]
        u = actions * np.where(actions >= 0, scenario.u_max, -scenario.u_min)
        fields |= {"acceleration": u[..., 0][()], "waiting": u[..., 1:]}
    return State(**fields)


def state_rows(state: State | ArrayLike, scenario: Scenario) -> Records:
    """A `State` or observations as `StateRow`s, in the batch's shape."""
    world = compile_world(scenario)
    if not isinstance(state, State):
        batch = check_observations(state, scenario)
        rows = allocate(world.state, len(batch))
        read_states(world.params, batch, rows)
        if scenario.imperfect:
            actions = batch[:, world.columns.index("acceleration") :]
            rows["actuator"][:, : actions.shape[1]] = actions
        return rows.reshape(np.shape(state)[:-1])
    fields = _all_fields(state)
    if state.reference_speed is None:
        fields["reference_speed"] = state.v
    try:
        columns = {name: np.asarray(field, np.float64) for name, field in fields.items()}
        shapes = (c.shape[:-1] if name == "waiting" else c.shape for name, c in columns.items())
        rows = allocate(world.state, *np.broadcast_shapes(*shapes))
    except (TypeError, ValueError) as error:
        raise InputError("A State's fields must be numbers, or arrays of one shape.") from error
    for name, column in columns.items():
        _check_column(name, column)
    _check_keywords(columns, scenario)
    for name, values in (_ONRAMP | _CHOSEN | columns).items():
        if name not in _ACTUATOR:
            rows[name] = values
    if scenario.imperfect:
        waiting = columns.get("waiting", np.zeros(0))
        rows["actuator"][..., 0] = scenario.action(columns.get("acceleration", 0.0))
        rows["actuator"][..., 1 : 1 + waiting.shape[-1]] = scenario.action(waiting)
    guard_states(world.params, rows.reshape(-1))
    return rows


def _check_keywords(columns: dict[str, Any], s: Scenario) -> None:
    """A keyword that is left out, or would be ignored, could make an action unsafe."""
    for name in columns.keys() - {*State._fields, *_keywords(s)}:
        raise InputError(f"State.{name} has no meaning in this scenario. Pass the right scenario=.")
    late, steps = s.message_delay > 0 or s.message_loss > 0, s.steps(s.actuation_delay)
    needed = {
        "dead_end": not describe(s).keeps_order,
        "leader_age": late and np.isfinite(columns["leader_x"]).any(),
        "predecessor_age": late and np.isfinite(columns["predecessor_x"]).any(),
        "acceleration": s.actuation_lag > 0,
        "waiting": steps > 0,
    }
    for name in (name for name in needed if needed[name] and name not in columns):
        raise InputError(f"This scenario needs State(..., {name}=...).")
    if "waiting" in columns and columns["waiting"].shape[-1:] != (steps,):
        raise InputError(
            f"State.waiting must list {steps} commands, one for each step of actuation_delay, "
            f"got shape {columns['waiting'].shape}."
        )
    for name in columns.keys() & _ACTUATOR:
        if np.abs(s.action(columns[name])).max(initial=0) > 1 + 1e-6:
            raise InputError(f"State.{name} must be between u_min and u_max, in m/s².")


def _check_column(name: str, column: Any) -> None:
    low, high = column.min(initial=0.0), column.max(initial=0.0)  # either is NaN if any value is
    if not (
        low > -math.inf and (high < math.inf or name.endswith(("_x", "dead_end", "dead_end_time")))
    ):
        raise InputError(f"State.{name} must be a finite number.")
    if name.startswith("may_") and not np.isin(column, (-1, 0, 1)).all():
        raise InputError(f"State.{name} must be 1 (free), 0 (blocked) or -1 (no lane).")
    if low < 0 and name.endswith("v"):
        raise InputError(f"State.{name} is a speed, and must be at least 0.")
    if low < 0 and name.endswith(("grace", "debt", "time", "age", "surplus")):
        raise InputError(f"State.{name} must be at least 0.")
