import gymnasium as gym
import numpy as np
import pytest

from merge_env import InputError, State, in_safe_set, safe_action, safe_interval


@pytest.mark.parametrize("options", [{}, {"mode": "paper", "clf_weight": 1}], ids=str)
def test_the_function_gives_what_the_env_applies(options):
    env = gym.make("SafeMerge-v0", scenario="heavy", **options)
    observation, _ = env.reset(seed=2)
    interventions = 0
    for action in np.random.default_rng(0).uniform(0, 1, (100, 1)):
        state = env.unwrapped.state
        assert env.unwrapped.safe_interval() == safe_interval(state, "heavy", **options)
        exact, observed = (safe_action(s, action, "heavy", **options) for s in (state, observation))
        observation, _, _, _, info = env.step(action)
        assert info["applied_action"] == pytest.approx(exact, abs=1e-7)
        assert info["applied_action"] == pytest.approx(observed, abs=2e-3)
        interventions += info["intervened"]
    assert interventions > 10


def test_a_policy_that_filters_its_own_float32_observations_is_safe_without_a_wrapper():
    envs = gym.make_vec("Merge-v0", 64, scenario="heavy", noise="worst_case")
    observations, _ = envs.reset(seed=0)
    for _ in range(600):
        actions = safe_action(observations, np.ones((64, 1)), barrier_gain=1e3)
        observations, _, _, _, infos = envs.step(actions.astype(np.float32))
        assert not infos["cost"].any()


def test_fields_broadcast_and_results_take_the_batchs_shape():
    state = State(x=0, v=np.array([10.0, 29.0, 35.0]))
    assert safe_action(state, np.ones((3, 1))).shape == (3, 1)
    assert safe_interval(state)[1] == pytest.approx([3.924, 0.8, -3.924])
    assert in_safe_set(state).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("state", "action", "options", "cause"),
    [
        (State(np.nan, 20), 0, {}, "State.x"),
        (State(0, 20, 50, -1), 0, {}, "leader_v"),
        (State([0, 1], [1, 2, 3]), 0, {}, "one shape"),
        (State(0, 20), np.nan, {}, "NaN"),
        (State(0, 20), 0, {"clf_weight": 1}, "reference_speed"),
        (State(0, 20), 0, {"mode": None}, "needs a mode"),
        (np.zeros(5), 0, {}, "columns"),
    ],
)
def test_bad_input_names_its_cause(state, action, options, cause):
    with pytest.raises(InputError, match=cause):
        safe_action(state, action, **options)
