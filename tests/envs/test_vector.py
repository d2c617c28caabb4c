import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

from merge_env import InputError


def run(envs, steps):
    results = [envs.reset(seed=5)[0]]
    for actions in np.random.default_rng(0).uniform(-0.3, 1, (steps, envs.num_envs, 1)):
        results.append(envs.step(actions))
    return results


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("Merge-v0", {"max_time": 14}),
        ("SafeMerge-v0", {"scenario": "heavy"}),
        ("SafeMerge-v0", {"mode": "paper", "clf_weight": 1, "noise": "worst_case"}),
    ],
    ids=str,
)
def test_the_native_env_gives_the_single_envs_trajectories_across_episodes(env_id, options):
    native, singles = (
        run(gym.make_vec(env_id, 4, vectorization_mode=mode, **options), 500)
        for mode in ("vector_entry_point", "sync")
    )
    assert np.array_equal(native[0], singles[0])
    for (*ours, our_infos), (*theirs, their_infos) in zip(native[1:], singles[1:], strict=True):
        assert data_equivalence(ours, theirs, exact=True)
        for key in {"cost", "outcome", "objective", "applied_action"} & their_infos.keys():
            mask = their_infos[f"_{key}"]
            assert np.array_equal(our_infos[f"_{key}"], mask)
            assert np.array_equal(our_infos[key][mask], their_infos[key][mask])
    assert sum("outcome" in step[4] for step in native[1:]) >= 4


def threaded_run():
    return run(gym.make_vec("SafeMerge-v0", 35, num_threads=2), 250)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_change_nothing_and_a_forked_child_still_steps():
    expected = run(gym.make_vec("SafeMerge-v0", 35), 250)
    assert data_equivalence(threaded_run(), expected, exact=True)
    if "fork" in multiprocessing.get_all_start_methods():
        child = multiprocessing.get_context("fork").Process(target=threaded_run, daemon=True)
        child.start()
        child.join(120)
        assert child.exitcode == 0


def test_reset_mask_restarts_only_the_chosen_envs():
    envs = gym.make_vec("SafeMerge-v0", 3)
    before = run(envs, 10)[-1][0]
    options = {"reset_mask": np.array([False, True, False])}
    after, _ = envs.reset(options=options)
    assert np.array_equal(after[::2], before[::2])
    assert after[1, 0] == 0 < before[1, 0]
    assert "reset_mask" in options


def test_results_are_not_overwritten_by_later_steps():
    envs = gym.make_vec("SafeMerge-v0", 2)
    first = run(envs, 1)[-1]
    run(envs, 300)
    assert data_equivalence(first, run(envs, 1)[-1], exact=True)


def test_gymnasiums_vector_wrappers_accept_it():
    envs = gym.make_vec("SafeMerge-v0", 2)
    envs = gym.wrappers.vector.DictInfoToList(gym.wrappers.vector.RecordEpisodeStatistics(envs))
    ends = [info for step in run(envs, 400)[1:] for info in step[4] if "outcome" in info]
    assert len(ends) >= 2
    assert all(info["episode"]["r"] == pytest.approx(-info["objective"]) for info in ends)


def test_misuse_names_its_cause():
    envs = gym.make_vec("SafeMerge-v0", 2)
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 1)))
    envs.reset(seed=0)
    with pytest.raises(InputError, match=r"NaN \(row 1\)"):
        envs.step([[0], [np.nan]])
    with pytest.raises(InputError, match=r"\(2, 1\)"):
        envs.step(np.zeros((3, 1)))
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec("SafeMerge-v0", 10**9)
    with pytest.raises(InputError, match="sync"):
        gym.make_vec("SafeMerge-v0", 2, solver="cvxpy")
