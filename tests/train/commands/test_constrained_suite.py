import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import merge_env
from merge_env.policy import save_network
from train.cli import main
from train.policies import PolicySpec
from train.results import read_rows
from train.suite import plots
from train.suite.tasks import DECISIONS, ENV, Run, empty_road, obstacle, select_tasks

TINY = "--steps 256 --tune num_envs=8 --tune batch_size=64 --tune validation_episodes=2"


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def save_steady(folder, throttle, curve):
    """What a user's own learner leaves: a policy that always asks to merge, and its curves."""
    [inputs] = gym.make(ENV).observation_space.shape
    Path(folder).mkdir()
    layers = [(np.zeros((inputs, 2)), [throttle, -1])]
    save_network(f"{folder}/policy.npz", layers, env=ENV, scenario="freeway_dense")
    Path(folder, "curves.csv").write_text("steps,objective,cost,training_collisions\n" + curve)


@pytest.mark.slow
def test_a_zip_that_was_trained_on_the_env_fits_its_tasks():
    from stable_baselines3 import PPO

    PPO("MlpPolicy", gym.make(ENV)).save("model.zip")
    spec = PolicySpec("model", "model.zip")
    assert obstacle(Run(*select_tasks("merge-v3", ["dense"]), spec)) is None
    assert "held actions" in obstacle(Run(*select_tasks("merge-v2", ["dense"]), spec))


def test_the_empty_road_is_the_reference_of_the_envs_reward():
    [task] = select_tasks("merge-v3", ["dense"], 3)
    env = gym.make(ENV, scenario=task.build())
    result = merge_env.evaluate(
        lambda seen: [[0.1, -1]] * len(seen), 3, task.seed, env=ENV, scenario=task.build()
    )
    assert result.merge_rate.mean == 1
    for row, empty in zip(result.rows(), empty_road(task), strict=True):
        env.reset(seed=row["seed"])
        earned, ended = 0.0, False
        while not ended:
            _, reward, ended, *_ = env.step(np.array([0.1, -1]))
            earned += reward
        assert earned == pytest.approx(0.2 * (empty - row["objective"]), rel=1e-4)


@pytest.mark.slow
def test_a_users_seeds_get_scores_a_row_for_each_episode_and_one_band(monkeypatch):
    save_steady("a", 0.1, "100,90,1.0,0\n300,80,0.2,2\n")
    save_steady("b", 0.15, "100,100,2.0,1\n200,96,1.0,3\n300,84,0.4,4\n")
    drawn, learning = [], plots.learning
    monkeypatch.setattr(plots, "learning", lambda *a: drawn.append(learning(*a)) or drawn[0])
    trial = "--suite merge-v3 --task dense --episodes 24 mine=a mine=b/policy.npz --out out"
    assert main(["benchmark", *trial.split()]) == 0
    episodes, runs = lines("out/suite-episodes.csv"), read_rows("out")
    assert len(episodes) == 7 * 24  # no filter changes the human driver
    for run in runs:
        own = [e for e in episodes if e["source"] == run["source"] and e["filter"] != "none"]
        mine, ocbf, empty, cost = (
            np.mean([float(e[name]) for e in own])
            for name in ("objective", "ocbf_objective", "empty_road_objective", "cost")
        )
        assert run["score_on"] == pytest.approx((ocbf - mine) / (ocbf - empty))
        assert run["cost_on"] == pytest.approx(cost)
    crashes = {(e["filter"], e["cost_collision"]) for e in episodes if e["outcome"] == "collision"}
    assert crashes == {("none", "100.0")}

    _, human, method = json.loads(Path("out/suite.json").read_text())["policies"]
    assert human["score_on"]["low"] < runs[1]["score_on"] < human["score_on"]["high"]
    costs = [run["cost_on"] for run in runs[2:]]
    expected = stats.t.interval(0.95, 1, np.mean(costs), stats.sem(costs))
    assert method["cost_on"]["high"] == pytest.approx(expected[1])
    assert method["within_limit_on"] == {"mean": sum(cost <= 0.3 for cost in costs), "of": 2}
    assert method["training_collisions"] == 3
    assert method["collision_rate_on"]["high"] > method["collision_rate_on"]["mean"] == 0

    objective, cost = drawn[0].axes
    assert objective.lines[0].get_xydata().tolist() == [[100, 95], [200, 90.5], [300, 82]]
    assert cost.lines[0].get_ydata() == pytest.approx([1.5, 0.8, 0.3])
    assert Path("out/suite-learning.pdf").exists()
    assert main(["benchmark", "--rerun", "out"]) == 0


