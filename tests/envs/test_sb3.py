import functools
import multiprocessing
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import merge_env


def test_it_behaves_as_sb3s_own_vec_env_of_single_envs():
    options = {"max_time": 16}
    ours = merge_env.make_sb3_env("SafeMerge-v0", num_envs=4, seed=3, **options)
    theirs = DummyVecEnv([lambda: gym.make("SafeMerge-v0", **options)] * 4)
    theirs.seed(3)
    assert np.array_equal(ours.reset(), theirs.reset())
    truncations = set()
    for actions in np.random.default_rng(0).uniform(-0.3, 1, (700, 4, 1)):
        (*mine, my_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, mine, other))
        for e in np.flatnonzero(mine[2]):
            for key in ("terminal_observation", "TimeLimit.truncated", "outcome", "cost"):
                assert np.array_equal(my_infos[e][key], other_infos[e][key])
            truncations.add(my_infos[e]["TimeLimit.truncated"])
    assert truncations == {True, False}


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_subprocess_envs_start_from_the_id_alone(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform has no {method}")
    envs = SubprocVecEnv([functools.partial(gym.make, "merge_env:SafeMerge-v0")], method)
    envs.reset()
    assert envs.step(np.zeros((1, 1)))[0][0, 0] > 0
    envs.close()


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r'-m pip install "merge-env\[train\]"'):
        merge_env.make_sb3_env()
