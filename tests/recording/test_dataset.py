import sys

import minari
import numpy as np
import pytest
from gymnasium import wrappers

import agents
import merge_env
from merge_env.errors import InputError, MissingExtraError
from merge_env.recording.dataset import collect_dataset


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


def throttle(observations):
    return np.full((len(observations), 1), 1.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["robust", None])
def test_the_recovered_env_repeats_the_dataset_without_the_users_files(tmp_path, mode):
    (path := tmp_path / "a.csv").write_text("time,lane,speed\n0,main,10\n3,main,20\n4,ramp,20")
    collect_dataset("merge/throttle-v0", throttle, 2, arrivals=path, alpha=0.4, mode=mode)
    path.unlink()
    dataset = minari.load_dataset("merge/throttle-v0")
    env = dataset.recover_environment()
    assert (len(dataset), env.unwrapped.mode, env.unwrapped.scenario.alpha) == (2, mode, 0.4)
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata([0, 1]), strict=True):
        start, _ = env.reset(seed=about["seed"])
        *columns, infos = zip(*map(env.step, episode.actions), strict=True)
        observations, rewards, terminations, truncations = map(np.array, columns)
        np.testing.assert_array_equal(episode.observations, [start, *observations])
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_array_equal(episode.terminations, terminations)
        np.testing.assert_array_equal(episode.truncations, truncations)
        np.testing.assert_array_equal(episode.infos["cost"][1:], [i["cost"] for i in infos])
        applied = [info.get("applied_action", [1]) for info in infos]
        np.testing.assert_array_equal(episode.infos["applied_action"][1:], applied)
        assert terminations[-1]
        assert episode.infos["cost" if mode is None else "intervened"].any()


def test_the_episodes_are_those_of_evaluate_across_batches():
    dataset = collect_dataset("ocbf-v0", "ocbf", 7, seed=5, max_time=10_000)
    result = merge_env.evaluate("ocbf", 7, seed=5, max_time=10_000)
    returns = [episode.rewards.sum() for episode in dataset]
    np.testing.assert_allclose(returns, -result.per_episode("objective"), rtol=1e-6)


def test_the_actions_can_be_the_applied_ones():
    episode = collect_dataset("safe-v0", throttle, 1, actions="applied")[0]
    np.testing.assert_array_equal(episode.actions, episode.infos["applied_action"][1:])
    assert episode.actions.min() < episode.infos["proposed_action"][1:].min() == 1


def test_an_existing_dataset_is_kept():
    collect_dataset("ocbf-v0", "ocbf", 1)
    with pytest.raises(InputError, match="ocbf-v0 exists already"):
        collect_dataset("ocbf-v0", "ocbf", 2)
    assert len(minari.load_dataset("ocbf-v0")) == 1


@pytest.mark.parametrize(
    ("name", "policy", "cause"),
    [("ocbf", "ocbf", "must look like"), ("nan-v0", lambda o: o[:, 0] * np.nan, "NaN")],
)
def test_a_bad_call_leaves_no_dataset(home, name, policy, cause):
    with pytest.raises(InputError, match=cause):
        collect_dataset(name, policy, 1)
    assert not (home / name).exists()


def test_an_unwritable_home_is_named(home):
    home.touch()
    with pytest.raises(InputError, match=r"Cannot write to the folder .*datasets"):
        collect_dataset("ocbf-v0", "ocbf", 1)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    with pytest.raises(MissingExtraError, match=r"\[offline\]"):
        collect_dataset("ocbf-v0", "ocbf", 1)


def test_collecting_needs_no_jax(monkeypatch):
    for name in ("jax", "jax.tree_util"):
        monkeypatch.setitem(sys.modules, name, None)
    assert len(collect_dataset("ocbf-v0", "ocbf", 1)) == 1


def test_normalised_scores_are_0_for_random_actions_and_1_for_ocbf():
    def score(name, policy):
        dataset = collect_dataset(name, policy, 100, seed=1, scenario="light", length=200)
        return minari.get_normalized_score(dataset, np.mean([e.rewards.sum() for e in dataset]))

    assert score("ocbf-v0", "ocbf") == pytest.approx(1, abs=0.1)
    assert score("random-v0", agents.make("random")) == pytest.approx(0, abs=0.25)


