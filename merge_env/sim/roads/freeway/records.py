"""What the on-ramp adds to the core's records."""

from typing import Annotated, Any, TypeAlias

import numpy as np

from merge_env.limits import MAX_MAIN_LANES
from merge_env.sim.records import Choice, Count, Record, Single, dtype_of

LANES = MAX_MAIN_LANES + 1
LEFTMOST = 1 - MAX_MAIN_LANES  # the lane that has the first of a vehicle's links
TOLD = 2  # added to the side that a user's driver model asks for, so that 0 means no such model

Index: TypeAlias = Annotated[int, np.int16]  # of a vehicle on the road; −1 for nobody
Brief: TypeAlias = Annotated[int, np.int16]  # steps, for a time of at most 25 s
Links: TypeAlias = Annotated[Any, (np.int16, LANES)]


class Spread(Record):
    """A trait is low + (high − low)·U^skew for a uniform U."""

    low: float
    high: float
    skew: float


class Habits(Record):
    """A `merge_env.Drivers`, which explains the fields."""

    desired_speed: Spread
    time_gap: Spread
    acceleration: Spread
    merge_start: Spread
    truck_speed: Spread
    standstill_gap: float
    comfortable_braking: float
    coolness: float
    keeping_up: float
    matched_speed: float
    merging_acceleration: float
    accepted_gap: float
    accepted_braking: float
    relaxation_rate: float
    late_braking: float
    run_up: float  # at most half of the acceleration lane, so that a driver waits beside the road
    yielded_distance: float
    yielded_time: float
    politeness: float
    change_threshold: float
    keep_right: float
    truck_share: float
    truck_length: float
    truck_acceleration: float
    careless_share: float
    careless_gap: float
    careless_braking: float
    careless_braking_chance: float  # at each decision
    decision_steps: int
    careless_steps: int
    published_blend: bool
    picks_gaps: bool


class OnRamp(Record):
    """`Params.road`."""

    upstream: float  # where the main road starts, a negative x
    lane_start: float  # where the acceleration lane starts
    dead_end: float  # where the centre of a car is when its nose is at the ramp's end
    vehicle_length: float
    human_share: float
    courtesy: float
    sight: float
    hardest_slowing: float  # of any vehicle in this simulator, which is what its humans expect
    response_time: float  # s that an automated vehicle's change leaves its new follower
    opening_speed: float  # m/s by which that follower must expect it to slow, to repay its debt
    time_gap_behind: float  # s that it leaves that follower at least; 0 tests its comfort instead
    dead_time: float  # s, and
    hidden_speed: float  # m/s, that an automated vehicle's slow brakes can add to a stop
    main_lanes: int
    change_steps: int
    grace_steps: int
    response_steps: int  # after a change begins, in which the follower's braking is laid to it
    look_steps: int  # between a driver's looks for a better lane
    drivers: Habits
    replayed: bool
    keeps_trucks: bool  # only cars are automated
    human_ego: bool  # one of the road's own drivers takes the ego's seat


class Traits(Record):
    """How a human drives. No observation shows them."""

    desired_speed: float
    usual_time_gap: float
    time_gap: float  # shorter for a while after a lane change, its own or the leader's
    acceleration: float
    merge_start: Single
    courteous: bool
    careless: bool
    truck: bool


class OnRampPlace(Record):
    """`Vehicle.place`. The vehicles of all lanes stand in one order, by position.

    `Vehicle.lane` is the lane that it is in or is moving into. During a change it is in both.
    """

    traits: Traits
    length: float
    intent: float  # the acceleration that a human has decided on
    debt: float  # m of headway that its leaders are not yet owed
    grace: Count  # steps for which its headway is still excused
    wait: Count  # steps until a human's next decision
    creditor: Count  # the ids of the leaders for which the debt was last reviewed
    old_creditor: Count
    changing: Brief  # steps for which it is still in both lanes
    responding: Brief  # steps for which its follower's braking is still laid to it
    look: Brief  # steps until it next looks for a better lane
    credit_wait: Brief  # steps until an automated vehicle may borrow again
    ahead: Links  # the nearest vehicle ahead in each lane, from the leftmost
    behind: Links
    leader: Index
    old_leader: Index  # in the lane that it is leaving, if that is another vehicle
    from_lane: Choice  # the lane that it is leaving; otherwise its lane
    signal: Choice  # its indicator: `LEFT`, `RIGHT` or 0
    going: bool  # it is to begin a change to that side in this step
    told: Choice  # `TOLD` + a side. `Vehicle.command` then has that model's control, or NaN
    wronged: bool  # this and the next three are the judge's; see blame.py
    negligent: bool
    lax: bool
    cut_off: bool


ONRAMP = dtype_of(OnRamp)
