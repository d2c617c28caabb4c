"""The freeway's human drivers, on seeds that benchmarks/fit_drivers.py does not use."""

import numpy as np
import pytest

from merge_env import evaluate, make_scenario, record_trajectories
from merge_env.readers.trajectories.table import RAMP_LANE
from merge_env.traffic import flow, real
from train.traffic.measure import human_samples


@pytest.mark.slow
def test_the_freeways_drivers_match_every_real_figure():
    matches = real.compare(human_samples(make_scenario("freeway"), 5, 0))
    assert len(matches) == len(real.TARGETS)
    assert [match for match in matches if not match.met] == []


def test_the_jams_waves_move_upstream():
    t = record_trajectories(duration=1200, scenario="freeway_jam", interval=1)
    assert 12 <= flow.wave_speed(t) <= 24
    assert np.mean(t.v < 1) > 0.02
    assert np.mean(t.v > 20) > 0.1


def test_a_merger_who_has_stopped_in_dense_traffic_is_soon_let_in():
    t = record_trajectories(scenario="freeway_dense", main_rate=1800, interval=1)
    waits = np.unique(t.id[(t.lane == RAMP_LANE) & (t.v < 1)], return_counts=True)[1]
    assert len(waits) >= 10
    assert np.percentile(waits, 90) < 18


def test_a_truck_that_waits_for_a_jammed_lane_does_not_hold_up_the_others():
    fields = {"main_rate": 2400, "ramp_rate": 1200, "drivers": {"truck_share": 0.3}}
    t = record_trajectories(duration=300, scenario="freeway_jam", interval=1, **fields)
    assert set(t.lane[t.starts][t.length[t.starts] > 10]) == {RAMP_LANE, 0, -1}


def test_drivers_who_keep_up_leave_fewer_long_gaps():
    def long_gaps(keeping_up):
        drivers = {"keeping_up": keeping_up}
        t = record_trajectories(scenario="freeway", drivers=drivers, interval=1)
        return np.mean(real.free_flow_samples(t)["steady_time_gap"] > 3)

    assert long_gaps(2.5) < long_gaps(0) / 2


def test_a_road_carries_its_demand_until_it_jams_and_then_the_wait_upstream_is_delay():
    light, jam = (
        evaluate("ocbf", 4, control="fleet", scenario=name, vehicles=500)
        for name in ("freeway", "freeway_jam")
    )
    assert light.throughput.mean == pytest.approx(make_scenario("freeway").arrival_rate, rel=0.1)
    assert light.delay.mean < 5
    assert jam.throughput.mean < 0.9 * make_scenario("freeway_jam").arrival_rate
    assert jam.delay.mean > jam.entry_delay.mean > 10
