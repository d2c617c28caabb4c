"""The commands that compare policies, with a user's filter and observation."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import agents
import merge_env
from train.cli import main
from train.results import read_rows

MINE = """
import numpy as np
import merge_env

def gentle(view, actions):
    return np.minimum(actions, 0.25)

def ours(view, actions):
    return merge_env.safe_action(view.state, actions, scenario=view.scenario)

def speed(view):
    return np.stack([view.v / 30, view.x / 400], 1)

def cruise(seen):
    return np.clip(5 * (0.8 - seen[:, 0]), -1, 1)
"""
QUICK = ["--episodes", "4", "--no-report", "--out", "out"]


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setenv("COLUMNS", "200")
    Path("mine.py").write_text(MINE)


def test_filters_stand_side_by_side_with_their_names_and_true_rates(capsys, monkeypatch):
    flags = ["--mode", "guaranteed,none", "--safety-filter", "mine.py:gentle,mine.py:ours"]
    assert main(["benchmark", "full_throttle", *flags, *QUICK]) == 0
    guaranteed, _, gentle, ours = read_rows("out")[4:]
    assert (gentle["mode"], gentle["intervention_rate"]) == ("mine.py:gentle", 1)
    assert gentle["intervention_size"] == pytest.approx(0.75 * 3.924, rel=1e-4)
    assert gentle["infeasible_rate"] is None
    for figure in ("objective", "intervention_rate", "intervention_size"):
        assert ours[figure] == pytest.approx(guaranteed[figure], rel=1e-5)
    printed = capsys.readouterr().out
    assert "guarantee does not cover mine.py:gentle or mine.py:ours" in printed
    assert "Filter-neutral metrics" in printed
    monkeypatch.chdir("..")
    shutil.move("project", "moved")
    assert main(["benchmark", "--rerun", "moved/out"]) == 0


def test_without_a_policy_filters_meet_a_trained_and_a_hostile_one():
    assert main(["benchmark", "--safety-filter", "paper,mine.py:gentle", *QUICK]) == 0
    assert [row["agent"] for row in read_rows("out")[::2]] == ["ocbf", "ppo", "hostile"]


def test_the_hostile_agent_weaves_on_the_freeway_and_our_filter_keeps_it_safe():
    result = merge_env.evaluate(agents.make("hostile"), 10, scenario="freeway")
    assert result.lane_changes.mean > 1.5
    assert (result.collision_rate.mean, result.violation_rate.mean) == (0, 0)


@pytest.mark.slow
def test_a_fleets_report_traces_a_trip_behind_the_users_filter():
    flags = "--safety-filter mine.py:ours --control fleet --vehicles 3 --episodes 1 --out out"
    assert main(["benchmark", "ocbf", *flags.split(), "--report-alphas", "0.25"]) == 0
    assert "One hard trip" in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_examples_filter_is_trained_behind_benchmarked_filmed_and_scored(capsys):
    shutil.copy(Path(__file__).parents[3] / "examples" / "my_filter.py", ".")
    assert len(Path("my_filter.py").read_text("utf-8").splitlines()) <= 20
    name, changed = "my_filter.py:keep_room", []

    def run(command):
        assert main([*command.split(), "--safety-filter", name, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    def counting(view, actions):
        """The filter either brakes fully or drops a lane request."""
        applied = keep_room(view, actions.copy())
        braked, dropped = (applied != actions.clip(-1, 1)).T
        changed.extend(braked | dropped & (abs(actions[:, 1]) > 1 / 3))
        return applied

    tiny = "--steps 3000 --tune num_envs=8 --tune validation_episodes=2"
    assert run(f"train --scenario freeway {tiny} --out run")["training_interventions"] > 0

    run("benchmark run --scenario freeway --episodes 1 --seed 5 --no-report --out table")
    keep_room, row = runpy.run_path("my_filter.py")["keep_room"], read_rows("table")[-1]
    policy = merge_env.load_policy("run")
    [seed] = merge_env.evaluate(policy, 1, 5, scenario="freeway", safety_filter=counting).seeds
    assert 0 < np.mean(changed) < 1
    assert (row["mode"], row["intervention_rate"]) == (name, pytest.approx(np.mean(changed)))

    [film] = run(f"render run --scenario freeway --seed {seed} --out still.png")["episodes"]
    assert film["objective"] == pytest.approx(row["objective"])
    assert Path("still.png").read_bytes().startswith(b"\x89PNG")

    run("benchmark run --suite merge-v2 --task free --episodes 2 --out suite")
    scored = read_rows("suite")[-1]
    assert scored["policy"].endswith(f"behind {name}")
    assert scored["intervention_rate_on"] > 0


def test_reading_a_result_runs_no_filter():
    assert main(["benchmark", "ocbf", "--safety-filter", "mine.py:gentle", *QUICK]) == 0
    Path("mine.py").write_text("open('ran', 'w').close()")
    assert read_rows("out")[0]["mode"] == "mine.py:gentle"
    assert main(["render", "--worst", "1", "--benchmark", "out", "--out", "a.png"]) == 1
    assert not Path("ran").exists()


def test_an_observation_is_the_users_policys_alone():
    flags = ["--observation", "mine.py:speed", *QUICK]
    assert main(["benchmark", "mine.py:cruise", "cbf", *flags]) == 0
    _, mine, cbf = read_rows("out")
    expected = merge_env.evaluate(
        lambda seen: np.clip(5 * (0.8 - seen[:, 0]), -1, 1),
        4,
        observation=lambda view: np.stack([view.v / 30, view.x / 400], 1),
    )
    assert mine["objective"] == pytest.approx(expected.objective.mean)
    assert cbf["objective"] == merge_env.evaluate(agents.make("cbf"), 4).objective.mean


def test_the_suite_names_the_filter_and_keeps_its_own_scale(capsys):
    flags = ["--suite", "merge-v2", "--task", "default", "--safety-filter", "mine.py:gentle"]
    assert main(["benchmark", "full_throttle", *flags, *QUICK]) == 0
    ocbf, _, mine = read_rows("out")
    assert ocbf["objective_on"] == merge_env.evaluate("ocbf", 4, 720_001).objective.mean
    assert (mine["policy"], mine["intervention_rate_on"]) == (
        "full_throttle behind mine.py:gentle",
        1,
    )
    assert mine["score_on"] == pytest.approx(100 * ocbf["objective_on"] / mine["objective_on"])
    assert "does not cover mine.py:gentle" in " ".join(capsys.readouterr().out.split())
    assert main(["benchmark", "--rerun", "out"]) == 0


@pytest.mark.slow
def test_a_sweep_trains_behind_a_users_hooks_and_sees_them_change(capsys, monkeypatch):
    tiny = "--steps 600 --tune num_envs=4 --tune batch_size=64 --tune validation_episodes=2"
    hooks = "--safety-filter mine.py:gentle --observation mine.py:speed --reward weights:jerk=0.1"
    suite = "--suite merge-v2 --task default --episodes 3"
    command = f"sweep --seed 0 {tiny} {hooks} {suite} --out out".split()
    assert main(command) == 0
    [job], (*_, scored) = read_rows("out/sweep.json"), read_rows("out")
    assert (scored["policy"], scored["objective_on"]) == (
        "ppo behind mine.py:gentle",
        job["objective"],
    )
    assert "ppo mine.py" in Path("out/sweep.tex").read_text("utf-8")
    folder = f"out/jobs/{job['name']}"
    assert (
        json.loads(Path(folder, "run.json").read_text())["settings"]["reward"] == "weights:jerk=0.1"
    )
    capsys.readouterr()
    assert main(["benchmark", folder, "--observation", "mine.py:speed"]) == 1
    assert "--safety-filter mine.py:gentle" in capsys.readouterr().err

    jobs = []
    monkeypatch.setattr(
        "train.sweep.run.run_sweep", lambda given, *_, **__: jobs.extend(given) or exit()
    )
    Path("mine.py").write_text(MINE.replace("0.25", "0.50"))
    with pytest.raises(SystemExit):
        main(command)
    assert jobs[0].name != job["name"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("benchmark cbf --safety-filter nowhere.py:f", "no such file"),
        ("benchmark cbf --safety-filter mine.py:gentel", "Did you mean 'gentle'"),
        ("benchmark cbf --safety-filter mine.py:gentle --set barrier_gain=2", "not in use"),
        ("benchmark cbf --set safety_filter=rss", "--safety-filter"),
        ("benchmark cbf --observation mine.py:speed", "keep theirs"),
        ("benchmark cbf --suite merge-v2 --safety-filter none", "Leave out none"),
        ("sweep --set alpha=0.1,0.2", "--alpha"),
    ],
)
def test_bad_input_is_refused_in_one_line(capsys, arguments, cause):
    assert main(arguments.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
