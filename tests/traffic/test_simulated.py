import csv

import numpy as np
import pytest

from merge_env import Arrivals, InputError, make_scenario, record_trajectories
from merge_env.readers.trajectories.table import merge_rows
from merge_env.traffic import simulated


def same(a, b):
    return all(map(np.array_equal, a.columns().values(), b.columns().values()))


def test_every_frame_of_every_vehicle_is_kept():
    t = record_trajectories(duration=300, scenario="onramp", position_noise=0, accel_noise=0)
    inside = ~t.is_first[1:]
    assert t.duration == pytest.approx(300)
    assert t.human.all()
    assert (np.diff(t.frame)[inside] == 1).all()
    mean_speed = (t.v[1:] + t.v[:-1]) / 2
    assert np.diff(t.x)[inside] == pytest.approx(mean_speed[inside] * t.dt, abs=0.01)


def test_a_merge_is_half_way_through_its_change():
    t = record_trajectories(duration=300, scenario="onramp")
    rows = merge_rows(t)[1:-1]
    assert len(rows) > 10
    assert t.changing[[rows - 10, rows + 9]].all()
    assert not t.changing[[rows - 11, rows + 10]].any()


@pytest.mark.parametrize("policy", ["ocbf", lambda observations: np.ones(len(observations))])
def test_the_size_of_the_log_changes_nothing(policy, monkeypatch):
    options = {"scenario": "onramp_mixed", "human_share": 0.95, "interval": 0.5}
    roomy = record_trajectories(policy, 120, **options)
    monkeypatch.setattr(simulated, "_LOG_BYTES", 0)
    assert same(record_trajectories(policy, 120, **options), roomy)
    assert roomy.dt == 0.5
    assert 0.8 < roomy.human.mean() < 1


def test_a_replay_runs_to_its_end_on_the_queue_too():
    t = record_trajectories(arrivals=Arrivals([0, 5, 100], [0, 1, 1], [15] * 3), exit_length=50)
    assert t.time[t.starts] == pytest.approx([0, 5, 100])
    assert (t.lane[t.x > 400] == 0).all()
    assert t.x[-1] > 440


def test_the_csv_holds_the_table(tmp_path):
    t = record_trajectories(duration=5, scenario="onramp")
    t.save(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["time", "id", "lane", "x", "v", "length", "human", "changing"]
    np.testing.assert_allclose(np.array(rows, float).T, [*t.columns().values()], atol=1e-3)


def test_demand_rises_as_stated():
    times = simulated.under_rising_demand(make_scenario("onramp"), 0).arrivals.time
    assert np.histogram(times, [0, 600, 1500, 2100])[0][[0, 2]] * 6 == pytest.approx(
        [1740, 2700], rel=0.15
    )


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(simulated, "MAX_TRAJECTORY_ROWS", 1000)
    with pytest.raises(InputError, match="shorter duration"):
        record_trajectories(scenario="onramp")


def test_automating_only_cars_keeps_the_same_trucks_in_their_lane():
    def stream(**fields):
        scenario = make_scenario("freeway", main_rate=300, ramp_rate=0, **fields)
        t = record_trajectories(duration=900, scenario=scenario, **{"drivers.truck_share": 0.3})
        t = t.select(t.is_first & (t.frame > 0))
        return t, t.select(t.length > scenario.vehicle_length)

    _, usual = stream()
    for share in (0.5, 0):
        t, trucks = stream(human_share=share, human_share_of="cars")
        assert trucks.id.tolist() == usual.id.tolist()
        assert trucks.human.all()
        assert not trucks.lane.any()
        assert (t.human.sum() - len(trucks)) / (len(t) - len(trucks)) == pytest.approx(share, 0.25)
    assert len(stream(human_share=0.5)[1]) < 0.75 * len(usual)
