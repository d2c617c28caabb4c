"""A rerun passes what another processor's rounding can do, and nothing more."""

import json
from pathlib import Path

import numpy as np
import pytest

import merge_env
from merge_env.evaluation.results import make_result
from train.cli import main

BENCHMARK = "benchmark cbf --episodes 40 --no-report --out out"
FLEET = f"{BENCHMARK} --control fleet --vehicles 4"
SUITE = "benchmark cbf --suite merge-v2 --task default --episodes 40 --out out"
EVERY_KIND = pytest.mark.parametrize("command", [BENCHMARK, FLEET, SUITE])


@pytest.fixture
def rerun(tmp_path, monkeypatch, capsys):
    """Stores a result, and reruns it while a function alters each evaluation's totals."""
    monkeypatch.chdir(tmp_path)

    def run(command, alter):
        def evaluate(*arguments, **keywords):
            r = merge_env.evaluate(*arguments, **keywords)
            alter(r._totals)
            return make_result(r._totals, r.scenario, r.filter, r.control, r.seeds)

        assert main(command.split()) == 0
        monkeypatch.setattr("train.benchmark.measure.evaluate", evaluate)
        return main(["benchmark", "--rerun", "out"]), capsys.readouterr().err.splitlines()[-1]

    return run


def scale(totals, factor, episodes=slice(None), names=("objective", "objectives", "energy")):
    for name in names:
        totals[name][episodes] *= factor


def jitter(totals):
    for episode, error in enumerate(np.random.default_rng(0).normal(0, 1e-7, len(totals))):
        scale(totals, 1 + error, episode)


@EVERY_KIND
def test_rounding_passes(rerun, command):
    status, said = rerun(command, jitter)
    assert (status, "one episode" in said) == (0, False)


@EVERY_KIND
@pytest.mark.parametrize("factor", [0.5, 1.01, 20])
def test_one_episode_that_goes_another_way_passes_and_is_mentioned(rerun, command, factor):
    status, said = rerun(command, lambda totals: (jitter(totals), scale(totals, factor, 7)))
    assert (status, "but for one episode" in said) == (0, True)


@pytest.mark.parametrize(("steps", "status"), [(1, 0), (10, 1)])
def test_one_step_may_fall_on_the_other_side_of_a_threshold(rerun, steps, status):
    def count_more(totals):
        totals["interventions"][7] += steps * (totals["steps"][7] > 0)

    assert rerun(BENCHMARK, count_more)[0] == status


@EVERY_KIND
@pytest.mark.parametrize(
    "change",
    [
        lambda totals: scale(totals, 1.0001),
        lambda totals: scale(totals, 1.1, slice(4)),
        lambda totals: scale(totals, 1.001, names=["fuel"]),
    ],
)
def test_a_real_change_fails_though_it_is_well_within_the_interval(rerun, command, change):
    status, said = rerun(command, change)
    assert (status, "The figures differ" in said) == (1, True)


def test_a_policy_whose_file_has_changed_is_excused_no_episode(rerun):
    Path("mine.py").write_text("policy = lambda seen: 0 * seen[:, 0]")
    assert rerun(f"{BENCHMARK} mine.py", lambda totals: scale(totals, 2, 7))[0] == 0
    document = json.loads(Path("out/benchmark.json").read_text())
    assert list(document["inputs"]) == ["the file mine.py of mine.py"]
    Path("mine.py").write_text("policy = lambda seen: 0.0 * seen[:, 0]")
    assert main(["benchmark", "--rerun", "out"]) == 1
