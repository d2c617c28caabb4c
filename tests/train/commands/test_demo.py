import json
import shutil
import sys
from pathlib import Path

import imageio_ffmpeg

import merge_env
from merge_env.policy.loading import load_policy
from train.cli import main

RUN = Path(__file__).parents[2] / "fixtures" / "run_v1"


def test_the_demo_leaves_a_policy_its_results_a_plot_and_a_video(tmp_path, capsys):
    flags = ["--steps", "1000", "--episodes", "20", "--json"]
    assert main(["demo", "--out", str(tmp_path), *flags]) == 0
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    files = document["files"]

    ocbf, rule, ppo = document["benchmark"]["results"]
    assert rule["agent"] == "keep_turn"
    assert (ocbf["agent"], ppo["agent"], ppo["violation_rate"]["mean"]) == ("ocbf", "ppo", 0)
    again = merge_env.evaluate(load_policy(files["policy"]), episodes=20)
    assert ppo["objective"]["mean"] == again.objective.mean
    assert json.loads((tmp_path / "benchmark.json").read_text()) == document["benchmark"]
    assert Path(files["plot"]).read_bytes().startswith(b"\x89PNG")
    assert imageio_ffmpeg.count_frames_and_secs(files["video"])[1] > 400 / 30
    sentence = printed.err.splitlines()[-1]
    assert "0 collisions and 0 safety violations, PPO drives worse than" in sentence
    assert f"{ppo['objective']['mean']:.2f} against {ocbf['objective']['mean']:.2f}" in sentence
    report = Path(files["report"]).read_text(encoding="utf-8")
    assert "<li>ramp_rate" in report
    assert not any(f"<li>{name}" in report for name in ("drivers", "courtesy", "message_loss"))


def test_the_demo_films_an_episode_that_costs_ocbf_more_than_most(tmp_path, monkeypatch):
    filmed = []
    monkeypatch.setattr("train.commands.demo._in_a_sentence", lambda *_: "")
    monkeypatch.setattr("train.learning.training.train", lambda *_, **__: {})
    monkeypatch.setattr("train.benchmark.run.run_benchmark", lambda *_, **__: {})
    monkeypatch.setattr("merge_env.rendering.playback.play", lambda made, _: filmed.extend(made))
    shutil.copy(RUN / "policy.npz", tmp_path)
    assert main(["demo", "--out", str(tmp_path), "--episodes", "100"]) == 0
    ocbf = merge_env.evaluate("ocbf", episodes=100)
    objectives = ocbf.per_episode("objective")
    assert (objectives < objectives[list(ocbf.seeds).index(filmed[0].seed)]).mean() >= 0.8


def test_a_folder_with_another_run_gets_one_line_that_says_what_to_do(tmp_path, capsys):
    shutil.copytree(RUN, tmp_path / "run")
    assert main(["demo", "--out", str(tmp_path / "run")]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "other settings. Choose another folder, or --overwrite" in line


def test_without_the_extra_the_demo_says_only_how_to_install_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main(["demo", "--out", str(tmp_path)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "merge-env[train]" in line


def test_an_unwritable_folder_stops_the_demo_before_it_trains(tmp_path, capsys):
    (tmp_path / "episode.mp4").mkdir()
    assert main(["demo", "--out", str(tmp_path)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "episode.mp4: it is a folder" in line
    assert not (tmp_path / "run.json").exists()
