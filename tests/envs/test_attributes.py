import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import merge_env
from merge_env import InputError, Scenario

ENVS = {
    "plain": lambda: gym.make("Merge-v1").unwrapped,
    "safe": lambda: gym.make("SafeMerge-v1").unwrapped,
    "vector": lambda: gym.make_vec("SafeMerge-v1", 2),
    "sb3": lambda: merge_env.make_sb3_env("SafeMerge-v1", 2),
    "agents": merge_env.parallel_env,
    "slots": lambda: merge_env.parallel_env(slots=2),
}
OTHER = {
    "scenario": Scenario(alpha=0.5),
    "mode": "paper",
    "observation_columns": ("position",),
    "uniform_infos": False,
    "num_envs": 3,
    "num_threads": 2,
    "autoreset_mode": "SameStep",
    "max_episode_steps": 5,
    "info_keys": ["cost"],
    "slots": 3,
}


@pytest.mark.parametrize("make", ENVS.values(), ids=ENVS)
def test_a_setting_that_cannot_change_refuses_and_one_that_can_takes_effect(make):
    env = make()
    assert env.observation_columns[:27] == merge_env.OBSERVATION_COLUMNS
    for name in ["scenario", "mode", *(name for name in OTHER if hasattr(env, name))]:
        before = getattr(env, name)
        with pytest.raises(InputError, match=name):
            setattr(env, name, OTHER[name])
        assert getattr(env, name) == before
    with pytest.raises(InputError, match="Did you mean 'rgb_array'"):
        env.render_mode = "rgb"
    env.render_mode = "rgb_array"
    env.reset()
    assert np.shape(env.render())[-2:] == (960, 3)


def test_the_wrappers_settings_take_effect_or_refuse(tmp_path):
    env = merge_env.RecordEpisodes(merge_env.OCBFSafetyFilter(gym.make("Merge-v1")))
    for name, value in {"mode": "paper", "scenario": "heavy", "folder": tmp_path}.items():
        with pytest.raises(InputError, match=name):
            env.set_wrapper_attr(name, value)
    env.label = "mine"
    env.reset()
    assert env.recording.label == "mine"


@pytest.mark.parametrize("name", ["safe", "vector"])
def test_an_assigned_generator_decides_the_next_episode(name):
    starts = []
    for seed in (0, 1):
        env = ENVS[name]()
        env.reset(seed=seed)
        env.np_random = np.random.default_rng(7)
        starts.append(env.reset()[0])
    assert np.array_equal(*starts)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "options",
    [
        {"scenario": "heavy", "alpha": np.float32(0.5), "entry_speed": np.array([10, 12])},
        {"scenario": Scenario(length=200), "mode": "paper"},
        {"scenario": ["mine.toml", "light"], "min_gap": 2},
        {"arrivals": "mine.csv"},
        {"arrivals": merge_env.Arrivals([0, 3], [0, 1], [15, 16])},
    ],
    ids=str,
)
def test_a_spec_rebuilds_the_env_from_json_without_its_files(make, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"mine.toml": "length = 250\n", "mine.csv": "time,lane,speed\n0,main,15\n2,ramp,17\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    env = make("SafeMerge-v1", **options)
    for name in files:
        (tmp_path / name).unlink()
    rebuilt = make(EnvSpec.from_json(env.spec.to_json()))
    for seed in range(4):
        assert np.array_equal(env.reset(seed=seed)[0], rebuilt.reset(seed=seed)[0])
        assert env.unwrapped.scenario == rebuilt.unwrapped.scenario
    assert env.unwrapped.mode == rebuilt.unwrapped.mode


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        (
            lambda: gym.make("Merge-v1", mode="paper"),
            "SafeMerge-v1",
            lambda: gym.make("SafeMerge-v1", mode="paper"),
        ),
        (
            lambda: gym.make_vec("Merge-v1", 2, "sync", autoreset_mode="SameStep"),
            "vector_kwargs",
            lambda: gym.make_vec("Merge-v1", 2, "sync", {"autoreset_mode": "SameStep"}),
        ),
        (
            lambda: merge_env.make_sb3_env(vectorization_mode="sync"),
            "is for gym.make_vec",
            lambda: gym.make_vec("Merge-v1", vectorization_mode="sync"),
        ),
        (
            lambda: merge_env.parallel_env(max_episode_steps=5),
            "max_time",
            lambda: merge_env.parallel_env(max_time=0.5),
        ),
    ],
)
def test_a_keyword_in_the_wrong_place_gets_advice_that_works(wrong, advice, right):
    with pytest.raises(InputError, match=advice):
        wrong()
    right().reset()
