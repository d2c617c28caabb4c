import json
import math
import pickle

import numpy as np
import pytest

from merge_env.errors import InputError
from merge_env.scenario import FIELDS, Scenario, make_scenario

ARRIVALS = {"time": [4, 0], "lane": ["ramp", "main"], "speed": [20, 15]}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"length": -400}, "length must be between 1 and 20,000, got -400"),
        ({"alpha": 1.5}, "alpha must be between 0 and 1, got 1.5"),
        ({"alpha": -0.1}, "alpha must be between 0 and 1"),
        ({"dt": 0}, "dt must be between"),
        ({"u_min": 3}, "u_min must be between"),
        ({"ramp_rate": 20_001}, "ramp_rate must be between 0 and 20,000"),
        ({"max_time": 1e6}, "max_time / dt .* 1,000,000 steps"),
        ({"max_time": 0.01}, "max_time / dt"),
        ({"v_min": 30}, r"v_min \(30\) must be below v_max"),
        ({"v_min": 16}, r"entry_speed \(15 m/s\) is below v_min"),
        ({"entry_speed": (20, 35)}, r"entry_speed \(35 m/s\) is above the speed limit"),
        ({"entry_speed": (20, 15)}, "order"),
        ({"entry_speed": (1, 2, 3)}, "pair"),
        ({"lenght": 400}, "'lenght'. Did you mean 'length'"),
        ({"ego_lane": "Ramp"}, "ego_lane 'Ramp'. Did you mean 'ramp'"),
        ({"objective": "xyz"}, "Choose from: energy, fuel"),
        ({"scenario": "hevy"}, "Did you mean 'heavy'"),
        ({"scenario": "none.toml"}, r"none\.toml: No such file"),
        ({"scenario": 3}, "a preset's name, a Scenario or a TOML file"),
        ({"arrivals": {"time": [0], "lane": [0]}}, "no column speed"),
        ({"arrivals": ARRIVALS, "v_max": 18}, r"in arrivals \(20 m/s\) is above the speed limit"),
        ({"arrivals": ARRIVALS | {"time": [0]}}, r"one length, got \[1, 2, 2\]"),
        ({"arrivals": ARRIVALS | {"time": [0, -1]}}, r"time\[1\] .* got -1"),
        ({"arrivals": ARRIVALS | {"time": np.array([0, 4], "m8[ms]")}}, "numbers of seconds"),
        ({"arrivals": ARRIVALS | {"lane": [0, 2]}}, r"lane\[1\] .* got 2"),
        ({"arrivals": ARRIVALS | {"lane": ["main", "left"]}}, "'main' or 'ramp'"),
        ({"arrivals": ARRIVALS | {"speed": [math.nan, 1]}}, r"speed\[0\] .* got nan"),
        ({"arrivals": {"time": [], "lane": [], "speed": []}}, "between 1 and 1,000,000 vehicles"),
    ],
)
def test_a_bad_setting_is_named_with_its_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        make_scenario(**fields)


@pytest.mark.parametrize("name", FIELDS)
def test_no_field_takes_a_value_of_the_wrong_kind(name):
    for value in (math.nan, math.inf, 10**400, True, "many", [], 1j, np.ones((2, 2))):
        with pytest.raises(InputError, match=name):
            Scenario(**{name: value})


def test_keywords_replace_the_fields_of_a_preset_or_a_scenario():
    heavy = make_scenario("heavy", ramp_rate=100)
    assert (heavy.main_rate, heavy.ramp_rate) == (800, 100)
    assert make_scenario(heavy, alpha=0.5) == Scenario(main_rate=800, ramp_rate=100, alpha=0.5)


@pytest.mark.parametrize(
    ("given", "kept"), [(np.float32(18), (18, 18)), ([15, 18], (15, 18)), (np.arange(2), (0, 1))]
)
def test_an_entry_speed_is_a_number_or_any_pair(given, kept):
    assert Scenario(entry_speed=given).entry_speed == kept


def test_arrivals_are_sorted_and_cannot_be_changed():
    arrivals = Scenario(arrivals=ARRIVALS).arrivals
    assert arrivals.to_dict() == {"time": [0, 4], "lane": [0, 1], "speed": [15, 20]}
    for column in (arrivals.time, arrivals.lane, arrivals.speed):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 1


def test_a_scenario_survives_json_and_pickle_without_its_arrivals_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,lane,speed\n0.1,ramp,17.3")
    scenario = Scenario(arrivals=path, alpha=0.4)
    path.unlink()
    rebuilt = Scenario(**json.loads(json.dumps(scenario.to_dict())))
    assert {rebuilt, pickle.loads(pickle.dumps(scenario))} == {scenario}


@pytest.mark.parametrize(("alpha", "beta"), [(0, 0), (0.25, 3.924**2 / 6), (1, math.inf)])
def test_beta_is_the_papers_weight_of_time(alpha, beta):
    assert Scenario(alpha=alpha).beta == pytest.approx(beta)


def test_actions_and_accelerations_convert_both_ways_with_unequal_limits():
    scenario = Scenario(u_min=-6, u_max=2)
    assert scenario.action([-3, 0, 2]).tolist() == [-0.5, 0, 1]
    assert [scenario.acceleration(scenario.action(u)) for u in (-3, 1)] == [-3, 1]
