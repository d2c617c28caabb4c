"""The named records that kernels read and write. Units are SI.

Each class declares a NumPy structured dtype; none is instantiated. `allocate(Trip, 8)` makes
an array of eight, and inside a kernel `trips[0].energy` reads a field.
"""

import functools
from typing import Annotated, Any, TypeAlias, get_type_hints

import numpy as np
from numpy.typing import NDArray

Records: TypeAlias = NDArray[Any]
Key: TypeAlias = Annotated[Any, np.uint64]  # names a stream of random numbers
Count: TypeAlias = Annotated[int, np.int32]
Single: TypeAlias = Annotated[float, np.float32]  # for what no step depends on
Choice: TypeAlias = Annotated[int, np.int8]  # one of the constants below

MAIN, RAMP = range(2)
UNFILTERED, PAPER, ROBUST, GUARANTEED = range(4)
NO_RECOVERY, FIXED_RECOVERY, MAXIMISED_RECOVERY = range(3)
DRIVING, MERGED, COLLISION, TIMEOUT = range(4)
NO_REFERENCE, OPEN_LOOP, EXPONENTIAL, RATIO, LINEAR, SPEED_LIMIT = range(6)

CLOSE_TIME, HARD_BRAKING, COMFORTABLE_BRAKING = 3.0, 3.5, 2.0  # s, m/s² and m/s²
OUTCOMES = (None, "merged", "collision", "timeout")


class Record:
    """Base of the declarations."""


@functools.cache
def dtype_of(record: Any, **parts: Any) -> np.dtype[np.void]:
    """The structured dtype that a class declares. `parts` fill its fields of type `Any`, if any."""
    fields: list[tuple[str, Any]] = []
    for name, hint in (get_type_hints(record, include_extras=True) | parts).items():
        if hasattr(hint, "__metadata__"):
            fields.append((name, hint.__metadata__[0]))
        elif hint is not None:
            nested = isinstance(hint, type) and issubclass(hint, Record)
            fields.append((name, dtype_of(hint) if nested else hint))
    return np.dtype(fields, align=True)


def allocate(record: type | np.dtype, *shape: int) -> Records:
    """An array of zeroed records."""
    return np.zeros(shape, record if isinstance(record, np.dtype) else dtype_of(record))


def pack(record: type | np.dtype, /, **fields: Any) -> Records:
    """An array of one record. Every field must be given."""
    packed = allocate(record, 1)
    for name in packed.dtype.names or ():
        packed[name] = fields[name]
    return packed


class Filter(Record):
    """The settings of the safety filter's QP."""

    clf_weight: float
    clf_rate: float
    barrier_gain: float
    barrier_power: float
    recovery_rate: float
    recovery_weight: float
    mode: Choice
    recovery: Choice


class Tracker(Record):
    """How a controller follows its plan: the reference forms and their constants."""

    position_sigma: float
    speed_sigma: float
    position_gain: float
    speed_gain: float
    clf_weight: float
    clf_rate: float
    control_form: Choice
    speed_form: Choice


class Params(Record):
    """A scenario as the kernels see it. `world.py` derives what `Scenario` does not state."""

    length: float
    trip_length: float
    merge_point: float  # from here on a vehicle owes its predecessor the headway
    road_end: float  # a vehicle is in view until here
    dt: float
    v_min: float
    v_max: float
    u_min: float
    u_max: float
    reaction_time: float
    min_gap: float
    position_noise: float
    accel_noise: float
    rolling_drag: float  # the resistance k0 + k1·v + k2·v², per unit of mass
    viscous_drag: float
    air_drag: float
    own_braking: float  # b: the least that full braking gives
    others_braking: float  # B: the hardest that another vehicle can slow down
    clearance: float  # what the guard adds to min_gap, against rounding
    buffer: float  # what the guaranteed mode's rows add to the required gap
    fastest_clf_rate: float  # 1/dt; a control held over a step overshoots a faster one
    beta: float
    time_cost: float  # per second
    effort_weight: float
    failure_cost: float
    unused_time_cost: float  # what a collision also costs for each second that the trip had left
    speed_scale: float
    time_scale: float
    arrival_interval: float  # the mean, both lanes together
    ramp_share: float
    ego_ramp_share: float
    slowest_entry: float
    fastest_entry: float
    capacity: int  # vehicles that the road's length could hold, as a hand-set scene may ask
    most_vehicles: int  # on the road at once; further arrivals wait upstream
    max_steps: int
    warmup_steps: int
    episode_spacing: int  # steps of the stream between the starts of successive episodes
    patience: int  # steps without an entry after which waiting traffic counts as gridlocked
    ego_candidates: int  # rows of a replay that may be the ego
    road: Any  # what only this kind of road needs
    sensing: Any  # `Exact`, or how imperfect it is
    steering: Any  # `Automatic` or `Chosen`
    traffic_filter: Filter
    traffic_tracker: Tracker
    worst_case_noise: bool
    fuel_objective: bool
    followers_matter: bool  # whether a vehicle that enters after the ego can affect it
    vehicle_size: Any  # a byte for every 64 of a `Vehicle`: code is compiled by this record's type