def test_no_scale_is_stored_that_would_rank_the_wrong_way():
    with pytest.warns(UserWarning, match="no reference scores"):  # both time out, at a fixed cost
        dataset = collect_dataset("ocbf-v0", "ocbf", 1, alpha=1, max_time=14, v_max=29, u_max=0.01)
    assert "ref_max_score" not in dataset.storage.metadata


def test_the_spec_has_the_step_at_which_a_trip_times_out():
    dataset = collect_dataset("brake-v0", lambda o: -np.ones(len(o)), 1, max_time=20.05)
    assert dataset.env_spec.max_episode_steps == len(dataset[0]) == 201
    assert dataset[0].truncations[-1]


def test_a_wrapped_policy_leaves_the_episodes_that_evaluate_measures_in_the_envs_own_terms():
    def wrapper(env):
        return wrappers.StickyAction(wrappers.DiscretizeAction(env, 4), 0.5)

    def indices(observations):
        return np.where(observations[:, 0] < 0.3, 3, 2)

    dataset = collect_dataset("merge/sticky-v0", indices, 3, wrapper=wrapper)
    measured = merge_env.evaluate(indices, 3, wrapper=wrapper).per_episode("objective")
    assert [-episode.rewards.sum() for episode in dataset] == pytest.approx(measured)
    assert set(dataset[0].actions.ravel()) == {0.25, 0.75}


