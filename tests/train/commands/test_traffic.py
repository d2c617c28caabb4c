import csv
import json
from pathlib import Path

import pytest

import merge_env
from train.cli import main

FIXTURE = Path(__file__).parents[2] / "fixtures" / "traffic_v2.json"
SMALL = ["--episodes", "2", "--vehicles", "40"]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("train.traffic.measure.DRAWN_TIME", 60.0)


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_miss_is_shown_wherever_the_figures_are(capsys):
    """The classic drivers change lanes in 2 s, where real ones take over 4."""
    flags = ["--scenario", "onramp", "--hours", "1", "--out", "out", "--trajectories"]
    assert main(["traffic", *SMALL, *flags]) == 0
    for text in (capsys.readouterr().out, Path("out/report.html").read_text("utf-8")):
        assert "MISS 2.00" in text
    duration = next(row for row in rows("out/real.csv") if row["quantity"] == "duration")
    assert (float(duration["simulated"]), duration["simulated_met"]) == (2, "False")
    drawn = {path.stem for path in Path("out").glob("*.png")}
    assert drawn == {"distributions", "time-space", "breakdown", "flow-density"}
    files = FIXTURE.with_stem("traffic_v1"), FIXTURE, "out/traffic.json"
    first, stored, new = (json.loads(Path(f).read_text("utf-8")) for f in files)
    assert merge_env.make_scenario(first["request"]["scenario"]).human_share_of == "arrivals"
    assert new["version"] == stored["version"]
    for part in ("results", "real"):
        assert new[part][0].keys() >= stored[part][0].keys() >= first[part][0].keys()
    merged = {row["id"] for row in rows("out/merges.csv")}
    assert set() < merged <= {row["id"] for row in rows("out/trajectories.csv")}


@pytest.mark.slow
def test_each_share_is_a_fleet_on_the_same_seeds():
    flags = ["--shares", "0,0.5,1", "--hours", "0", "--out", "out"]
    assert main(["traffic", "ocbf", *SMALL, *flags]) == 0
    none, half, every = rows("out/traffic.csv")
    mixed = merge_env.make_scenario("freeway", human_share=0.5, human_share_of="cars")
    expected = merge_env.evaluate("ocbf", 2, control="fleet", scenario=mixed, vehicles=40)
    assert float(half["delay"]) == expected.delay.mean
    assert float(half["human_delay"]) == expected.kind("human").delay.mean
    parts = float(half["human_throughput"]) + float(half["automated_throughput"])
    assert parts == pytest.approx(expected.throughput.mean)
    assert none["automated_delay"] == ""
    assert float(every["human_throughput"]) > 0  # the trucks
    assert Path("out/penetration.png").exists()


def test_traits_are_set_on_the_command_line(capsys):
    flags = ["--set", "drivers=cautious", "--set", "drivers.time_gap=1,2", "--hours", "0"]
    assert main(["traffic", *SMALL, *flags, "--json"]) == 0
    drivers = json.loads(capsys.readouterr().out)["request"]["scenario"]["drivers"]
    assert drivers == merge_env.Drivers.named("cautious", time_gap=(1, 2)).to_dict()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--shares", "50"], "--shares"),
        (["--scenario", "default", "--shares", "0.5"], "no human drivers"),
        (["--trajectories"], "give --out"),
        (["--fit", "--out", "out"], "needs a recording"),
        (["--set", "drivers.truk_share=0.1"], "truck_share"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(flags, message, capsys):
    assert main(["traffic", *flags]) != 0
    assert message in capsys.readouterr().err