class Plan(Record):
    """u(t) = first_control until arc_time, then falling linearly to 0 at duration."""

    entry_speed: float
    first_control: float
    arc_time: float
    duration: float


class Trip(Record):
    """What is measured of one vehicle, summed as it drives."""

    objective: float
    travel_time: float
    energy: float  # ∫u²/2
    fuel: float  # mL
    control_change: float  # Σ|Δu|
    entry_delay: float
    gap_violation: float  # the deepest, m
    speed_violation: float  # the deepest, m/s
    imposed_braking: float  # the hardest, m/s²
    closing: Single  # the highest inverse of the time to collision with a leader, 1/s
    correction: Single  # Σ|applied − proposed| of the filter, m/s²
    finish_time: float  # on the road's clock; until the trip ends, when it began
    delay: Single  # s lost against its desired speed, once the trip has ended
    disturbance: Single  # m/s that its followers lost beyond comfortable braking
    steps: Count
    violations: Count  # steps
    interventions: Count
    infeasible_steps: Count
    excused_steps: Count
    cut_ins: Count
    close_steps: Count  # with a time to collision below `CLOSE_TIME`
    hard_steps: Count  # with more than `HARD_BRAKING`
    breaches: Count  # steps in which another simulator's drivers broke the promise's assumptions
    reflexes: Count  # steps in which a careful human's reflex overruled its decision
    lane_changes: Count
    held_back: Count  # gaps that it liked, but which left no room to stop
    at_fault: bool  # in its collision
    stopped: bool  # on the ramp
    human: bool
    lane: Choice
    outcome: Choice


class Vehicle(Record):
    """One vehicle on the road. Of one that is not scored, a step reads nothing before `HOT`.

    On the freeway the rest fills three lines of the processor's cache, and the whole six.
    """

    number: Count  # its place in the order of arrival
    id: Count  # consecutive in the order of entry
    origin: float  # where its plan starts
    plan: Plan
    key: Key
    trip: Trip
    x: float
    v: float
    u: float  # the control of the last step
    last_x: float
    last_v: float
    age: Count  # steps since its trip began
    lane: Choice
    driven: bool  # by the policy; otherwise by the baseline
    watched: bool  # its trip is to be scored
    wary: bool  # those ahead may pass each other, so its guard looks beyond its neighbours
    command: float  # its filtered control for the coming step
    place: Any  # what only this kind of road knows of it
    senses: Any  # only with imperfect information: what is known of it, and its actuator's state


HOT = 48 + dtype_of(Trip).itemsize  # bytes into a `Vehicle`: the last word of its trip


class Arrival(Record):
    """A vehicle upstream of the entry."""

    time: float
    speed: float
    key: Key
    number: int
    lane: Choice


class ReplayRow(Record):
    """One row of a replay."""

    time: float
    speed: float
    lane: Choice
    ego_row: Count  # the k-th row that may be the ego stands in row k


class Score(Record):
    """What one step of one vehicle earned."""

    reward: float
    reward_time: float
    reward_effort: float
    reward_failure: float
    cost: float
    disturbance: float
    outcome: Choice
    excused: bool  # the headway is short, but only within a grace or a debt


class Road(Record):
    """One road's clock and entry. Its vehicles are the first `count` of an array, front first."""

    step: int
    count: int
    next_id: int
    ego_index: int  # -1 before the ego's trip, and in a fleet
    key: Key
    arrival_limit: int  # arrivals from this number on never come
    last_entry: int  # the step at which a vehicle last entered, or nobody was waiting
    episode: int
    fleet: bool
    main: Arrival  # the first in line at each entry
    ramp: Arrival
    ego: Arrival
    unclaimed: Score  # for the vehicles that are scored, but not driven


class Decision(Record):
    """What the filter made of one action."""

    proposed_action: float
    applied_action: float
    headway: float  # the barriers' values; infinite without the other vehicle
    merge: float
    speed: float
    intervened: bool
    infeasible: bool
    in_safe_set: bool
    proposed_lane: float  # this and the rest only with a chosen lane change
    applied_lane: float
    refused: bool
    may_left: bool
    may_right: bool


class Agent(Record):
    """Which vehicle of a fleet a row of a batch stands for."""

    road: int
    id: int


class Placement(Record):
    """A vehicle of a hand-set scene."""

    x: float
    v: float
    lane: Choice
    is_ego: bool
    human: Choice  # 1 or 0; −1 leaves it to `human_share`


class StateRow(Record):
    """The filter's input; see `merge_env.State`."""

    x: float
    v: float
    leader_x: float
    leader_v: float
    leader_u: float
    predecessor_x: float
    predecessor_v: float
    predecessor_u: float
    reference_speed: float
    grace: float
    dead_end: float
    dead_end_time: float
    debt: float
    may_left: float  # as in `Openings`
    may_right: float
    leader_age: float
    leader_surplus: float
    predecessor_age: float
    predecessor_surplus: float
    outlook: Annotated[Any, (np.float64, 5)]
    actuator: Any
    guard_bound: float  # an env may know more of the road than a `State` says
    guard_safe: bool
