import sys
from contextlib import contextmanager

import numpy as np
import pytest

import agents
import merge_env
from merge_env.backends.base import find_simulator
from merge_env.backends.sumo.session import load_libsumo
from merge_env.backends.sumo.simulator import MODELS
from merge_env.barriers import v
from merge_env.batch.fleet import FleetSize
from merge_env.errors import MissingExtraError
from merge_env.scenario.settings import FilterSettings

FULL_THROTTLE = agents.make("full_throttle")


def in_sumo(policy, episodes, **options):
    options = {"scenario": "onramp", "simulator": "sumo"} | options
    return merge_env.evaluate(policy, episodes, **options)


def stop_and_go(observations):
    return np.where(observations[:, 6] * 2 % 1 < 0.6, 1.0, -1.0)  # by the elapsed time


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        (stop_and_go, {"episodes": 3, "ego_lane": "random", "dynamics": "resistance"}),
        ("ocbf", {"episodes": 1, "control": "fleet", "vehicles": 15, "ramp_rate": 300}),
        (
            "ocbf",
            {"episodes": 2, "arrivals": {"time": [0, 1, 9], "lane": [0, 0, 1], "speed": [20] * 3}},
        ),
    ],
)
def test_without_humans_sumo_gives_the_figures_of_our_own_simulator(policy, options):
    # So SUMO's checks are off, and the filter, the lane changes and the scores are the same.
    rates = {"main_rate": 400 * ("control" in options), "ramp_rate": 0}
    options = rates | {"human_share": 0, "position_noise": 0, "assumed_braking": 5} | options
    theirs, ours = (in_sumo(policy, simulator=name, **options) for name in ("sumo", "builtin"))
    assert (theirs.simulator, theirs.merge_rate.mean) == ("sumo", 1)
    for here, there in zip(ours.rows(), theirs.rows(), strict=True):
        assert there == pytest.approx(here, rel=1e-6, nan_ok=True)


def test_every_vehicle_is_where_sumo_has_it_and_in_that_lane():
    scenario, sumo = merge_env.make_scenario("onramp_mixed", ramp_rate=700), load_libsumo()
    starts, changed = {"main": -302.5, "ramp": -2.5, "beside": 152.5, "exit": 400}, set()
    with find_simulator("sumo") as found:
        road = found.fleet(scenario, FilterSettings(), [1], FleetSize(0, 25))
        while count := len(road.observe()[0]):
            road.step(np.full(count, 0.2))
            traffic = road.traffic(0)  # SUMO hears of an entry as its first step begins
            for own in traffic[traffic["last_x"] < traffic["x"]]:
                name = str(own["id"])
                edge, index = sumo.vehicle.getLaneID(name).split("_")
                nose = starts[edge] + sumo.vehicle.getLanePosition(name)
                assert abs(own["x"] + 2.5 - nose) < 1e-6
                if own["place"]["changing"]:
                    changed.add(bool(own["trip"]["human"]))
                else:
                    assert own["lane"] == (edge == "ramp" or (edge, index) == ("beside", "0"))
                    assert sumo.vehicle.getLateralLanePosition(name) == pytest.approx(0, abs=0.2)
    assert changed == {False, True}


@pytest.mark.parametrize("lane", ["ramp", "main"])
def test_full_throttle_crashes_only_without_the_filter(lane):
    # From the ramp it runs off the end, and on the main road it runs into a driver.
    safe = in_sumo(FULL_THROTTLE, 6, ego_lane=lane)
    unsafe = in_sumo(FULL_THROTTLE, 6, ego_lane=lane, mode=None)
    assert (safe.collision_rate.mean, safe.violation_rate.mean) == (0, 0)
    assert (unsafe.per_episode("violation_rate") >= unsafe.per_episode("collision_rate")).all()
    assert unsafe.collision_rate.mean > 0


def test_a_collision_is_what_sumo_says_it_is(monkeypatch):
    monkeypatch.setattr(load_libsumo().simulation, "getCollidingVehiclesIDList", tuple)
    unreported = in_sumo(FULL_THROTTLE, 6, ego_lane="main", mode=None)
    assert unreported.collision_rate.mean == 0
    assert unreported.deepest_violation > 50


def test_an_episode_depends_on_its_seed_and_the_model_alone():
    few, more = (in_sumo("ocbf", n, simulator="sumo:Krauss", ego_lane="main") for n in (1, 2))
    assert few.rows() == more.rows()[:1]
    options = {"ego_lane": "main", "main_rate": 1800, "ramp_rate": 0}
    humans = (
        in_sumo(agents.make("human"), 2, simulator=f"sumo:{m.lower()}", **options) for m in MODELS
    )
    assert len({result.objective.mean for result in humans}) == len(MODELS)


def test_the_assumed_braking_is_that_of_sumos_drivers_unless_it_is_given():
    with find_simulator("sumo") as found:
        found.fleet(merge_env.make_scenario("onramp_mixed"), FilterSettings(), [0], FleetSize(0, 3))
        usual = load_libsumo().vehicletype.getDecel("human")
    assert in_sumo("ocbf", 1, main_rate=0).scenario.assumed_braking == usual
    assert in_sumo("ocbf", 1, main_rate=0, assumed_braking=9).scenario.assumed_braking == 9


