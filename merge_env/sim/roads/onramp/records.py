"""What the on-ramp adds to the core's records."""

from merge_env.sim.records import Count, Record, dtype_of


class OnRamp(Record):
    """`Params.road`."""

    upstream: float  # where the main road starts, a negative x
    lane_start: float  # where the acceleration lane starts
    dead_end: float  # where the centre of a vehicle is when its nose is at the ramp's end
    vehicle_length: float
    human_share: float
    courtesy: float
    sight: float
    hardest_slowing: float  # of any vehicle in this simulator, which is what its humans expect
    change_steps: int
    grace_steps: int
    response_steps: int  # after a change begins, in which the follower's braking is laid to it
    replayed: bool


class Traits(Record):
    """How a human drives. No observation shows them."""

    desired_speed: float
    usual_time_gap: float
    time_gap: float  # shorter for a while after a lane change, its own or the leader's
    acceleration: float
    courteous: bool


class OnRampPlace(Record):
    """`Vehicle.place`. The vehicles of both lanes stand in one order, by position.

    `Vehicle.lane` is the lane that it is in or is moving into. An index is −1 for nobody.
    """

    traits: Traits
    main_ahead: Count  # the index of the nearest vehicle ahead in the main lane
    main_behind: Count
    ramp_ahead: Count  # the same on the ramp, which those who are leaving it are still on
    changing: Count  # steps for which it is still in both lanes
    grace: Count  # steps for which its headway is still excused
    responding: Count  # steps for which its follower's braking is still laid to it


ONRAMP = dtype_of(OnRamp)
