"""Figures of real traffic, and how near to them some trajectories come."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from merge_env.readers.trajectories.table import Floats, Trajectories
from merge_env.traffic import driving, flow

Samples: TypeAlias = dict[str, Floats]

INTERVAL = 0.2  # s between the frames that are measured

_ANALYSIS = "as measured in one unreviewed analysis, github.com/ErikFrankling/cars"
SOURCES = {
    "exiD": f"4,088 merges, and the free speeds at a limit of 100 km/h, in exiD (Moers et al., "
    f"2022), {_ANALYSIS}",
    "highD": f"12,245 spells of steady following in highD (Krajewski et al., 2018), {_ANALYSIS}",
    "NGSIM": "403 car-following events from the US Federal Highway Administration's NGSIM, as "
    "selected in github.com/MeixinZhu/Velocity_control",
    "usual": "a usual range in traffic engineering, not taken from one data set",
}
QUANTITIES = {
    "time_gap_ahead": "time gap ahead at a merge (s)",
    "time_gap_behind": "time gap behind at a merge (s)",
    "lane_used": "share of the acceleration lane used",
    "speed": "speed at a merge (m/s)",
    "duration": "duration of a merge (s)",
    "steady_time_gap": "time gap in steady following (s)",
    "free_speed": "desired speed (m/s)",
    "stopped": "mergers that stop (%)",
    "queue_time_gap": "time gap in a queue at 8 m/s (s)",
    "capacity": "flow before a breakdown (veh/h per lane)",
    "capacity_drop": "drop to the flow out of the jam (%)",
    "wave_speed": "speed of jam waves upstream (km/h)",
}


class Target(NamedTuple):
    """A real figure, and the range within which traffic is said to match it."""

    quantity: str
    statistic: int | str  # a percentile, "mean" or "sd"
    real: float  # NaN where only the range is known
    low: float
    high: float
    source: str


class Match(NamedTuple):
    """A target beside what was measured, which is NaN if there was nothing to measure."""

    target: Target
    value: float
    samples: int

    @property
    def met(self) -> bool:
        return self.target.low <= self.value <= self.target.high


def _near(
    quantity: str, source: str, real: dict[int, float], share: float = 0.0, least: float = 0.0
) -> list[Target]:
    """Percentiles to be met within a share of their value, or within `least` if that is more."""
    slack = {percentile: max(share * value, least) for percentile, value in real.items()}
    return [Target(quantity, p, x, x - slack[p], x + slack[p], source) for p, x in real.items()]


TARGETS = (
    *_near("time_gap_ahead", "exiD", {5: 0.39, 25: 0.89, 50: 1.66, 75: 3.28}, 0.25, 0.2),
    *_near("time_gap_behind", "exiD", {5: 0.45, 25: 0.93, 50: 1.81, 75: 3.40}, 0.25, 0.2),
    *_near("lane_used", "exiD", {25: 0.37, 50: 0.49, 75: 0.65}, least=0.12),
    *_near("speed", "exiD", {5: 18.5, 50: 23.6}, least=3.0),
    Target("duration", 50, 5.4, 4.0, 6.0, "exiD"),
    *_near("steady_time_gap", "highD", {5: 0.47, 50: 0.98, 95: 2.22}, least=0.25),
    Target("free_speed", "sd", 3.5, 2.8, 4.2, "exiD"),
    Target("stopped", "mean", math.nan, 0.0, 1.0, "usual"),
    *_near("queue_time_gap", "NGSIM", {5: 0.83, 25: 1.17, 50: 1.50, 75: 1.93}, 0.25),
    Target("capacity", "mean", math.nan, 2000.0, 2400.0, "usual"),
    Target("capacity_drop", "mean", math.nan, 3.0, 15.0, "usual"),
    Target("wave_speed", "mean", math.nan, 12.0, 24.0, "usual"),
)


def free_flow_samples(t: Trajectories) -> Samples:
    """The quantities whose real figures come from flowing traffic."""
    t = t.thinned(INTERVAL)
    merges = driving.merges(t)._asdict()
    return {name: merges[name] for name in QUANTITIES if name in merges} | {
        "steady_time_gap": driving.steady_time_gaps(t),
        "free_speed": driving.free_speeds(t),
        "stopped": 100.0 * driving.ramp_stops(t),
    }


def jam_samples(t: Trajectories) -> Samples:
    """The quantities that need a jam, and for the capacity the free flow before it."""
    t = t.thinned(INTERVAL)
    _, capacity, discharge = flow.breakdown(t)
    return {
        "queue_time_gap": driving.queue_time_gaps(t),
        "capacity": np.array([capacity]),
        "capacity_drop": np.array([100 * (1 - discharge / capacity) if capacity else np.nan]),
        "wave_speed": np.array([flow.wave_speed(t)]),
    }


def pooled(parts: Iterable[Samples]) -> Samples:
    """The samples of several runs together, without the unknown values."""
    found = defaultdict(list)
    for part in parts:
        for name, values in part.items():
            found[name].append(values[np.isfinite(values)])
    return {name: np.concatenate(values) for name, values in found.items()}


def statistic(values: Floats, which: int | str) -> float:
    if len(values) < (2 if which == "sd" else 1):
        return math.nan
    if isinstance(which, int):
        return float(np.percentile(values, which))
    return float(values.mean() if which == "mean" else values.std(ddof=1))


def compare(*parts: Samples) -> list[Match]:
    """Each target for whose quantity there are samples, beside their figure."""
    samples = pooled(parts)
    return [
        Match(target, statistic(values, target.statistic), len(values))
        for target in TARGETS
        if (values := samples.get(target.quantity)) is not None
    ]
