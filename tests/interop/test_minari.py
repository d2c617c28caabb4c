import gymnasium as gym
import numpy as np
import pytest

import merge_env

minari = pytest.importorskip("minari")
pytest.importorskip("jax", reason="Minari's DataCollector needs it")

pytestmark = pytest.mark.filterwarnings("ignore:`\\w+` is set to None")


@pytest.fixture(autouse=True)
def _own_datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


def record_and_replay(env, options=None):
    """Record three episodes, and check that the recovered env plays them again."""
    for _ in range(3):
        env.reset(options=options)
        while not any(env.step(np.float32([0.6, -1][: env.action_space.shape[0]]))[2:4]):
            pass
    env.create_dataset("merge/test-v0")
    dataset = minari.load_dataset("merge/test-v0")
    rebuilt = dataset.recover_environment()
    assert dataset.total_episodes == 3
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        first, _ = rebuilt.reset(seed=int(about["seed"]), options=about.get("options"))
        later = [rebuilt.step(action)[0] for action in episode.actions]
        assert np.array_equal([first, *later], episode.observations)
        assert len(episode.infos["intervened"]) == len(episode.observations)
        assert episode.infos["merged"].sum() + episode.infos["timeout"].sum() == 1
        if "reward_progress" not in episode.infos:  # which pays the empty road's cost back
            assert episode.infos["objective"][-1] == pytest.approx(-episode.rewards.sum())


def test_the_data_collector_records_infos(section, freeway):
    record_and_replay(section("Minari")["env"])


def test_a_dataset_rebuilds_wrappers_and_scenario_objects():
    scenarios = [merge_env.Scenario(length=150, alpha=alpha) for alpha in (0.1, 0.5)]
    env = merge_env.OCBFSafetyFilter(gym.make("Merge-v1", scenario=scenarios), barrier_gain=2)
    record_and_replay(minari.DataCollector(env, record_infos=True))


def test_a_dataset_keeps_a_scenario_that_was_given_at_the_reset():
    env = minari.DataCollector(gym.make("SafeMerge-v1"), record_infos=True)
    record_and_replay(env, {"scenario": {"length": 150}, "minari_autoseed": True})
