"""No command writes over a file that it reads, or takes a changed one for the old."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest

import merge_env
from train.cli import main
from train.fingerprints import with_imports
from train.learning.run_folder import RunFolder
from train.learning.settings import TrainSettings
from train.learning.training import train
from train.results import read_rows
from train.sweep.isolation import Outcome

FIXTURES = Path(__file__).parents[2] / "fixtures"
ARRIVALS = "time,lane,speed\n0,main,20\n1,ramp,18\n"
MINE = """
import params

def cap(view, actions):
    return actions.clip(max=params.MOST)

def reward(view, info, rewards):
    return rewards * params.MOST
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    Path("params.py").write_text("MOST = 1")


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for seed in (0, 1):
        tracks = merge_env.record_trajectories(
            duration=200, seed=seed, scenario="freeway", interval=0.2
        )
        tracks.save(folder / f"{seed}.csv")
    return folder / "0.csv", folder / "1.csv"


def write_site(recording, name="tracks.csv"):
    shutil.copy(recording, name)
    table = f'[trajectories]\nfile = "{name}"\nacceleration_lane = [150, 400]'
    Path("site.toml").write_text(f'preset = "freeway"\n{table}\n')


def refusal(command, capsys):
    assert main(command.split()) == 1
    return capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("name", ["traffic.csv", "real.csv", "trajectories.csv"])
def test_a_recording_is_not_written_over(name, recordings, capsys):
    write_site(recordings[0], name)
    command = "traffic --scenario site.toml --trajectories --out ."
    assert f"{name} is an input" in refusal(command, capsys)
    assert Path(name).read_bytes() == recordings[0].read_bytes()


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("episodes.csv", "benchmark cbf --arrivals episodes.csv --out ."),
        ("benchmark.csv", "benchmark cbf --scenario cars.toml --out ."),
        ("sweep.csv", "sweep --algo cbf --set arrivals=sweep.csv --out ."),
        ("curves.csv", "train --arrivals curves.csv --overwrite --out ."),
        ("episodes.csv", "demo --scenario cars.toml --out ."),
        ("cars.csv", "render --scenario cars.toml --csv cars.csv"),
    ],
)
def test_arrivals_are_not_written_over(name, command, capsys):
    Path(name).write_text(ARRIVALS)
    Path("cars.toml").write_text(f'arrivals = "{name}"')
    assert f"{name} is an input" in refusal(command, capsys)
    assert Path(name).read_text() == ARRIVALS


def test_imports_are_followed_through_functions_and_packages_and_no_further():
    Path("params.py").write_text("def late():\n    from tools.limits import plots")
    Path("tools").mkdir()
    Path("tools/limits.py").write_text("import numpy, deep")
    for name in ("deep.py", "plots.py"):
        Path(name).touch()
    names = [file.name for file in with_imports([Path("mine.py")])]
    assert names == ["mine.py", "params.py", "limits.py", "deep.py"]


SWEEP = "sweep --algo ocbf --safety-filter mine.py:cap --episodes 2 --out out"


@pytest.fixture
def sweep(monkeypatch):
    """Runs the sweep, with a stored benchmark for each job. Gives the number of jobs that ran."""
    ran, files = [], {"benchmark.json": (FIXTURES / "benchmark_v3.json").read_bytes()}
    monkeypatch.setattr("train.sweep.run.run_isolated", lambda *_: ran.append(1) or Outcome(files))

    def run():
        ran.clear()
        assert main(SWEEP.split()) == 0
        return len(ran)

    return run


def test_a_sweep_measures_again_when_a_hooks_import_changes(sweep):
    assert sweep() == 1
    Path("plots.py").write_text("unrelated = True")
    assert sweep() == 0
    Path("params.py").write_text("MOST = 0.01")
    assert sweep() == 1


def test_a_job_that_was_named_without_its_imports_serves_until_they_change(sweep):
    assert sweep() == 1
    [job] = Path("out/jobs").iterdir()
    job.rename(
        job.with_name(name := "ocbf-default-alpha0.25-mine_py_cap-aacf604b")
    )  # as release 0.3.0 names it
    assert (sweep(), sweep()) == (0, 0)
    assert read_rows("out")[0]["name"] == name
    Path("params.py").write_text("MOST = 0.01")
    assert sweep() == 1


def double(view, info, rewards):
    return 2 * rewards


@pytest.fixture
def interrupted(monkeypatch):
    """Training stops as soon as its record is written."""

    session = Mock(**{"return_value.run.side_effect": KeyboardInterrupt})
    monkeypatch.setattr("train.learning.session.Session", session)


@pytest.mark.usefixtures("interrupted")
@pytest.mark.parametrize("changed", ["tracks.csv", "mine.py", "params.py"])
def test_resuming_names_the_file_that_has_changed(changed, recordings, capsys):
    write_site(recordings[0])
    command = "train --scenario site.toml --reward mine.py:reward --out run --resume"
    assert (main(command.split()), main(command.split())) == (130, 130)
    if changed == "tracks.csv":
        write_site(recordings[1])
    else:
        Path(changed).write_text(Path(changed).read_text() + "\nMOST = 2")
    for again in (command, "train --reward mine.py:reward --out run --resume"):
        line = refusal(again, capsys)
        assert (line.count("has changed"), changed in line) == (1, True)


@pytest.mark.usefixtures("interrupted")
def test_resuming_in_python_sees_another_function_of_the_same_name():
    with pytest.raises(KeyboardInterrupt):
        train(TrainSettings(reward=double), "run")

    def triple(view, info, rewards):
        return 3 * rewards

    triple.__name__ = "double"
    with pytest.raises(merge_env.InputError, match="the code of the reward has changed"):
        train(TrainSettings(reward=triple), "run", resume=True)


def test_a_run_of_version_5_knows_its_inputs():
    assert list(RunFolder(FIXTURES / "run_v5").read().inputs) == [
        "the file mine.py of the reward",
        "the file params.py of the reward",
    ]


def test_a_rerun_blames_the_recording_that_has_changed(recordings, capsys):
    write_site(recordings[0])
    assert (
        main(
            [
                "benchmark",
                "ocbf",
                "--scenario",
                "site.toml",
                "--episodes",
                "4",
                "--no-report",
                "--out",
                "out",
            ]
        )
        == 0
    )
    write_site(recordings[1])
    assert "the recording tracks.csv has changed" in refusal("benchmark --rerun out", capsys)
    earlier = json.loads(Path("out/benchmark.json").read_text()) | {"version": 3}
    del earlier["inputs"]
    Path("earlier.json").write_text(json.dumps(earlier))
    assert "Has the recording tracks.csv changed?" in refusal(
        "benchmark --rerun earlier.json", capsys
    )
