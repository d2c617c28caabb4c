import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from merge_env import OCBFSafetyFilter
from merge_env.errors import InputError
from merge_env.recording import Recording
from merge_env.wrappers.record_episodes import RecordEpisodes

ENVS = {
    "both in one": lambda: RecordEpisodes(gym.make("SafeMerge-v0", u_max=2)),
    "outside": lambda: RecordEpisodes(OCBFSafetyFilter(gym.make("Merge-v0", u_max=2))),
    "inside": lambda: OCBFSafetyFilter(RecordEpisodes(gym.make("Merge-v0", u_max=2))),
    "no filter": lambda: RecordEpisodes(gym.make("Merge-v0", u_max=2)),
}
COAST = np.zeros(1, np.float32)


@pytest.mark.parametrize("kind", ENVS)
def test_the_recording_holds_what_the_env_returned(kind):
    env, rng = ENVS[kind](), np.random.default_rng(0)
    start, _ = env.reset(seed=1)
    steps, info = [], {}
    while "outcome" not in info:
        action = rng.uniform(-0.2, 1, 1).astype(np.float32)
        observation, reward, _, _, info = env.step(action)
        applied = info.get("applied_action", action)
        steps.append((observation, reward, info["cost"], action, applied, env.unwrapped.vehicles))
    observations, rewards, costs, proposed, applied, vehicles = zip(*steps, strict=True)
    recording = env.get_wrapper_attr("recording")
    np.testing.assert_array_equal(recording.observations, [start, *observations])
    np.testing.assert_array_equal(recording.rewards, rewards)
    np.testing.assert_array_equal(recording.costs, costs)
    np.testing.assert_array_equal(recording.proposed_actions, proposed)
    np.testing.assert_allclose(recording.applied_actions, applied, rtol=1e-6)
    np.testing.assert_equal([s.vehicles for s in recording.snapshots[1:]], list(vehicles))
    assert recording.outcome == info["outcome"]
    assert any(costs) if kind == "no filter" else not np.array_equal(proposed, applied)


def test_every_episode_is_saved_even_if_cut_off(tmp_path):
    env = RecordEpisodes(gym.make("Merge-v0", max_time=0.3), tmp_path)
    for seed, steps in ((1, 3), (2, 1), (3, 0), (None, 2)):
        env.reset(seed=seed)
        for _ in range(steps):
            env.step(COAST)
    env.close()
    saved = map(Recording.load, sorted(tmp_path.iterdir()))
    assert [(r.seed, len(r.rewards), r.outcome) for r in saved] == [
        (1, 3, "timeout"),
        (2, 1, None),
        (None, 2, None),
    ]


def test_envs_rebuilt_from_a_spec_share_a_folder_without_loss(tmp_path):
    first = RecordEpisodes(gym.make("Merge-v0", max_time=0.1), tmp_path, "mine")
    for seed, env in enumerate((first, gym.make(first.spec), first)):
        env.reset(seed=seed)
        env.step(COAST)
    saved = map(Recording.load, sorted(tmp_path.iterdir()))
    assert [(r.seed, r.label) for r in saved] == [(0, "mine"), (1, "mine"), (2, "mine")]


def test_a_refused_action_is_not_recorded():
    env = RecordEpisodes(gym.make("Merge-v0", disable_env_checker=True))
    env.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        env.step(COAST * np.nan)
    assert (len(env.recording.snapshots), env.recording.applied_actions.shape) == (1, (0, 1))


def test_misuse_is_named_before_the_first_episode(tmp_path):
    with pytest.raises(InputError, match="got CartPoleEnv"):
        RecordEpisodes(gym.make("CartPole-v1"))
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a file"):
        RecordEpisodes(gym.make("Merge-v0"), tmp_path / "file")
    with pytest.raises(ResetNeeded):
        _ = RecordEpisodes(gym.make("Merge-v0")).recording
