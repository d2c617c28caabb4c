import os
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import agents
import merge_env
from agents import human
from agents.sumo import Junction, write_road
from merge_env.backends.sumo.session import load_libsumo, simulation
from merge_env.batch.fleet import FleetSize, fleet_arrivals
from merge_env.errors import MissingExtraError
from merge_env.scenario.settings import FilterSettings


def replay(time, lane, speed, agent=None, **options):
    arrivals = {"time": time, "lane": lane, "speed": speed}
    options = {"mode": None, "arrivals": arrivals} | options
    return merge_env.evaluate(agent or agents.make("human"), 1, control="fleet", **options)


@pytest.mark.parametrize("lane", ["main", "ramp"])
def test_a_lone_driver_at_the_limit_takes_length_over_speed_and_the_cruising_fuel(lane):
    result = replay([3.0], [lane], [20], v_max=20, length=300, exit_length=110)
    assert result.travel_time.mean == pytest.approx(410 / 20)
    assert result.fuel.mean == pytest.approx(20.5 * (0.1569 + 0.49 - 0.2966 + 0.478))
    assert (result.energy.mean, result.entry_delay.mean, result.merge_rate.mean) == (0, 0, 1)


def test_holding_a_speed_against_resistance_takes_control():
    result = replay([0], ["main"], [20], v_max=20, dynamics="resistance")
    assert result.energy.mean == pytest.approx(20 * (200.1 / 1650) ** 2 / 2)


def test_the_ramp_yields_to_the_main_road_even_when_it_arrived_first():
    result = replay([0, 0.2], ["ramp", "main"], [20, 20], v_max=20)
    assert result.lane("main").travel_time.mean == pytest.approx(20, abs=0.1)
    assert result.lane("ramp").travel_time.mean > 20.5


def test_a_driver_closer_than_the_required_headway_counts_as_a_violation():
    # 4 s apart at 20 m/s is 80 m, and a reaction time of 5 s asks for 100 m.
    for lanes in (["main", "main"], ["main", "ramp"]):
        result = replay([0, 4], lanes, [20, 20], v_max=20, reaction_time=5)
        assert result.violation_rate.mean == 0.5
        assert result.deepest_violation == pytest.approx(20, abs=1)


def test_a_crowd_waits_upstream_and_every_vehicle_is_measured():
    result = replay([0] * 12 + [1e7], [0, 1] * 6 + [0], [20] * 13, max_time=600)
    assert (result.vehicles, result.merge_rate.mean) == (13, 1)
    assert result.entry_delay.mean > 2


def test_drivers_queue_at_wiedemanns_own_standstill_distance(tmp_path):
    # That is at least 2 m, and SUMO would add its minGap of 2.5 m to it.
    command = write_road(tmp_path, merge_env.Scenario(), Junction("priority", 100, 1))
    with simulation(command, 0) as sumo:
        for name, position in (("front", "60"), ("rear", "0")):
            sumo.vehicle.add(name, "main", "driver", departPos=position)
        sumo.vehicle.setSpeed("front", 0)
        sumo.simulationStep(90)
        gap = 60 - 5 - sumo.vehicle.getLanePosition("rear")
    assert 2 < gap < 4.5


def test_a_trip_that_outlasts_max_time_is_reported_as_a_timeout():
    with pytest.warns(UserWarning, match="longer than max_time"):
        result = replay([0], ["main"], [20], v_max=20, max_time=10)
    assert (result.timeout_rate.mean, result.travel_time.mean) == (1, pytest.approx(10))


def test_a_stream_has_the_cores_arrivals_repeats_itself_and_matches_sumos_own_record(
    tmp_path, monkeypatch
):
    record = tmp_path / "trips.xml"
    flags = [f"--tripinfo-output={record}"]
    scenario, size = merge_env.make_scenario("light"), FleetSize(5, 20)
    arguments = (scenario, FilterSettings(), [7], size)
    trips = agents.make("human").drive_trips(*arguments)[0]
    monkeypatch.setattr(human, "write_road", lambda *given: write_road(*given) + flags)
    assert trips.tolist() == agents.make("human").drive_trips(*arguments)[0].tolist()

    arrivals = fleet_arrivals(scenario, 7, size)
    assert trips["lane"].tolist() == arrivals.lane[5:].tolist()
    rows = {int(row.get("id")): row for row in ElementTree.parse(record).getroot()}
    speeds, delays = (
        [float(rows[number].get(name)) for number in range(5, 25)]
        for name in ("departSpeed", "departDelay")
    )
    np.testing.assert_allclose(speeds, arrivals.speed[5:], atol=0.01)
    np.testing.assert_allclose(delays, trips["entry_delay"], atol=0.01)
    assert max(delays) > 0


def test_a_vehicle_that_sumo_discards_is_an_error():
    with pytest.raises(merge_env.InputError, match="discarded a vehicle"):
        replay([0], ["ramp"], [20], length=30)


def test_a_teleport_is_an_error(monkeypatch):
    def impatient_road(*given):
        command = [flag for flag in write_road(*given) if "teleport" not in flag]
        return [*command, "--time-to-teleport=1"]

    monkeypatch.setattr(human, "write_road", impatient_road)
    with pytest.raises(merge_env.InputError, match="teleported"):
        replay([0, *range(20)], [1] + [0] * 20, [20] * 21, v_max=20)


def test_a_crash_in_sumo_is_reported_as_a_collision():
    # Drivers who react only every 5 s cannot avoid each other.
    result = merge_env.evaluate(agents.make("human"), 1, control="fleet", dt=5, mode=None)
    assert result.vehicles == 100
    assert result.collision_rate.mean > 0


def test_a_simulation_of_the_users_own_is_left_running(tmp_path):
    command = write_road(tmp_path, merge_env.Scenario(), Junction("priority", 100, 1))
    sumo = load_libsumo()
    sumo.start(command)
    try:
        with pytest.raises(merge_env.InputError, match="one simulation at a time"):
            replay([0], ["main"], [20])
        assert sumo.isLoaded()
    finally:
        sumo.close()


def test_what_sumo_cannot_do_is_refused_by_name():
    with pytest.raises(merge_env.InputError, match='control="fleet"'):
        merge_env.evaluate(agents.make("human"), 1)
    with pytest.raises(merge_env.InputError, match="milliseconds"):
        replay([0], ["main"], [20], dt=0.0125)
    with pytest.raises(merge_env.InputError, match="Did you mean 'zipper'"):
        agents.make("human", junction="ziper")


def test_without_sumo_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    with pytest.raises(MissingExtraError, match=r"\[sumo\]"):
        agents.make("human")


@pytest.mark.parametrize("name", ["Doe, Jo", "50%20 ${HOME} é"])
def test_the_temporary_folder_may_have_any_name(tmp_path, monkeypatch, name):
    usual, start = replay([0], ["ramp"], [20]), os.getcwd()
    (tmp_path / name).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / name))
    assert replay([0], ["ramp"], [20]).objective == usual.objective
    assert os.getcwd() == start
