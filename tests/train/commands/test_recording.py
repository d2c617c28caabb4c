"""A scenario file that names a recording, in each command."""

import json
import runpy
from contextlib import chdir
from pathlib import Path

import gymnasium as gym
import pytest

import agents
import merge_env
from merge_env.backends.replay.simulator import Recorded, RecordedEpisodes
from train.cli import main

pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore:.*merges are episodes", "ignore:.*survey.csv")

EXAMPLE = Path(__file__).parents[3] / "examples" / "recorded_traffic.py"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The example's, on a road that is not the preset's."""
    with chdir(folder := tmp_path_factory.mktemp("site")):
        runpy.run_path(str(EXAMPLE), run_name="__main__")
    file = folder / "site.toml"
    file.write_text(file.read_text().replace("[150, 400]", "[140, 410]"))
    return str(file)


def run(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_an_agent_and_a_benchmark_have_the_recordings_road(site, capsys):
    assert agents.make("ocbf", site).scenario.acceleration_lane == 270
    flags = ["--scenario", site, "--simulator", "recorded:test", "--episodes", 5]
    document = run(capsys, "benchmark", "human", *flags)
    assert document["request"]["scenario"]["acceleration_lane"] == 270
    again = merge_env.evaluate(agents.make("human"), 5, scenario=site, simulator="recorded:test")
    assert document["results"][1]["objective"]["mean"] == again.objective.mean


@pytest.mark.parametrize("command", ["benchmark", "render"])
def test_our_own_simulator_beside_a_recording_is_refused(site, command, capsys):
    assert main([command, "ocbf", "--scenario", site, "--simulator", "builtin"]) != 0
    assert "makes its own traffic" in capsys.readouterr().err


def test_a_shipped_policy_says_that_it_never_met_the_recording(site):
    with pytest.warns(UserWarning, match="trained for another scenario.* trajectories"):
        merge_env.evaluate(agents.make("ppo_freeway"), 1, scenario=site)


def test_an_episode_is_filmed(site, tmp_path):
    out = tmp_path / "frame.png"
    assert main(["render", "--scenario", site, "--simulator", "recorded:2", "--out", str(out)]) == 0
    assert out.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_training_meets_no_merge_that_is_kept_for_testing(site, tmp_path, capsys, monkeypatch):
    testing = Recorded("recorded:test")
    kept = set(testing.site(testing.fit(merge_env.make_scenario(site))).seats["track"])
    met, reset = set(), RecordedEpisodes.reset

    def noted(self, *arguments):
        observations = reset(self, *arguments)
        met.update(self.taken["track"])
        return observations

    monkeypatch.setattr(RecordedEpisodes, "reset", noted)
    tuning = ["--tune", "num_envs=32", "--tune", "validation_episodes=4"]
    run(capsys, "train", "--scenario", site, "--steps", 100, *tuning, "--out", tmp_path)
    assert len(met) > 10
    assert not met & kept
    assert merge_env.load_policy(tmp_path).scenario.acceleration_lane == 270


@pytest.mark.slow
def test_a_sweep_scores_the_test_merges_and_notices_a_changed_file(site, tmp_path, capsys):
    for file in Path(site).parent.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    flags = ["--algo", "gap_seeker", "--scenario", tmp_path / "site.toml", "--episodes", 3]
    for _ in range(2):
        run(capsys, "sweep", *flags, "--out", tmp_path / "sweep")
        survey = tmp_path / "survey.csv"
        survey.write_text("".join(survey.read_text().splitlines(True)[:-1]))
    jobs = [json.loads(file.read_text()) for file in tmp_path.glob("sweep/jobs/*/benchmark.json")]
    assert [job["request"]["simulator"] for job in jobs] == ["recorded:test"] * 2


@pytest.mark.slow
def test_fitted_drivers_are_a_scenario_file(site, tmp_path, capsys):
    flags = ["--hours", 0, "--episodes", 1, "--vehicles", 20, "--out", tmp_path]
    document = run(capsys, "traffic", "--scenario", site, "--fit", *flags)
    assert any(entry["recorded"] for entry in document["real"])
    fitted = merge_env.make_scenario(tmp_path / "fitted.toml")
    cautious = merge_env.Drivers.named("cautious")
    assert fitted.drivers.time_gap[1] == pytest.approx(cautious.time_gap[1], rel=0.15)
    assert merge_env.evaluate("ocbf", 2, scenario=fitted).simulator == "builtin"


def test_hooks_work_in_a_recording(site):
    with gym.make(
        "SafeFreewayMerge-v0", scenario=site, observation=lambda view: view.v[:, None]
    ) as env:
        observation, _ = env.reset(seed=0)
        assert observation.tolist() == [pytest.approx(env.unwrapped.state.v)]


def test_a_dataset_has_the_recordings_road(site, tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = merge_env.collect_dataset("merge/recorded-v0", "ocbf", 2, scenario=site)
    expected = merge_env.evaluate("ocbf", 2, scenario=site).per_episode("objective")
    assert [-episode.rewards.sum() for episode in dataset] == pytest.approx(expected, rel=1e-5)
