from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

import agents
import merge_env
from merge_env.backends.base import find_simulator
from merge_env.backends.mirror import Motion
from merge_env.backends.sumo.session import Session, load_libsumo
from merge_env.backends.sumo.simulator import set_up
from merge_env.batch.fleet import FleetSize
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import allocate


@pytest.mark.slow
def test_every_vehicle_has_sumos_place_length_and_lanes():
    fields = {"main_lanes": 3, "main_rate": 1200, "drivers.truck_share": 0.3}
    scenario, vehicle = merge_env.make_scenario("freeway_mixed", **fields), load_libsumo().vehicle
    starts, changes = {"main": -308, "ramp": -8, "beside": 152.5, "exit": 400}, set()
    rng = np.random.default_rng(0)
    with find_simulator("sumo") as found:
        road = found.fleet(scenario, FilterSettings(), [1], FleetSize(0, 40))
        while count := len(road.observe()[0]):
            road.step(np.column_stack([np.full(count, 0.2), rng.choice([-1, 0, 1], count)]))
            traffic = road.traffic(0)  # SUMO hears of an entry as its first step begins
            for own in traffic[traffic["last_x"] < traffic["x"]]:
                name, place = str(own["id"]), own["place"]
                edge, index = vehicle.getLaneID(name).split("_")
                nose = starts[edge] + vehicle.getLanePosition(name)
                assert vehicle.getLength(name) == place["length"]
                assert abs(own["x"] + place["length"] / 2 - nose) < 1e-6
                lateral = (edge in ("ramp", "beside")) - int(index)
                lateral -= vehicle.getLateralLanePosition(name) / 3.2
                side = own["lane"] - place["from_lane"]
                assert abs(own["lane"] - side * place["changing"] / 45 - lateral) < 1e-6
                changes.add((bool(own["trip"]["human"]), int(side)))
        assert not road.trips["at_fault"].any()
    assert len(changes) == 6  # both kinds go left, go right and stay


def test_without_humans_sumo_gives_the_figures_of_our_own_simulator():
    options = {"scenario": "freeway", "control": "fleet", "vehicles": 10, "human_share": 0}
    arrivals = {"time": np.arange(10) * 1.5, "lane": [0, 0, 1] * 3 + [0], "speed": [24] * 10}
    ours, theirs = (
        merge_env.evaluate("ocbf", 1, simulator=name, arrivals=arrivals, **options)
        for name in ("builtin", "sumo")
    )
    for metric in ("objective", "travel_time", "imposed_braking", "merge_rate"):
        assert theirs.per_episode(metric) == pytest.approx(ours.per_episode(metric), rel=1e-6)


def followers_speeds(preset, human, signal):
    """Of a driver on the main road, while a car on the ramp keeps 25 m/s just ahead."""
    vehicle, session, speeds = load_libsumo().vehicle, Session(), []
    motions = allocate(Motion, 2)
    motions["id"], motions["lane"], motions["human"] = [0, 1], [0, 1], [True, human]
    motions["entry_speed"] = motions["desired_speed"] = 25
    with closing(session):
        session.begin(set_up(merge_env.make_scenario(preset, main_lanes=1), "Krauss"), 0)
        for step in range(240):
            motions["v"], motions["signal"] = 25, [0, signal]
            session.receive(motions[: 1 + (step >= 114)])  # the merging car is then 15 m ahead
            if step == 114:
                vehicle.setSpeedMode("1", 0)
                vehicle.setSpeed("1", 25)
            speeds.append(vehicle.getSpeed("0"))
            if motions["lane"][1] == 0:
                break
        assert human or vehicle.getLateralLanePosition("1") == 0
    return speeds


def test_a_driver_makes_the_same_room_for_our_indicator_as_for_one_of_its_own():
    theirs, ours = (followers_speeds("freeway", human, -1) for human in (True, False))
    assert min(theirs) < 24.9
    assert ours[: len(theirs)] == pytest.approx(theirs, abs=1e-9)
    assert min(followers_speeds("freeway", False, 0)) == pytest.approx(25)


@pytest.mark.parametrize("human", [True, False])
def test_with_automatic_lane_changes_a_driver_makes_room_for_neither_kind(human):
    assert min(followers_speeds("onramp", human, -1)) == pytest.approx(25)


