"""What every command does when its files cannot be written, or it is refused."""

import errno
import json
import os
from pathlib import Path

import pytest

from train.cli import main
from train.sweep.isolation import Outcome

BENCHMARK = "benchmark cbf --episodes 2 --no-report --out out"
REPRODUCE = "reproduce --quick --tables 1 --workers 1 --out out"
TRAIN = (
    "train --steps 1024 --tune num_envs=8 --tune n_steps=8 --tune validation_episodes=2 "
    "--tune checkpoint_steps=512 --out out"
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fill_disk(monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    return lambda: monkeypatch.setattr(os, "fsync", fsync)


@pytest.fixture
def excel(monkeypatch):
    """As on Windows, where a file that is open cannot be replaced."""
    replace = os.replace

    def replace_unless_open(source, target):
        if Path(target).name in ("curves.csv", "benchmark.csv"):
            raise PermissionError(errno.EACCES, "Access is denied", source, None, target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    monkeypatch.setattr("merge_env.files.atomic._WAITS", ())


@pytest.mark.parametrize(
    ("command", "file", "title", "key"),
    [
        (BENCHMARK, "benchmark.json", "Safety", "results"),
        (REPRODUCE, "reproduction.json", "Table 1", "tables"),
    ],
)
def test_on_a_full_disk_the_results_are_printed_and_the_file_is_named(
    capsys, fill_disk, command, file, title, key
):
    fill_disk()
    assert main(command.split()) == 1
    out, err = capsys.readouterr()
    assert title in out
    assert "No space left on device" in err
    assert file in err
    assert main([*command.split(), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)[key]


def test_a_full_disk_leaves_an_earlier_benchmark_whole(fill_disk):
    assert main(BENCHMARK.split()) == 0
    Path("out/report.html").write_text("the earlier report")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    fill_disk()
    assert main([*BENCHMARK.split(), "--seed", "1"]) == 1
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_sweep_prints_its_summary_on_a_full_disk(capsys, monkeypatch, fill_disk):
    assert main(BENCHMARK.split()) == 0
    files = {"benchmark.json": Path("out/benchmark.json").read_bytes()}
    monkeypatch.setattr("train.sweep.run.run_isolated", lambda *_: Outcome(files))
    fill_disk()
    assert main(["sweep", "--algo", "cbf"]) == 1
    out, err = capsys.readouterr()
    assert "Means over the training seeds" in out
    assert "sweep.json" in err.splitlines()[-1]


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("command", "table", "later"),
    [(TRAIN, "curves", "checkpoint.npz"), (BENCHMARK, "benchmark", "episodes.csv")],
)
def test_a_table_that_is_open_in_a_spreadsheet_stops_no_work(capsys, excel, command, table, later):
    assert main(command.split()) == 0
    assert f"{table}.csv is protected, or open in another program" in capsys.readouterr().err
    assert len(Path(f"out/{table}.merge-env-new.csv").read_text().splitlines()) == 3
    assert Path("out", later).exists()


@pytest.mark.parametrize(
    "command",
    [
        "benchmark ocbf:clf_wieght=2",
        "benchmark human",
        "render ocbf:clf_wieght=2 --record new/record --csv new/csv",
        "render constrained_oc",
        "sweep --scheduler nonsense://",
        "train --arrivals ../cars.csv --set ego_lane=ramp",
        "train --resume",
        "demo --episodes 0",
        "reproduce --tables 9",
    ],
)
def test_a_refused_command_leaves_no_folder(capsys, monkeypatch, command):
    Path("cars.csv").write_text("time,lane,speed\n0,main,20\n")
    Path("empty").mkdir()
    monkeypatch.chdir("empty")
    assert main([*command.split(), "--out", "new/out"]) == 1
    assert capsys.readouterr().err.startswith("Error: ")
    assert list(Path().iterdir()) == []
