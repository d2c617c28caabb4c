import csv
import json
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from train.cli import main

FIXTURE = Path(__file__).parents[2] / "fixtures" / "reproduction_v1.json"


def reproduce(folder, tables):
    arguments = ["--quick", "--tables", tables, "--workers", "1", "--out", str(folder)]
    assert main(["reproduce", *arguments]) == 0
    return json.loads((folder / "reproduction.json").read_text("utf-8"))


def shape(value):
    if isinstance(value, dict):
        return {key: shape(item) for key, item in value.items() if key != "versions"}
    return [shape(value[0])] if isinstance(value, list) and value else None


# One test, so that parallel test workers do not each make the tables.
def test_the_tables_match_the_paper_and_every_file_holds_them(tmp_path):
    document = reproduce(tmp_path, "1,2,3,5")
    tables = {table["number"]: table for table in document["tables"]}
    assert [len(table["cells"]) for table in tables.values()] == [12, 15, 38 + 12, 18]
    for cell in tables[1]["cells"] + tables[2]["cells"]:
        assert cell["ours"] == pytest.approx(cell["published"], rel=0.03), cell
    for cell in tables[3]["cells"] + tables[5]["cells"]:
        assert cell["low"] <= cell["ours"] <= cell["high"]
        assert cell["stream_low"] <= cell["ours"] <= cell["stream_high"]
    assert tables[5]["conclusions"][0]["verdict"] == "holds"
    assert "libsumo" in document["versions"]

    with (tmp_path / "reproduction.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["probe"] == "0"]
    cells = [cell for table in tables.values() for cell in table["cells"]]
    assert [float(row["ours"]) for row in rows] == [cell["ours"] for cell in cells]
    first = rows[0]
    assert float(first["difference"]) == pytest.approx(float(first["ours"]) / 4.4 - 1)

    report = (tmp_path / "report.md").read_text("utf-8")
    assert "| 26.9178 " in report
    for name in ("tracking", "controls", "trade-off", "barrier"):
        assert f"({name}.png)" in report
        assert imread(tmp_path / f"{name}.png").std() > 0.05

    stored = json.loads(FIXTURE.read_text("utf-8"))
    assert (document["format"], document["version"]) == (stored["format"], stored["version"])
    assert shape(document | {"tables": [tables[5]]}) == shape(stored)


def test_without_sumo_it_says_what_it_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    document = reproduce(tmp_path, "7")
    missing = {cell["row"] for cell in document["tables"][0]["cells"] if cell["ours"] is None}
    assert missing == {"human"}
    assert not any("umans" in one["claim"] for one in document["tables"][0]["conclusions"])
    report = (tmp_path / "report.md").read_text("utf-8")
    for text in (document["left_out"][0], capsys.readouterr().err, report):
        assert "Left out: the human rows" in text
        assert "[sumo]" in text


def test_json_prints_the_result_file_alone(tmp_path, capfd):
    assert main(["reproduce", "--tables", "1", "--out", str(tmp_path), "--json"]) == 0
    written = (tmp_path / "reproduction.json").read_text("utf-8")
    assert json.loads(capfd.readouterr().out) == json.loads(written)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--tables", "8"], "tables 1 to 7, not 8"),
        (["--tables", "one"], "whole numbers"),
        (["--streams", "1"], "--streams must be"),
        (["--workers", "0"], "--workers must be"),
        (["--out", __file__], "it is a file"),
    ],
)
def test_bad_arguments_get_one_line_before_any_work(arguments, message, tmp_path, capsys):
    assert main(["reproduce", "--out", str(tmp_path / "out"), *arguments]) != 0
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not (tmp_path / "out").exists()