@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_a_car_that_indicates_at_the_ramps_very_end_changes_only_when_it_is_told(dt):
    vehicle, session, motions = load_libsumo().vehicle, Session(), allocate(Motion, 1)
    motions["lane"], motions["signal"] = 1, -1
    scenario = merge_env.make_scenario("freeway", dt=dt)
    with closing(session):
        session.begin(set_up(scenario, "Krauss"), 0)
        session.receive(motions)
        vehicle.moveTo("0", "beside_0", 247.5)
        for _ in range(20):
            motions["distance"] = 0
            session.receive(motions)
        assert (vehicle.getLaneID("0"), vehicle.getLateralLanePosition("0")) == ("beside_0", 0)
        motions["lane"], motions["changing"], steps = 0, True, scenario.steps(4.5)
        for step in range(1, steps + 1):
            motions["distance"] = 0
            session.receive(motions)
            across = 3.2 * vehicle.getLaneIndex("0") + vehicle.getLateralLanePosition("0")
            assert across == pytest.approx(3.2 * step / steps)


@pytest.mark.parametrize("fault", ["a change unasked", "a change left out", "another lane"])
def test_a_disagreement_about_a_lane_is_an_error(fault):
    vehicle, session, motions = load_libsumo().vehicle, Session(), allocate(Motion, 1)
    motions["entry_speed"] = motions["v"] = 20
    with closing(session):
        session.begin(set_up(merge_env.make_scenario("freeway"), "Krauss"), 0)
        session.receive(motions)
        if fault == "a change unasked":
            vehicle.changeLaneRelative("0", 1, 0.1)
        elif fault == "a change left out":  # SUMO has no lane on the right here
            motions["lane"], motions["signal"], motions["changing"] = 1, 1, True
        else:
            vehicle.moveTo("0", "main_1", 50)
        with pytest.raises(RuntimeError, match="SUMO has vehicle 0 at"):
            session.receive(motions)


@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_a_hostile_car_collides_with_nobody_behind_the_filter(dt):
    result = merge_env.evaluate(
        agents.make("hostile"), 3, scenario="freeway", simulator="sumo", dt=dt
    )
    assert result.collision_rate.mean == result.violation_rate.mean == 0


def test_a_driver_who_pulls_out_and_passes_a_standing_car_is_no_violation():
    """The car stays on the ramp. Drivers who merge behind it pass as their change ends."""
    options = {"scenario": "freeway", "simulator": "sumo", "dt": 0.5, "ramp_rate": 900}
    passed = []
    with closing(gym.make("SafeFreewayMerge-v0", **options)) as env:
        env.reset(seed=2)
        for _ in range(60):
            before = env.unwrapped.vehicles
            info = env.step(np.float32([1, 0]))[-1]
            assert (info["cost"], info["collision"]) == (0, False)
            now = env.unwrapped.vehicles
            level = now["id"][abs(now["x"] - env.unwrapped.state.x) < 5]
            passed += set(before["id"][before["changing"] > 0]) & set(level)
    assert passed


def test_an_unfiltered_car_that_runs_into_a_driver_is_at_fault():
    def reckless(observations):
        return np.tile([1.0, 0.0], (len(observations), 1))

    options = {"scenario": "freeway", "simulator": "sumo", "ego_lane": "main", "main_rate": 1800}
    unsafe, safe = (
        merge_env.evaluate(reckless, 3, mode=m, **options) for m in (None, "guaranteed")
    )
    assert unsafe.at_fault_rate.mean == unsafe.collision_rate.mean > 0
    assert safe.collision_rate.mean == 0


def test_sumos_own_driver_takes_the_egos_seat():
    result = merge_env.evaluate(agents.make("human"), 2, scenario="freeway", simulator="sumo")
    assert (result.kind("human").vehicles, result.merge_rate.mean) == (2, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"scenario": "freeway_careless"}, "no careless"), ({"lane_change_time": 0.1}, "two steps")],
)
def test_what_sumo_cannot_do_on_the_freeway_is_refused(options, cause):
    with pytest.raises(merge_env.InputError, match=cause):
        merge_env.evaluate("ocbf", 1, **({"scenario": "freeway", "simulator": "sumo"} | options))
