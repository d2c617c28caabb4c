import json
from pathlib import Path

import pytest

import merge_env
from merge_env.recording import Recording
from train.benchmark.result_file import StoredResult
from train.cli import main

FIXTURE = Path(__file__).parents[1] / "fixtures" / "benchmark_v2.json"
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


@pytest.mark.parametrize("control", [["ego"], ["fleet", "--vehicles", "8"]])
def test_a_benchmark_keeps_its_simulator_for_the_report_and_a_rerun(run, control):
    flags = ["--episodes", "2", "--out", "first", "--report-alphas", "0.25", "--control", *control]
    document = run("benchmark", "human", *IN_SUMO, *flags)
    request = {name: document["request"][name] for name in ("scenario", "control", "vehicles")}
    expected = merge_env.evaluate("ocbf", 2, simulator="sumo:W99", **request)
    assert document["results"][0]["objective"] == vars(expected.objective)
    assert "in SUMO, among W99 drivers" in Path("first/report.html").read_text("utf-8")
    assert run("benchmark", "--rerun", "first")["results"] == document["results"]


def test_a_stored_benchmark_of_version_2_opens():
    request = StoredResult.read(FIXTURE).request
    assert (request.simulator, request.scenario.assumed_braking) == ("sumo:W99", 4.5)
