"""Training on SafeFreewayMerge-v1, where the learner gets the env's own reward and decisions."""

import csv
import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import merge_env
from train.cli import main
from train.learning.session import new_learner
from train.learning.settings import TrainSettings

ENV = "SafeFreewayMerge-v1"
TINY = {"num_envs": 8, "validation_episodes": 4}


def test_the_learner_gets_the_envs_own_reward_less_the_price_of_the_cost():
    settings = TrainSettings(env=ENV, algo="ppo-lagrangian", scenario="freeway_jam", tuning=TINY)
    env = new_learner(settings).env
    env.seed(0), env.reset()
    env.rewards.multiplier = 2.0
    seed = int(np.random.default_rng(0).integers(2**53, 2**63))
    public, cost, over = gym.make(ENV, scenario="freeway_jam"), 0.0, False
    public.reset(seed=seed)
    while not over:
        rewards = env.step(np.tile([1, -1] / env.units, (8, 1)))[1]
        _, reward, terminated, truncated, info = public.step([1, -1])
        assert rewards[:4] == pytest.approx([reward - 2 * info["cost"]] * 4)  # four copies
        cost, over = cost + info["cost"], terminated or truncated
    assert cost > 0
    assert (settings.mode, settings.tuning["cost_limit"]) == (
        "guaranteed",
        public.unwrapped.cost_limit,
    )


@pytest.mark.filterwarnings("ignore:Each checkpoint starts new trips")
@pytest.mark.parametrize(
    "flags",
    [
        "--algo ppo-lagrangian --scenario freeway,freeway_dense",
        "--algo sac --mode none --observation full --set decision_time=1",
        "--control fleet --scenario freeway_mixed --tune validation_episodes=1",
    ],
)
def test_a_run_remembers_its_env_and_reports_its_cost(flags, tmp_path, capsys):
    tune = "" if "fleet" in flags else "--tune validation_episodes=4"
    command = f"train --env {ENV} --steps 256 --tune num_envs=8 {tune} {flags} --json --out"
    assert main([*command.split(), str(tmp_path)]) == 0
    summary, policy = json.loads(capsys.readouterr().out), merge_env.load_policy(tmp_path)
    assert (policy.env, summary["steps"]) == (ENV, 256)
    assert policy.acting["decision_time"] == (1 if "decision_time" in flags else 0.5)
    (row,) = csv.DictReader((tmp_path / "curves.csv").read_text().splitlines())
    assert float(row["cost"]) == summary["validation_cost"]
    assert main(["train", "--resume", "--out", str(tmp_path)]) == 0


def test_the_example_saves_the_network_that_it_trained(tmp_path):
    path = Path(__file__).parents[3] / "examples" / "ppo_lagrangian.py"
    example = runpy.run_path(str(path))
    settings = {"decisions": 2048, "envs": 8, "validations": 1, "validation_episodes": 4}
    agent = example["train"](example["Settings"](out=str(tmp_path), **settings))
    stored = merge_env.evaluate(merge_env.load_policy(tmp_path), 4, scenario="freeway_dense")
    own = merge_env.evaluate(agent.act, 4, env=ENV, scenario="freeway_dense")
    assert stored.objective.mean == pytest.approx(own.objective.mean, rel=1e-4)
    assert len(path.read_text("utf-8").splitlines()) < 250


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"way": "interval", "observation": "full"}, "needs"),
        ({"tuning": {"action_time": 1}}, "action_time"),
        ({"tuning": {"num_envs": 6}}, "multiple of copies"),
        ({"env": None, "cost": lambda view, info, costs: costs}, "--env"),
    ],
)
def test_what_does_not_fit_the_env_is_refused(settings, cause):
    with pytest.raises(merge_env.InputError, match=cause):
        TrainSettings(**({"env": ENV} | settings))
