"""--driver-model in the commands."""

import json
from pathlib import Path

import pytest

from merge_env import InputError
from train.cli import main

MODEL = "def slow(view, actions):\n    actions[:, 0] = view.scenario.action({} - view.v)\n"
MODEL += "    return actions\n"
OWN = "--scenario freeway --driver-model mine.py:slow"
TRAINING = "--steps 500 --tune num_envs=4 --tune validation_episodes=2"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a command beside mine.py, and gives its JSON or else its error."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MODEL.format(15))

    def run(line):
        status, (out, err) = main([*line.split(), "--json"]), capfd.readouterr()
        return " ".join(err.split()) if status else json.loads(out)

    return run


def test_a_benchmark_reruns_from_another_folder_and_notices_an_edit(run, monkeypatch):
    hooked = run(f"benchmark ocbf --episodes 3 {OWN} --out b --no-report")
    plain = run("benchmark ocbf --episodes 3 --scenario freeway")
    assert hooked["results"][0]["objective"] != plain["results"][0]["objective"]
    assert hooked["request"]["scenario"]["driver_model"] == "mine.py:slow"
    assert "must not run" in run("render --benchmark b --worst 1 --record w.npz")
    monkeypatch.chdir("b")
    assert run("benchmark --rerun .")["results"] == hooked["results"]
    Path("../mine.py").write_text(MODEL.format(9.5))
    assert "the file mine.py of the driver_model has changed" in run("benchmark --rerun .")


def test_an_episode_among_them_replays_without_their_code(run):
    [episode] = run(f"render {OWN} --record one.npz")["episodes"]
    assert [episode] != run("render --scenario freeway --record plain.npz")["episodes"]
    Path("mine.py").unlink()
    assert run("render --replay one.npz --csv one.csv")["episodes"] == [episode]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmark --driver-model mine.py:slow", "no human drivers"),
        (f"benchmark {OWN} --simulator sumo", "SUMO moves its humans"),
        ("benchmark --scenario freeway --set driver_model=mine.py:slow", "not with --set"),
        ("benchmark --suite merge-v2 --driver-model mine.py:slow", "Leave out --driver-model"),
        ("render --scenario freeway --driver-model gipps", "must be a function"),
    ],
)
def test_the_flag_is_refused_with_the_reason(run, line, message):
    assert message in run(line)


@pytest.mark.slow
def test_the_traffic_of_humans_alone_follows_the_model(run):
    line = f"traffic {OWN} --set dt=0.5 --set main_rate=200 --episodes 2 --vehicles 5 --hours 0"
    assert run(line)["results"][0]["delay"]["mean"] > 10


@pytest.mark.slow
def test_a_run_resumes_only_with_the_same_model(run):
    summary = run(f"train {OWN} {TRAINING} --out r")
    assert run("train --resume --driver-model mine.py:slow --out r") == summary
    Path("mine.py").write_text(MODEL.format(9.5))
    assert "has changed since it began" in run("train --resume --driver-model mine.py:slow --out r")


@pytest.mark.slow
def test_a_sweeps_job_has_another_name_after_an_edit(run, monkeypatch):
    line, names = f"sweep {OWN} --episodes 2 --workers 1 --out s --seed 0 {TRAINING}", []
    assert run(line)["jobs"][0]["error"] is None

    def note_name(jobs, *_, **__):
        names.append(jobs[0].name)
        raise InputError("enough")

    monkeypatch.setattr("train.sweep.run.run_sweep", note_name)
    for speed in (15, 9.5):
        Path("mine.py").write_text(MODEL.format(speed))
        run(line)
    assert [Path("s/jobs", name).exists() for name in names] == [True, False]