def breaches_of(road):
    return np.sort(road.traffic(0), order="number")["trip"]["breaches"].tolist()


@contextmanager
def two_vehicles(time, lane, human, **fields):
    """The road once an automated vehicle is on its trip, and the name of a human ahead of it."""
    arrivals = {"time": time, "lane": lane, "speed": [25, 25]}
    scenario = merge_env.make_scenario("onramp_mixed", arrivals=arrivals, **fields)
    for seed in range(20):
        with find_simulator("sumo") as found:
            road = found.fleet(scenario, FilterSettings(), [seed], FleetSize(0, 2))
            traffic = road.traffic(0)
            if traffic["number"][0] == human and traffic["trip"]["human"].tolist() == [1, 0]:
                load_libsumo().vehicle.setSpeedMode(str(human), 0)
                load_libsumo().vehicle.setLaneChangeMode(str(human), 0)
                yield road, str(human)
                return


@pytest.mark.parametrize(("assumed", "breaches"), [(4.5, 5), (9, 0)])
def test_steps_in_which_a_leader_brakes_harder_than_assumed_are_counted(assumed, breaches):
    vehicle = load_libsumo().vehicle
    with two_vehicles([0, 3], [0, 0], 0, assumed_braking=assumed) as (road, human):
        for _ in range(5):
            vehicle.setSpeed(human, vehicle.getSpeed(human) - 0.6)
            road.step(np.zeros(len(road.observe()[0])))
    assert breaches_of(road) == [0, breaches]


@pytest.mark.parametrize(("gap", "breaches"), [(12, 1), (70, 0)])
def test_a_cut_in_without_room_to_stop_is_counted(gap, breaches):
    vehicle = load_libsumo().vehicle
    with two_vehicles([0, 9], [0, 1], 1) as (road, human):
        while road.traffic(0)["x"].min() < 200:
            ahead, own = road.traffic(0)
            vehicle.setSpeed(human, own["v"] + 0.5 * (gap - ahead["x"] + own["x"]))
            road.step(np.zeros(len(road.observe()[0])))
        assert breaches_of(road) == [0, 0]
        vehicle.changeLane(human, 1, 2)
        for _ in range(5):
            road.step(np.zeros(len(road.observe()[0])))
        assert not road.traffic(0)["lane"].any()
    assert breaches_of(road) == [breaches, 0]


def test_humans_drive_the_onramp_as_a_fleet_or_as_the_ego():
    human, options = agents.make("human"), {"scenario": "onramp_mixed"}
    with pytest.warns(UserWarning, match="human drives in SUMO"):
        fleet = merge_env.evaluate(human, 1, control="fleet", vehicles=20, **options)
    assert (fleet.kind("human").vehicles, fleet.merge_rate.mean) == (20, 1)
    assert 600 / 30 < fleet.lane("main").travel_time.mean < fleet.lane("ramp").travel_time.mean
    ego = merge_env.evaluate(human, 3, simulator="sumo", **options)
    assert (ego.kind("human").vehicles, ego.merge_rate.mean) == (3, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "default"}, "queue's order"),
        ({"simulator": "summo"}, "Did you mean 'sumo'"),
        ({"simulator": "sumo:Kraus"}, "Did you mean 'Krauss'"),
        ({"simulator": None}, "Unknown simulator"),
        ({"noise": "worst_case"}, "no noise in a position"),
        ({"actuation_lag": 0.3}, "actuation_lag must be 0"),
        ({"dt": 0.0125}, "milliseconds"),
    ],
)
def test_what_sumo_cannot_run_is_refused_with_the_cause(options, cause):
    with pytest.raises(merge_env.InputError, match=cause):
        in_sumo("ocbf", 1, **options)


def test_barriers_of_ones_own_hold_there_too():
    result = in_sumo(lambda seen: np.ones(len(seen)), 1, barriers=[v <= 21], main_rate=100)
    assert result.travel_time.mean > 600 / 21.2


def test_agents_that_do_not_fit_are_refused():
    class Own:
        def drive_trips(self, *arguments):
            raise AssertionError

    with pytest.raises(merge_env.InputError, match="cannot run in SUMO"):
        in_sumo(Own(), 1)
    with pytest.raises(merge_env.InputError, match="no junction"):
        in_sumo(agents.make("human", junction="zipper"), 1)


def test_a_policy_that_fails_leaves_sumo_closed():
    with pytest.raises(merge_env.InputError, match="NaN"):
        in_sumo(lambda observations: np.full(len(observations), np.nan), 1)
    assert not load_libsumo().isLoaded()


def test_without_sumo_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sumo", None)
    with pytest.raises(MissingExtraError, match=r"\[sumo\]"):
        in_sumo("ocbf", 1)


@pytest.mark.parametrize("model", MODELS)
def test_dawdling_is_not_counted_as_imposed_braking_or_as_a_humans_energy(model):
    # The only other driver is 300 m behind the merge, and has nobody to brake for.
    arrivals = {"time": [0, 0], "lane": [0, 1], "speed": [25, 25]}
    options = {"arrivals": arrivals, "control": "fleet", "simulator": f"sumo:{model}"}
    result = in_sumo(agents.make("human"), 1, **options)
    assert result.lane("ramp").imposed_braking.mean < 0.01
    assert result.lane("main").jerk.mean < 0.3
