"""What differs between roads outside the compiled core. Ask `describe(scenario)`, not its name."""

from dataclasses import dataclass, replace

from merge_env.scenario.fields import Scenario


@dataclass(frozen=True, kw_only=True)
class Description:
    """The keys, columns and metrics are those that a road adds to the ones that all roads have."""

    preset: str  # other packages keep what they know of a road under this name
    env_id: str  # with the filter
    # Whether vehicles pass the merge point in the order of their entry, so that those behind
    # change nothing. If not, they look for a gap and change lanes, among human drivers.
    keeps_order: bool
    # Whether it may have several main lanes, trucks, or lane changes that a policy asks for.
    is_freeway: bool = False

    vehicle_columns: tuple[tuple[str, str], ...] = ()  # of `env.vehicles`, with their types
    snapshot_fields: tuple[str, ...] = ()  # the ego's, in a recording's CSV
    score_keys: tuple[str, ...] = ()  # of `info`, at each step
    trip_keys: tuple[str, ...] = ()  # of `info`, at the last step
    metrics: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()  # of driver, whose objectives a fleet's tables give apart


QUEUE = Description(preset="default", env_id="SafeMerge-v0", keeps_order=True)

ONRAMP = Description(
    preset="onramp",
    env_id="SafeOnRamp-v0",
    keeps_order=False,
    vehicle_columns=(("human", "?"), ("changing", "f8")),
    snapshot_fields=("margin_ahead", "margin_behind", "grace"),
    score_keys=("excused",),
    trip_keys=("imposed_braking", "stopped", "cut_ins"),
    metrics=("imposed_braking", "stop_rate", "cut_ins", "excused_rate", "breach_rate"),
    kinds=("automated", "human"),
)

# The on-ramp with more lanes or with trucks, on which automated cars still change by the rule.
WIDE_ONRAMP = replace(
    ONRAMP,
    is_freeway=True,
    vehicle_columns=(
        *ONRAMP.vehicle_columns,
        *(("from_lane", "i8"), ("length", "f8"), ("signal", "i8"), ("debt", "f8")),
    ),
)

FREEWAY = replace(
    WIDE_ONRAMP,
    preset="freeway",
    env_id="SafeFreewayMerge-v0",
    snapshot_fields=(
        *ONRAMP.snapshot_fields,
        *("proposed_lane", "applied_lane", "refused", "may_left", "may_right"),
    ),
    trip_keys=(*ONRAMP.trip_keys, "at_fault", "lane_changes"),
)

DESCRIPTIONS = {"queue": QUEUE, "onramp": ONRAMP, "freeway": FREEWAY}


def describe(scenario: Scenario) -> Description:
    if scenario.lane_change == "chosen":
        return FREEWAY
    if scenario.main_lanes > 1 or scenario.drivers.truck_share:
        return WIDE_ONRAMP
    return DESCRIPTIONS[scenario.road]