def test_a_dataset_of_the_on_ramp_rebuilds_its_env():
    dataset = collect_dataset("ramp-v0", throttle, 1, scenario="onramp_mixed", dt=0.5)
    env, episode = dataset.recover_environment(), dataset[0]
    assert env.spec.id == "SafeOnRamp-v0"
    assert env.unwrapped.scenario == merge_env.make_scenario("onramp_mixed", dt=0.5)
    start, _ = env.reset(seed=next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    observations = [start, *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(episode.observations, observations)


def test_a_long_max_time_costs_no_more_files_and_few_more_calls(home):
    def work(name, max_time):
        calls = []
        collect_dataset(name, lambda o: calls.append(0) or throttle(o), 70, max_time=max_time)
        return len(calls), len(list((home / name / "data").glob("episodes_*")))

    (calls, files), (more_calls, more_files) = work("usual-v0", 120), work("long-v0", 100_000)
    assert more_files == files == 1
    assert more_calls < 4 * calls  # it starts with one episode, in case all are that long


def repeated(dataset, env):
    """The infos of a dataset's last episode, once the env has given its transitions again."""
    last = len(dataset) - 1
    episode, (about,) = dataset[last], dataset.storage.get_episode_metadata([last])
    start, _ = env.reset(seed=about["seed"])
    observations, rewards, *_, infos = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_allclose(episode.observations, [start, *observations], atol=1e-4)
    np.testing.assert_allclose(episode.rewards, rewards, atol=1e-4)
    return episode.infos, infos


@pytest.fixture
def _no_reference_scores(monkeypatch):
    monkeypatch.setattr("merge_env.recording.dataset._reference_scores", lambda *_: {})


def test_a_dataset_of_the_freeway_holds_both_numbers_and_the_refusals():
    def leftwards(rows):
        return np.tile([0.25, -1], (len(rows), 1))

    dataset = collect_dataset("free-v0", leftwards, 2, scenario="freeway", dt=0.5)
    assert dataset.env_spec.id == "SafeFreewayMerge-v0"
    stored, infos = repeated(dataset, dataset.recover_environment())
    for name in ("applied_action", "refused"):
        np.testing.assert_allclose(stored[name][1:], [info[name] for info in infos], atol=1e-4)
    assert stored["refused"].any()
    assert stored["applied_action"].shape[1] == 2


@pytest.mark.usefixtures("_no_reference_scores")
@pytest.mark.parametrize(
    ("policy", "hooks"),
    [
        ("ocbf", {"observation": "image", "reward": {"jerk": 0.5}}),
        (lambda rows: 3 + (rows[:, 0, 3] > 0.3), {"observation": "kinematics", "action": "meta"}),
    ],
)
def test_a_dataset_is_in_the_terms_of_its_hooks(policy, hooks):
    dataset = collect_dataset("hooked-v0", policy, 3, dt=0.5, **hooks)
    repeated(dataset, dataset.recover_environment())
    assert dataset[0].observations[0] in dataset.observation_space
    assert dataset[0].actions[0] in dataset.action_space


@pytest.mark.usefixtures("_no_reference_scores")
def test_a_users_hooks_are_named_but_not_stored_and_the_policy_saw_what_the_dataset_has():
    def noisy(view):
        return rng.uniform(size=(len(view), 1))

    def halve(view, actions):
        return actions / 2

    rng = np.random.default_rng(0)
    dataset = collect_dataset("mine-v0", lambda o: o, 3, observation=noisy, safety_filter=halve)
    assert dataset.env_spec is None
    assert "The safety_filter is halve()" in dataset.storage.metadata["description"]
    for episode in dataset:
        np.testing.assert_array_equal(episode.actions, episode.observations[:-1])
        np.testing.assert_array_equal(episode.infos["applied_action"][1:], episode.actions / 2)


def test_discrete_actions_need_a_policy_that_chooses_them():
    with pytest.raises(InputError, match="give accelerations"):
        collect_dataset("meta-v0", "ocbf", 1, action="meta")


def test_two_collections_of_one_dataset_do_not_mix():
    def rival(rows):
        return collect_dataset("ocbf-v0", "ocbf", 1)

    with pytest.raises(InputError, match="Another process is collecting ocbf-v0"):
        collect_dataset("ocbf-v0", rival, 1)


def pushy(observations):
    return np.float32([[0.5, -1]]) - observations[:, 1:2] * np.float32([0.2, 0])


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("ocbf", {"env": "SafeFreewayMerge-v1"}),
        (pushy, {"env": "FreewayMerge-v1", "gate": "comfortable", "max_acceleration": None}),
        (pushy, {"env": "SafeFreewayMerge-v1", "safety_filter": "rss", "max_time": 12.2}),
    ],
)
def test_a_held_envs_dataset_has_its_decisions_and_replays(policy, options, monkeypatch):
    monkeypatch.setattr("merge_env.recording.dataset._TRAFFIC_EPISODES", 10)
    dataset = collect_dataset("held-v0", policy, 3, scenario="freeway_dense", **options)
    env, metadata = dataset.recover_environment(), dataset.storage.metadata
    assert env.unwrapped.scenario.gate == options.get("gate", "safe")
    assert ("held for each decision" in metadata["description"]) == (policy == "ocbf")
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        start, _ = env.reset(seed=about["seed"])
        observations, *columns, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations, [start, *observations])
        stored = episode.rewards, episode.terminations, episode.truncations
        np.testing.assert_array_equal(stored, columns)
        assert "cost_disturbance" in episode.infos
        for name in episode.infos.keys() & infos[0].keys():
            np.testing.assert_array_equal(episode.infos[name][1:], [info[name] for info in infos])


def test_the_traffics_reward_is_normalised_between_ocbf_and_the_empty_road(monkeypatch):
    monkeypatch.setattr("merge_env.recording.dataset._TRAFFIC_EPISODES", 20)
    options = {"scenario": "freeway_dense", "entry_speed": 17}
    dataset = collect_dataset("bare-v0", pushy, 1, env="FreewayMerge-v1", **options)
    ocbf = merge_env.evaluate("ocbf", 20, env="SafeFreewayMerge-v1", **options)
    s = ocbf.scenario
    plan = merge_env.optimal_plan(17, s.trip_length, s.beta, s.u_max)
    ocbfs = 0.2 * ((1 - s.alpha) * (s.beta * plan.duration + plan.energy) - ocbf.objective.mean)
    assert minari.get_normalized_score(dataset, np.array([ocbfs, 0])) == pytest.approx(
        [0, 1], abs=1e-5
    )


def test_a_held_action_has_no_applied_one_that_replays():
    with pytest.raises(InputError, match='Leave out actions="applied"'):
        collect_dataset("held-v0", pushy, 1, env="SafeFreewayMerge-v1", actions="applied")