def planned(monkeypatch, command):
    """The jobs that a sweep would run."""
    jobs = []

    def stop(given, *_, **__):
        jobs.extend(given)
        raise KeyboardInterrupt

    monkeypatch.setattr("train.sweep.run.run_sweep", stop)
    main(["sweep", *command.split()])
    return jobs


def test_the_baselines_follow_the_protocol_and_share_jobs_with_their_parts(monkeypatch):
    jobs = planned(monkeypatch, "--baselines")
    trained = [job.training for job in jobs]
    assert [(t.algo, t.mode, t.tuning.get("cost_limit")) for t in trained if t.seed == 4] == [
        ("ppo", "guaranteed", None),
        ("ppo-lagrangian", "guaranteed", 0.3),
        ("sac", "guaranteed", None),
        ("ppo", None, None),
        ("ppo-lagrangian", None, 0.3),
        ("ppo-lagrangian", "guaranteed", 0.1),
        ("ppo-lagrangian", "guaranteed", 0.6),
    ]
    assert {(t.env, t.steps, t.scenario.main_rate) for t in trained} == {(ENV, DECISIONS, 1600)}
    assert len(names := {job.name for job in jobs}) == 35
    for part, count in ("--baselines --seed 1 --algo ppo", 2), ("--suite merge-v3 --task dense", 5):
        assert len(names & {job.name for job in planned(monkeypatch, part)}) == count


def test_a_sweep_trains_where_nobody_yields_but_not_among_the_unseen(monkeypatch):
    jobs = planned(monkeypatch, "--suite merge-v3 --task dense,nobody_yields,unseen --seed 0")
    dense, nobody, _ = select_tasks("merge-v3", ["dense", "nobody_yields", "unseen"])
    assert [job.training.scenario for job in jobs] == [dense.build(), nobody.build()]
    assert (nobody.build().courtesy, nobody.build().gate) == (0, "safe")


@pytest.mark.parametrize(("env", "mode"), [(ENV, "guaranteed"), ("FreewayMerge-v1", None)])
def test_a_sweep_takes_the_scenario_and_the_filter_of_its_env(monkeypatch, env, mode):
    jobs = planned(monkeypatch, f"--env {env} --algo ppo,ppo-lagrangian,human --seed 0")
    assert {(j.scenario, j.benchmark.env, *j.benchmark.modes) for j in jobs} == {
        ("freeway", env, mode)
    }
    assert {(job.training.env, job.training.mode) for job in jobs[:2]} == {(env, mode)}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sweep --baselines --mode none", "Leave out --mode"),
        ("sweep --baselines --scenario freeway", "Leave out --scenario"),
        ("sweep --baselines --algo ocbf", "baseline"),
        ("sweep --baselines --tune cost_limit=1", "no cost_limit"),
        ("sweep --suite merge-v2 --env SafeFreewayMerge-v1", "Leave out --env"),
        ("benchmark --suite merge-v3 human=ocbf", "the suite's own"),
    ],
)
def test_what_departs_from_the_protocol_is_refused(arguments, cause, capsys):
    assert main(arguments.split()) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_each_baseline_is_reported_on_the_side_on_which_it_trained():
    command = f"sweep --baselines --algo ppo --seed 3 --episodes 12 {TINY} --out out"
    assert main(command.split()) == 0
    table, (*_, filtered, bare) = lines("out/baselines.csv"), read_rows("out/suite.json")
    assert [line["method"] for line in table] == ["OCBF", "human driver", "PPO + filter", "PPO"]
    assert float(table[2]["cost"]) == filtered["cost_on"]
    assert float(table[3]["objective"]) == bare["objective_off"] != bare["objective_on"]
    jobs = read_rows("out/sweep.json")
    assert [float(line["training_collisions"]) for line in table[2:]] == [
        job["training_collisions"] for job in jobs
    ]
    assert lines("out/suite-episodes.csv")[-1]["training_seed"] == "3"
    assert len(list(Path("out").glob("baselines-*.pdf"))) == 2
