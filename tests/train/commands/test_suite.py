import json
import re
from pathlib import Path

import pytest

import merge_env
from merge_env.files.lock import locked
from train.benchmark import measure
from train.cli import main
from train.results import read_rows
from train.suite import tasks

FIXTURES = Path(__file__).parents[2] / "fixtures"
TRIAL = ["--suite", "merge-v1", "--task", "default", "--episodes", "6"]
STEADY = "def policy(observations):\n    return 0 * observations[:, 0] + {}"


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(folder="out"):
    return json.loads(Path(folder, "suite.json").read_text())


def test_scores_come_from_the_held_out_episodes_with_the_filter_on_and_off(capsys):
    assert main(["benchmark", *TRIAL, "a_b=full_throttle", "a_b=oc", "--out", "out"]) == 0
    ocbf, rule, best, throttle, _ = read_rows("out")
    on, off = (
        merge_env.evaluate(lambda seen: 0 * seen[:, 0] + 1, 6, 710_001, mode=mode).objective.mean
        for mode in ("guaranteed", None)
    )
    zero, gap = ocbf["objective_on"], ocbf["objective_on"] - best["objective_on"]
    assert (ocbf["score_on"], best["score_on"], rule["source"]) == (0, 1, "keep_turn")
    assert throttle["score_on"] == pytest.approx((zero - on) / gap)
    assert throttle["score_off"] == pytest.approx((zero - off) / gap)
    assert (throttle["violation_rate_on"], throttle["violation_rate_off"]) == (0, 1)
    method = stored()["policies"][-1]
    assert method["runs"] == 2
    assert method["score_on"]["low"] < method["score_on"]["high"]
    assert "trial with 6 episodes" in " ".join(capsys.readouterr().out.split())
    assert r"a\_b" in Path("out/suite.tex").read_text()
    labels = re.findall(r"\\label\{(.*)\}", Path("out/suite.tex").read_text())
    assert labels == ["tab:suite-default", "tab:suite-over-the-tasks"]
    assert not Path("out/measurements").exists()


def test_the_interval_of_a_ratio_from_two_seeds_has_no_negative_end(capsys):
    Path("slow.py").write_text(STEADY.format(-0.02))
    trial = "--suite merge-v2 --task default --episodes 3 --out out a=slow.py a=cbf"
    assert main(["benchmark", *trial.split()]) == 0
    score = stored()["policies"][-1]["score_on"]
    assert 0 == score["low"] < score["mean"] < score["high"] / 2
    assert "[-" not in capsys.readouterr().out


def test_a_task_that_a_policy_cannot_drive_is_skipped(monkeypatch, capsys):
    both = (
        tasks.SuiteTask(name, name, "ego", 3, 1, "oc", "oc") for name in ("default", "fuel.toml")
    )
    Path("fuel.toml").write_text('objective = "fuel"')
    monkeypatch.setitem(tasks.SUITES, "two", tuple(both))
    assert main(["benchmark", "--suite", "two", "constrained_oc", "--out", "out"]) == 0
    assert "constrained_oc needs objective" in stored()["runs"][-1]["skipped"]
    assert "skipped" in capsys.readouterr().out


def test_an_interrupted_suite_carries_on_and_sees_a_changed_policy(monkeypatch):
    taken = []

    def interrupted(policy, **arguments):
        taken.append(policy)
        if len(taken) == 8:  # the references took five, and mine.py two
            raise KeyboardInterrupt
        return merge_env.evaluate(policy, **arguments)

    monkeypatch.setattr(measure, "evaluate", interrupted)
    Path("mine.py").write_text(STEADY.format(0.1))
    command = ["benchmark", *TRIAL, "mine.py", "cbf", "--out", "out"]
    assert main(command) != 0
    Path("mine.py").write_text(STEADY.format(0.25))
    assert main(command) == 0
    assert len(taken) == 8 + 4  # mine.py and cbf, with the filter and without
    assert main(["benchmark", "--rerun", "out"]) == 0


def test_a_second_suite_does_not_replace_the_first_ones_result(capsys):
    first, second = (["benchmark", *TRIAL, name, "--out", "out"] for name in ("cbf", "oc"))
    with locked(Path("out")):
        assert main(first) == 1
    assert "Another process is writing" in capsys.readouterr().err
    assert main([*first, "--episodes", "2"]) == 0
    assert main([*second, "--episodes", "2"]) == 1
    assert "with cbf on 2 episodes of default" in capsys.readouterr().err
    assert main([*first, "oc", "--episodes", "2"]) == 0
    assert main([*second, "--episodes", "1", "--overwrite"]) == 0


def test_a_stored_suite_reruns_and_a_changed_figure_is_named(capsys):
    main(["benchmark", "--rerun", str(FIXTURES / "suite_v1.json"), "--out", "."])
    for old, new in zip(read_rows(FIXTURES / "suite_v1.json"), read_rows("."), strict=True):
        assert new["score_on"] == pytest.approx(old["score_on"], rel=1e-4)  # on any processor
    document = stored(".")
    document["runs"][-1]["off"]["objective"]["mean"] += 1
    Path("suite.json").write_text(json.dumps(document))
    assert main(["benchmark", "--rerun", "suite.json"]) == 1
    assert "objective.mean of cbf on default with the filter off" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["benchmark", "--suite", "merge"], "Did you mean 'merge-v"),
        (["benchmark", "--task", "default"], "no --suite"),
        (["benchmark", *TRIAL, "--seed", "1"], "Leave out --seed"),
        (["benchmark", *TRIAL, "idm"], "none of the tasks"),
        (["benchmark", *TRIAL, "best rule=cbf"], "the suite's own"),
        (["benchmark", *TRIAL, "nan.py"], "Task default"),
        (["sweep", *TRIAL, "--scenario", "heavy"], "Leave out --scenario"),
        (["sweep", *TRIAL, "--algo", "cbf"], "nothing to train"),
    ],
)
def test_bad_input_is_refused(arguments, cause, capsys):
    Path("nan.py").write_text(STEADY.format("float('nan')"))
    assert main(arguments) == 1
    assert cause in capsys.readouterr().err


def test_a_sweep_scores_what_it_has_trained():
    tiny = "--steps 600 --tune num_envs=4 --tune batch_size=64 --tune validation_episodes=2"
    grid = f"--algo ppo-lagrangian,cbf --seed 0 {tiny} --out out".split()
    assert main(["sweep", *TRIAL, *grid]) == 0
    [job], (*_, cbf, learner) = read_rows("out/sweep.json"), read_rows("out")
    assert (cbf["policy"], learner["policy"]) == ("cbf", "ppo-lagrangian")
    assert learner["objective_off"] == job["objective"]
    assert learner["training_violations"] == job["training_violations"]
