import collections
import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import merge_env
from merge_env import InputError, Scenario, make_scenario
from merge_env.batch import mixture

SLOW = Scenario(length=150, u_max=1, v_max=22, reaction_time=3, dt=0.2)
MAKERS = {
    "safe": lambda **options: gym.make("SafeMerge-v1", **options),
    "wrapped": lambda **options: merge_env.OCBFSafetyFilter(gym.make("Merge-v1", **options)),
    "vector": lambda **options: gym.make_vec("SafeMerge-v1", 3, **options),
}


def play(env, **reset):
    throttle = np.ones(env.action_space.shape)
    return [env.reset(**reset), *(env.step(throttle) for _ in range(25))]


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_scenario_given_at_a_reset_holds_for_that_episode_and_the_later_ones(make):
    changed, built = make(), make(scenario=SLOW)
    play(changed, seed=0)
    first = play(changed, seed=1, options={"scenario": SLOW})
    assert data_equivalence(first, play(built, seed=1), exact=True)
    assert data_equivalence(play(changed), play(built), exact=True)
    assert changed.unwrapped.scenario == SLOW
    assert (changed.observation_space.high >= built.observation_space.high).all()
    assert (changed.observation_space.low <= built.observation_space.low).all()


def test_a_list_is_drawn_from_evenly_by_the_seed_alone():
    listed = ["light", "heavy", "heavy", SLOW]
    env = gym.make("SafeMerge-v1", scenario=listed)
    for seed in range(6):
        drawn = play(env, seed=seed)
        alone = gym.make("SafeMerge-v1", scenario=env.unwrapped.scenario)
        assert data_equivalence(drawn, play(alone, seed=seed), exact=True)
    twin, counts, starts = copy.deepcopy(env), collections.Counter(), set()
    for _ in range(400):
        assert np.array_equal(env.reset()[0], twin.reset()[0])
        counts[env.unwrapped.scenario] += 1
        starts.add(env.unwrapped.state.v)
    shares = [counts[make_scenario(name)] / 400 for name in ("light", "heavy", SLOW)]
    assert shares == pytest.approx([0.25, 0.5, 0.25], abs=0.07)
    assert len(starts) == 400


def test_a_new_scenario_at_every_reset_brings_new_traffic_and_keeps_no_old_one():
    env = gym.make("Merge-v1").unwrapped
    env.reset(seed=0)
    speeds = set()
    for k in range(10):
        env.reset(options={"scenario": Scenario(alpha=0.2 + k / 100)})
        speeds.add(env.state.v)
    assert len(speeds) == 10
    assert len(env._mixture._parts) == 1


def test_envs_that_are_not_reset_finish_their_episodes_in_the_old_scenario():
    changed, left = (gym.make_vec("SafeMerge-v1", 3, max_time=4) for _ in range(2))
    before = play(changed, seed=0)[-1][0]
    play(left, seed=0)
    after, _ = changed.reset(options={"scenario": SLOW, "reset_mask": np.array([1, 0, 0], bool)})
    assert np.array_equal(after[1:], before[1:])
    with pytest.raises(InputError, match="different scenarios"):
        _ = changed.scenario
    for _ in range(15):
        ours, theirs = changed.step(np.ones((3, 1))), left.step(np.ones((3, 1)))
        assert np.array_equal(ours[0][1:], theirs[0][1:])
    assert ours[3].tolist() == [False, True, True]
    changed.step(np.ones((3, 1)))
    assert changed.scenario == SLOW


def test_the_envs_keywords_stay_in_force_for_a_preset():
    env = gym.make("SafeMerge-v1", min_gap=5, main_rate=100).unwrapped
    with pytest.warns(UserWarning, match="main_rate replaces the main_rate of the scenario"):
        env.reset(options={"scenario": "heavy"})
    assert env.scenario == make_scenario("heavy", min_gap=5, main_rate=100)
    env.reset(options={"scenario": SLOW, "ego": {"x": 140}})
    assert (env.scenario, env.state.x) == (SLOW, 140)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "hevy"}, "Did you mean 'heavy'"),
        ({"scenario": []}, "empty"),
        ({"scenario": ["light", Scenario(accel_noise=5)]}, "cannot hold"),
        ({"scenario": SLOW, "ego": {"x": 200}}, "before the trip's end"),
    ],
)
def test_a_refused_scenario_leaves_the_env_as_it_was(options, cause):
    env, twin = gym.make("SafeMerge-v1"), gym.make("SafeMerge-v1")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.reset(seed=1, options=options)
    assert data_equivalence(env.step([1]), twin.step([1]), exact=True)
    assert data_equivalence(play(env), play(twin), exact=True)


@pytest.mark.filterwarnings("ignore:The other vehicles drive with best effort")
def test_the_wrapper_takes_no_step_where_its_guarantee_cannot_hold():
    env = MAKERS["wrapped"]()
    env.reset(seed=0)
    with pytest.raises(InputError, match="cannot hold"):
        env.reset(options={"scenario": Scenario(length=30)})
    with pytest.raises(InputError, match="cannot hold"):
        env.step([1])


def test_scenarios_with_other_columns_are_refused(monkeypatch):
    def wider_when_slow(scenario, compile_world=mixture.compile_world):
        world = compile_world(scenario)
        return world._replace(columns=(*world.columns, "extra")) if scenario == SLOW else world

    monkeypatch.setattr(mixture, "compile_world", wider_when_slow)
    with pytest.raises(InputError, match="same observation columns, but 'extra'"):
        gym.make("SafeMerge-v1", scenario=["default", SLOW])


def test_recordings_and_frames_follow_the_scenario():
    env, built = (
        merge_env.RecordEpisodes(gym.make("SafeMerge-v1", scenario=s, render_mode="rgb_array"))
        for s in ("default", SLOW)
    )
    env.reset(seed=0), env.render()
    play(env, seed=0, options={"scenario": SLOW}), play(built, seed=0)
    assert env.recording.scenario == SLOW
    assert env.metadata["render_fps"] == 5
    assert np.array_equal(env.render(), built.render())


def test_a_dict_says_that_it_starts_from_the_default_preset():
    with pytest.raises(
        merge_env.InputError, match=r"starts from the default preset.*make_scenario"
    ):
        gym.make("SafeOnRamp-v0").unwrapped.set_scenario({"main_rate": 1200})
    with pytest.warns(UserWarning, match="would also reset ramp_rate"):
        gym.make_vec("SafeMerge-v1", scenario="heavy").set_scenario({"main_rate": 500})
