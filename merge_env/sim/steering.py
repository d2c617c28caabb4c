"""Who decides a lane change. The record in `p.steering` chooses whose version a kernel calls.

With `Automatic` an action is one number, and the road changes lanes by its own rule, if at all.
With `Chosen` an action is two numbers. Those versions are in `roads/freeway/chosen/`.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.sim.compiler import chosen_by, implements, kernel
from merge_env.sim.records import Decision, Params, Record, Records, Road, Vehicle, dtype_of

LEFT, RIGHT = -1, 1  # what a change adds to the lane's number
ASKS, INDICATES = 1 / 3, 0.3  # the size of a lane action above which it does so
INDICATOR = 0.32  # the lane action that takes the place of a refused request
NO_LANE, BLOCKED, FREE = -1.0, 0.0, 1.0


class Automatic(Record):
    """`Params.steering` without a lane action."""

    automatic: bool


class Chosen(Record):
    """`Params.steering` with one."""

    repayment: float  # c, in m/s
    slack: float  # m by which a debt may exceed the least that fits, so that it is repaid smoothly
    least_time_gap: float  # s, to a new leader
    credit_steps: int  # without debt, before a change between main lanes may borrow again


AUTOMATIC, CHOSEN = dtype_of(Automatic), dtype_of(Chosen)


class Openings(NamedTuple):
    """What a request for each side would meet: `NO_LANE`, `BLOCKED` or `FREE`."""

    left: float
    right: float


@chosen_by("steering")
def chooses(p: Params) -> bool:
    """A constant, so the other branch of a test on it is not run in a step."""
    raise NotImplementedError


@chosen_by("steering")
def parts_of(action: Any, p: Params) -> tuple[float, float]:
    """The acceleration's and the lane's part of one vehicle's action."""
    raise NotImplementedError


@chosen_by("steering")
def put_action(actions: NDArray, row: int, throttle: float, lane: float, p: Params) -> None:
    """The reverse of `parts_of`."""
    raise NotImplementedError


@chosen_by("steering")
def openings_of(vehicles: Records, i: int, p: Params) -> Openings:
    """Which of vehicle i's requests the filter would grant."""
    raise NotImplementedError


@chosen_by("steering")
def read_openings(row: NDArray, p: Params) -> Openings:
    """The same from an observation."""
    raise NotImplementedError


@chosen_by("steering")
def steer(vehicle: Vehicle, lane_action: float, p: Params) -> None:
    """Set a vehicle's indicator, and note whether it is to begin a change in this step."""
    raise NotImplementedError


@chosen_by("steering")
def begin_changes(road: Road, vehicles: Records, p: Params) -> bool:
    """Begin the changes that `steer` has noted. Returns whether there was one."""
    raise NotImplementedError


@chosen_by("steering")
def unpaid_time(vehicle: Vehicle, p: Params) -> float:
    """The seconds that a vehicle has gained by the headway that it still owes."""
    raise NotImplementedError


@kernel
def decide_lane(decision: Decision, action: float, openings: Openings) -> None:
    """Grant or refuse a request. A refused one stays as the indicator."""
    action = min(max(action, -1.0), 1.0)
    opening = openings.left if action < 0 else openings.right
    decision.proposed_lane = decision.applied_lane = action
    decision.refused = abs(action) > ASKS and opening != FREE
    if decision.refused and opening == BLOCKED:  # the road itself ignores a request for no lane
        decision.applied_lane = math.copysign(INDICATOR, action)
    decision.may_left, decision.may_right = openings.left == FREE, openings.right == FREE


_AUTOMATIC_VERSIONS: dict[Any, Any] = {
    chooses: lambda p: False,
    parts_of: lambda action, p: (action, 0.0),
    openings_of: lambda vehicles, i, p: Openings(NO_LANE, NO_LANE),
    read_openings: lambda row, p: Openings(NO_LANE, NO_LANE),
    steer: lambda vehicle, lane_action, p: None,
    begin_changes: lambda road, vehicles, p: False,
    unpaid_time: lambda vehicle, p: 0.0,
}
for _declaration, _version in _AUTOMATIC_VERSIONS.items():
    implements(_declaration, AUTOMATIC)(_version)
implements(chooses, CHOSEN)(lambda p: True)
implements(parts_of, CHOSEN)(lambda action, p: (action[0], action[1]))


@implements(put_action, AUTOMATIC)
def _put_throttle(actions: NDArray, row: int, throttle: float, lane: float, p: Params) -> None:
    actions[row] = throttle


@implements(put_action, CHOSEN)
def _put_both(actions: NDArray, row: int, throttle: float, lane: float, p: Params) -> None:
    actions[row, 0], actions[row, 1] = throttle, lane
