import csv
from pathlib import Path

import pytest

from merge_env import InputError, evaluate
from train.results import read_rows

STORED = Path(__file__).parents[1] / "release" / "0.1.0" / "stored"


@pytest.mark.parametrize("kind", ["benchmark", "sweep"])
def test_stored_results_give_the_lines_of_their_csv(kind, tmp_path):
    with (STORED / kind / f"{kind}.csv").open(encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    rows = read_rows(STORED / kind)
    assert len(rows) == len(lines) > 1
    for row, line in zip(rows, lines, strict=True):
        assert {name: "" if row[name] is None else str(row[name]) for name in line} == line
        assert isinstance(row["objective"], float)
    (renamed := tmp_path / "a.json").write_bytes((STORED / kind / f"{kind}.json").read_bytes())
    assert read_rows(str(renamed)) == rows


@pytest.mark.parametrize(
    "name",
    [
        "benchmark_v3",
        "benchmark_v4",
        "benchmark_v5",
        "sweep_v3",
        "suite_v2",
        "suite_v3",
        "suite_v4",
    ],
)
def test_a_file_of_each_newer_version_opens(name):
    *_, row = read_rows(Path(__file__).parents[1] / "fixtures" / f"{name}.json")
    assert row.get("objective", row.get("objective_on")) > 30


def test_other_files_and_folders_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"benchmark\.json or sweep\.json"):
        read_rows(tmp_path)
    for content in ("[1]", "{", '{"format": "merge-env sweep", "version": 1}'):
        (tmp_path / "sweep.json").write_text(content)
        with pytest.raises(InputError, match=r"sweep\.json"):
            read_rows(tmp_path)


def test_a_results_rows_are_its_episodes_in_plain_numbers():
    result = evaluate("ocbf", episodes=3)
    rows = result.rows()
    assert [row["seed"] for row in rows] == list(result.seeds)
    assert sum(row["energy"] for row in rows) / 3 == pytest.approx(result.energy.mean)
    assert type(rows[0]["energy"]) is float
