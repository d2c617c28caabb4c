"""`--env` and `--cost` in the commands."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import merge_env
from merge_env.scenario.env_ids import COST_LIMIT
from train.cli import main
from train.results import read_rows

SAFE = "SafeFreewayMerge-v1"
FIXTURES = Path(__file__).parents[2] / "fixtures"
QUICK = ["--episodes", "6", "--no-report", "--out", "out"]
MINE = """
def cost(view, info, costs):
    return costs + 1

def policy(rows):
    return [[0.3, -1]] * len(rows)
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    shutil.copy(FIXTURES / "policy_v4.npz", "held.npz")


def test_a_stored_policy_brings_its_env_for_all_rows_and_the_result_reruns(capsys):
    assert main(["benchmark", "held.npz", "--scenario", "freeway_dense", *QUICK]) == 0
    printed = capsys.readouterr().out
    assert f"env={SAFE}" in printed
    assert f"against the limit of {COST_LIMIT}" in printed
    for row, policy in zip(
        read_rows("out"), ("ocbf", merge_env.load_policy("held.npz")), strict=True
    ):
        result = merge_env.evaluate(policy, 6, env=SAFE, scenario="freeway_dense")
        assert (row["objective"], row["cost"]) == (result.objective.mean, result.cost.mean)
        assert row["cost_limit"] == COST_LIMIT
    assert "cost_disturbance" in Path("out/episodes.csv").read_text().splitlines()[0]
    assert main(["benchmark", "--rerun", "out"]) == 0


def test_a_version_5_result_reruns():
    assert main(["benchmark", "--rerun", str(FIXTURES / "benchmark_v5.json")]) == 0


def test_without_an_env_the_tables_have_no_cost():
    assert main(["benchmark", "ocbf", "--scenario", "freeway", *QUICK]) == 0
    assert not [name for name in read_rows("out")[0] if "cost" in name]
    assert "env" not in json.loads(Path("out/benchmark.json").read_text())["request"]


def test_a_cost_hook_and_the_envs_keywords_reach_the_figures_and_a_rerun(capsys):
    flags = ["--env", SAFE, "--cost", "mine.py", "--set", "decision_time=1"]
    assert main(["benchmark", "mine.py", *flags, "--set", "gate=comfortable", *QUICK]) == 0
    options = {"decision_time": 1, "gate": "comfortable", "cost": lambda v, i, costs: costs + 1}
    result = merge_env.evaluate(lambda rows: [[0.3, -1]] * len(rows), 6, env=SAFE, **options)
    assert read_rows("out")[1]["cost"] == pytest.approx(result.cost.mean)
    assert main(["benchmark", "--rerun", "out"]) == 0
    Path("mine.py").write_text(MINE.replace("+ 1", "+ 2"))
    assert main(["benchmark", "--rerun", "out"]) == 1
    assert "mine.py" in capsys.readouterr().err.splitlines()[-1]


def test_an_id_without_the_filter_is_benchmarked_without():
    assert main(["benchmark", "ocbf", "--env", "FreewayMerge-v1", *QUICK]) == 0
    assert [row["mode"] for row in read_rows("out")] == ["none"]


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [(["--env", "SafeFreewayMerge-v2"], SAFE), (["--env", SAFE, "--set", "dt=0.2"], "time=0.4")],
)
def test_a_wrong_env_gets_one_line(flags, remedy, capsys):
    assert main(["benchmark", *flags]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert remedy in line


def test_a_film_is_the_envs_recording_with_every_step():
    assert main(["render", "held.npz", "--seed", "2", "--record", "trip.npz"]) == 0
    env, policy = merge_env.RecordEpisodes(gym.make(SAFE)), merge_env.load_policy("held.npz")
    (observation, _), ends = env.reset(seed=2), ()
    while not any(ends):
        observation, _, *ends, _ = env.step(policy(observation))
    filmed, played = merge_env.Recording.load("trip.npz"), env.recording
    assert len(filmed.rewards) == np.ceil(filmed.snapshots[-1].time / 0.1)
    for name in ("observations", "rewards", "applied_actions", "proposed_actions"):
        np.testing.assert_array_equal(getattr(filmed, name), getattr(played, name))


def test_traffic_shows_the_automated_vehicles_cost(capsys, monkeypatch):
    monkeypatch.setattr("train.traffic.measure.DRAWN_TIME", 10.0)
    flags = ["--shares", "0,0.5", "--episodes", "2", "--vehicles", "10", "--hours", "0", "--json"]
    assert main(["traffic", "mine.py", "--env", SAFE, *flags]) == 0
    humans, mixed = json.loads(capsys.readouterr().out)["results"]
    options = {"env": SAFE, "human_share": 0.5, "human_share_of": "cars", "vehicles": 10}
    result = merge_env.evaluate(lambda rows: [[0.3, -1]] * len(rows), 2, 0, "fleet", **options)
    assert humans["cost"]["mean"] is None
    assert mixed["cost"]["mean"] == pytest.approx(result.cost.mean)
    assert mixed["delay"]["mean"] == pytest.approx(result.delay.mean, rel=1e-4)
    stored = json.loads((FIXTURES / "traffic_v3.json").read_text())["results"][-1]
    assert stored.keys() <= mixed.keys()


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stored_policy_brings_the_keywords_that_its_env_had():
    policy = merge_env.load_policy("held.npz")
    policy.training["env_options"] = {"decision_time": 1, "max_acceleration": None}
    policy.save("slow.npz")
    assert main(["benchmark", "slow.npz", *QUICK]) == 0
    request = json.loads(Path("out/benchmark.json").read_text())["request"]
    assert request["env_options"] == policy.training["env_options"]


@pytest.mark.slow
def test_the_demo_trains_on_the_env_and_reports_its_cost(capsys, monkeypatch):
    monkeypatch.setattr("merge_env.rendering.playback.play", lambda *_: None)
    assert main(["demo", "--env", SAFE, "--steps", "1000", "--episodes", "4", "--out", "out"]) == 0
    assert merge_env.load_policy("out").env == SAFE
    cost = read_rows("out")[-1]["cost"]
    assert f"a cost of {cost:.2f} where" in capsys.readouterr().err.splitlines()[-1]
    assert Path("out/benchmark-learning.pdf").exists()
