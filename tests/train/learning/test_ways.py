import shutil
from pathlib import Path

import numpy as np
import pytest

import merge_env
from merge_env import InputError
from merge_env.policy.driver import Wrapped
from merge_env.policy.trained import Layer, NetworkPolicy
from train.cli import main
from train.learning.learning_env import Inputs, LearningEnv
from train.learning.ppo import Multiplier
from train.learning.run_folder import RunFolder
from train.learning.session import load_checkpoint
from train.learning.settings import TrainSettings
from train.learning.training import train

FIXTURES = Path(__file__).parents[2] / "fixtures"
TINY = {"num_envs": 8, "n_steps": 8, "batch_size": 32, "width": 4, "validation_episodes": 2}


@pytest.mark.parametrize(
    ("way", "control", "wrapper"),
    [
        ("interval", "fleet", merge_env.SafeIntervalActions),
        ("adaptive", "ego", merge_env.AdaptiveBarriers),
    ],
)
def test_a_stored_policy_scores_as_its_network_does_in_the_wrapper(tmp_path, way, control, wrapper):
    options = {"barrier_gain": 2}
    tuning = TINY | {"validation_episodes": 1}
    settings = TrainSettings(way=way, control=control, filter=options, steps=512, tuning=tuning)
    assert train(settings, tmp_path)["training_violations"] == 0
    assert not (tmp_path / "model.zip").exists()
    policy = merge_env.load_policy(tmp_path)
    network = NetworkPolicy(policy.columns, policy.layers, policy.trained_for, {})
    wrapped = merge_env.evaluate(
        lambda seen: wrapper._RANGE * network(seen),
        2,
        wrapper=lambda env: wrapper(env, **options),
        **options,
    )
    own, bare = (merge_env.evaluate(one, 2, **options).objective.mean for one in (policy, network))
    assert own == pytest.approx(wrapped.objective.mean, rel=1e-4)
    assert own != pytest.approx(bare, rel=1e-3)


@pytest.mark.parametrize(("way", "plain"), [("interval", np.ones), ("adaptive", None)])
def test_a_mapped_policy_loses_its_own_filter_with_the_envs(way, plain):
    training = {"way": way, "mode": "guaranteed", "filter": {}}
    highest = [Layer(np.zeros((1, 1), np.float32), np.ones(1, np.float32), "clip")]
    policy = NetworkPolicy(["speed"], highest, {}, training)
    twin = "ocbf" if plain is None else lambda seen: plain(len(seen))
    own, its = (merge_env.evaluate(one, 20, mode=None) for one in (policy, twin))
    assert own.violation_rate.mean > 0
    assert own.objective.mean == pytest.approx(its.objective.mean)
    wrapped = merge_env.evaluate(Wrapped(policy, lambda env: env), 20, mode=None)
    assert wrapped.objective.mean == pytest.approx(its.objective.mean)


def test_the_learner_is_charged_or_mapped_as_its_way_says():
    inputs = Inputs.measure(TrainSettings(tuning=TINY))

    def full_throttle(way, **tuning):
        env = LearningEnv(TrainSettings(way=way, tuning=TINY | tuning), inputs, 1.0)
        env.seed(0), env.reset()
        return sum(env.step(np.ones((8, 1)))[1].sum() for _ in range(10))

    plain = full_throttle("projection")
    charge = plain - full_throttle("penalty")
    assert charge > 1
    assert plain - full_throttle("penalty", correction_price=2) == pytest.approx(2 * charge)
    assert full_throttle("interval") == pytest.approx(plain, rel=1e-3)
    assert full_throttle("adaptive") != pytest.approx(plain, rel=1e-2)


def test_the_multiplier_adds_its_three_terms():
    multiplier = Multiplier({"multiplier_step": 1, "multiplier_p": 10, "multiplier_d": 100})
    values = [multiplier.update(excess) for excess in (0.5, 0.25, -1, -0.5)]
    assert values == [0.5 + 5 + 50, 0.75 + 2.5, 0, -5 + 50]


def test_the_stored_formats_open(tmp_path):
    assert merge_env.load_policy(FIXTURES / "policy_v2.npz").training["way"] == "interval"
    run = RunFolder(shutil.copytree(FIXTURES / "run_v3", tmp_path / "run"))
    learner, _ = load_checkpoint(run.checkpoint, run.read().settings)
    assert learner.tuning["multiplier_p"] == 2
    assert learner.state()["pid"].tolist() == [0, -1]  # its one update had no violation


def test_a_run_of_version_4_resumes_with_its_hooks_and_its_lane_request(tmp_path):
    folder = shutil.copytree(FIXTURES / "run_v4", tmp_path / "run")
    policy = merge_env.load_policy(folder)
    hooks = {"safety_filter": "rss", "observation": "kinematics", "reward": "weights:jerk=0.1"}
    assert policy.hooks == hooks
    assert policy(np.zeros((5, 5))).shape == (2,)
    assert main(["train", "--resume", "--out", str(folder)]) == 0
    assert RunFolder(folder).read().summary["steps"] >= 1500
    assert merge_env.load_policy(folder).hooks == hooks


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"way": "intervall"}, "Did you mean 'interval'"),
        ({"way": "penalty", "algo": "ppo-lagrangian"}, "needs a filter"),
        ({"way": "adaptive", "other_scenarios": ["heavy"]}, "one scenario"),
        ({"tuning": {"correction_price": 1}}, "correction_price"),
    ],
)
def test_settings_that_do_not_fit_the_way_are_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        TrainSettings(**fields)
