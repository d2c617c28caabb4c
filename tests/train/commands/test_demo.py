import json
from pathlib import Path

import imageio_ffmpeg

import merge_env
from merge_env.policy_loading import load_policy
from train.cli import main


def test_the_demo_leaves_a_policy_its_results_a_plot_and_a_video(tmp_path, capsys):
    flags = ["--steps", "1000", "--episodes", "20", "--json"]
    assert main(["demo", "--out", str(tmp_path), *flags]) == 0
    document = json.loads(capsys.readouterr().out)
    files = document["files"]

    ocbf, ppo = document["benchmark"]["results"]
    assert (ocbf["agent"], ppo["agent"], ppo["violation_rate"]["mean"]) == ("ocbf", "ppo", 0)
    again = merge_env.evaluate(load_policy(files["policy"]), episodes=20)
    assert ppo["objective"]["mean"] == again.objective.mean
    assert json.loads((tmp_path / "benchmark.json").read_text()) == document["benchmark"]
    assert Path(files["plot"]).read_bytes().startswith(b"\x89PNG")
    assert imageio_ffmpeg.count_frames_and_secs(files["video"])[1] > 400 / 30


def test_an_unwritable_folder_stops_the_demo_before_it_trains(tmp_path, capsys):
    (tmp_path / "episode.mp4").mkdir()
    assert main(["demo", "--out", str(tmp_path)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "episode.mp4: it is a folder" in line
    assert not (tmp_path / "run.json").exists()
