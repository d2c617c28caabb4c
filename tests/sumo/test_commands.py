import json

import pytest

import merge_env
from merge_env.recording import Recording
from train.cli import main

IN_SUMO = ["--scenario", "onramp_mixed", "--simulator", "sumo:W99"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    def run(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    return run


def test_a_rendered_episode_is_the_one_that_evaluate_measures(run):
    result = merge_env.evaluate("ocbf", 1, scenario="onramp_mixed", simulator="sumo:W99")
    run("render", *IN_SUMO, "--seed", str(result.seeds[0]), "--record", "one.npz")
    recording = Recording.load("one.npz")
    assert (recording.label, recording.outcome) == ("ocbf in SUMO (W99)", "merged")
    assert -recording.rewards.sum() == pytest.approx(result.objective.mean)


def test_a_fleet_is_filmed(run):
    flags = ["--control", "fleet", "--vehicles", "4", "--out", "fleet.gif", "--fps", "1"]
    [episode] = run("render", *IN_SUMO, *flags)["episodes"]
    assert (episode["agent"], episode["merged"]) == ("ocbf in SUMO (W99)", 4)
