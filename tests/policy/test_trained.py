import math
import warnings
from pathlib import Path

import numpy as np
import pytest

import merge_env
from merge_env import OBSERVATION_COLUMNS, InputError, Scenario
from merge_env.files.versioned import read_archive, write_archive
from merge_env.policy.trained import Layer, NetworkPolicy, describe_scenario
from merge_env.scenario import make_scenario
from merge_env.sim.world import compile_world

pytestmark = pytest.mark.blas

FIXTURE = Path(__file__).parents[1] / "fixtures" / "policy_v1.npz"
REPLAY = {"time": [0, 5], "lane": [0, 1], "speed": [15, 16]}


def observation(**columns):
    return np.array([columns.get(name, 0.7) for name in OBSERVATION_COLUMNS], np.float32)


def speed_keeper(scenario):
    layer = Layer(np.array([[-2]], np.float32), np.array([1], np.float32), "clip")
    return NetworkPolicy(["speed"], [layer], describe_scenario(scenario), {})


def test_a_version_1_file_gives_the_action_of_its_formula():
    """The fixture is clip(3·relu(tanh(speed − 2·position + 0.5)) − 1)."""
    policy = merge_env.load_policy(FIXTURE)
    for speed, position in [(0.5, 0.3), (0.0, 1.0), (1.0, 0.0)]:
        expected = min(3 * max(math.tanh(speed - 2 * position + 0.5), 0) - 1, 1)
        action, _ = policy.predict(observation(speed=speed, position=position))
        assert action == pytest.approx([expected], abs=1e-6)


def test_a_saved_policy_acts_as_before(tmp_path):
    speed_keeper(Scenario()).save(tmp_path / "keeper.npz")
    batch = np.stack([observation(speed=0.25), observation(speed=0.75)])
    assert merge_env.load_policy(tmp_path / "keeper.npz")(batch).tolist() == [[0.5], [-0.5]]


def test_another_scenario_is_named_in_a_warning():
    with pytest.warns(UserWarning, match=r"another scenario: here alpha is 0\.4, not 0\.25\.$"):
        merge_env.evaluate(speed_keeper(Scenario()), episodes=1, alpha=0.4)


@pytest.mark.parametrize(
    ("drivers", "said"),
    [
        ("aggressive", "drivers is 'aggressive', not 'classic'"),
        ({"truck_share": 0.2}, "drivers.truck_share is 0.2, not 0.0"),
    ],
)
def test_other_drivers_are_named_in_the_warning(drivers, said):
    policy = speed_keeper(merge_env.make_scenario("onramp"))
    with pytest.warns(UserWarning, match=f"here {said}.$"):
        policy.for_scenario(merge_env.make_scenario("onramp", drivers=drivers))


def test_a_field_that_a_stored_policy_lacks_had_its_default():
    policy = NetworkPolicy(["speed"], speed_keeper(Scenario()).layers, {"alpha": 0.25}, {})
    with warnings.catch_warnings(action="error"):
        policy.for_scenario(Scenario())
    with pytest.warns(UserWarning, match=r"here exit_length is 50\.0, not 0\.0\.$"):
        policy.for_scenario(Scenario(exit_length=50))


def test_a_policy_of_several_scenarios_is_compared_with_the_nearest():
    first, second = Scenario(main_rate=100, ramp_rate=100), Scenario(main_rate=900, ramp_rate=900)
    training = {"other_scenarios": [describe_scenario(second)]}
    policy = NetworkPolicy(
        ["speed"], speed_keeper(first).layers, describe_scenario(first), training
    )
    with warnings.catch_warnings(action="error"):
        policy.for_scenario(first).for_scenario(second)
    with pytest.warns(UserWarning, match=r"here alpha is 0\.4, not 0\.25\.$"):
        policy.for_scenario(Scenario(main_rate=900, ramp_rate=900, alpha=0.4))


def test_a_policy_finds_its_columns_by_name_on_either_road():
    onramp = make_scenario("onramp")
    layer = Layer(np.ones((1, 1), np.float32), np.zeros(1, np.float32), "clip")
    policy = NetworkPolicy(["leader_gap"], [layer], describe_scenario(onramp), {})
    with pytest.warns(UserWarning, match="road is 'queue', not 'onramp'"):
        on_the_queue = policy.for_scenario(Scenario())
    assert on_the_queue(observation(leader_gap=0.25)) == 0.25
    assert policy([0.25 * (name == "leader_gap") for name in compile_world(onramp).columns]) == 0.25


def test_a_scenario_that_lacks_a_column_is_refused():
    onramp = describe_scenario(make_scenario("onramp"))
    policy = NetworkPolicy(["road_left"], speed_keeper(Scenario()).layers, onramp, {})
    with pytest.raises(InputError, match=r"such as 'road_left'.* road=.onramp"):
        merge_env.evaluate(policy, episodes=1)


def test_a_replay_is_told_from_another_but_not_from_its_copy(tmp_path):
    speed_keeper(Scenario(arrivals=REPLAY)).save(tmp_path / "keeper.npz")
    policy = merge_env.load_policy(tmp_path / "keeper.npz")
    with warnings.catch_warnings(action="error"):
        policy.for_scenario(Scenario(arrivals=REPLAY))
    with pytest.warns(UserWarning, match="arrivals is '2 rows"):
        policy.for_scenario(Scenario(arrivals=REPLAY | {"speed": [15, 17]}))


@pytest.mark.parametrize(
    ("version", "header", "arrays", "cause"),
    [
        (5, {}, {}, "Upgrade merge-env"),
        (1, {"columns": ["sped", "position"]}, {}, "Did you mean 'speed'"),
        (1, {"columns": ["speed"]}, {}, "do not lead from 1 columns"),
        (1, {"activations": ["tanh", "gelu", "clip"]}, {}, "activation 'gelu'"),
        (1, {"activations": ["tanh"] * 4}, {}, "lacks 'weights_3'"),
        (1, {}, {"biases_0": np.array([np.nan])}, "not a finite number"),
    ],
)
def test_an_unfit_file_is_refused_by_its_cause(tmp_path, version, header, arrays, cause):
    with read_archive(FIXTURE, "policy", 1) as (good, weights):
        changed = good | header | {"version": version}
        write_archive(tmp_path / "bad.npz", "policy", version, changed, weights | arrays)
    with pytest.raises(InputError, match=cause):
        merge_env.load_policy(tmp_path / "bad.npz")
