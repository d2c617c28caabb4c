import csv
import errno
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import merge_env
from merge_env import InputError
from train.cli import main
from train.learning import session
from train.learning.run_folder import RunFolder
from train.learning.settings import TrainSettings
from train.learning.training import train

FIXTURE = Path(__file__).parents[2] / "fixtures" / "run_v1"
TINY = {"num_envs": 8, "n_steps": 8, "batch_size": 32, "width": 8, "validation_episodes": 2}
MIXED = merge_env.make_scenario("onramp_mixed", max_time=45)  # an untrained fleet stalls
KINDS = [
    {"algo": "ppo", "control": "fleet"},
    {"algo": "sac", "tuning": {"gradient_steps": 2, "buffer_size": 100}},
    {"algo": "ppo-lagrangian", "other_scenarios": ["noiseless"]},
    {"algo": "ppo", "control": "fleet", "scenario": MIXED, "tuning": {"action_time": 0.8}},
]

pytestmark = pytest.mark.filterwarnings("ignore:Each checkpoint starts new trips")


def tiny(tuning=(), steps=1536, **fields):
    """Three updates of 512 steps, each with a checkpoint."""
    tuning = TINY | {"checkpoint_steps": 512, **dict(tuning)}
    return TrainSettings(steps=steps, tuning=tuning, **fields)


def curves(folder):
    with (folder / "curves.csv").open() as file:
        return [
            {name: float(cell or "nan") for name, cell in row.items()}
            for row in csv.DictReader(file)
        ]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.fixture
def unfinished(tmp_path):
    """The version 1 fixture: a Lagrangian run that was stopped after its second checkpoint."""
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    return RunFolder(folder).read().settings, folder


@pytest.mark.parametrize("kind", KINDS, ids=["ppo", "sac", "lagrangian", "onramp"])
def test_a_resumed_run_ends_exactly_as_one_that_never_stopped(tmp_path, monkeypatch, kind):
    settings, save = tiny(**kind), session.save_checkpoint
    whole = train(settings, tmp_path / "whole")

    def stop_before_the_last(path, learner, curve):
        if len(curve) == 3:
            raise KeyboardInterrupt
        save(path, learner, curve)

    with monkeypatch.context() as patch:
        patch.setattr(session, "save_checkpoint", stop_before_the_last)
        with pytest.raises(KeyboardInterrupt):
            train(settings, tmp_path / "parts")
    monkeypatch.setattr(session.Inputs, "measure", None)  # starting afresh would end the same
    assert train(settings, tmp_path / "parts", resume=True) | {"policy": whole["policy"]} == whole
    with (
        np.load(tmp_path / "whole" / "checkpoint.npz") as expected,
        np.load(tmp_path / "parts" / "checkpoint.npz") as resumed,
    ):
        assert [
            name for name in expected if not np.array_equal(expected[name], resumed[name])
        ] == []
    events = EventAccumulator(str(tmp_path / "parts" / "tensorboard")).Reload()
    assert [event.step for event in events.Scalars("validation/objective")] == [512, 1024, 1536]


@pytest.mark.parametrize("kind", KINDS[1:3], ids=lambda kind: kind["algo"])
def test_the_policy_file_and_the_sb3_zip_act_alike(tmp_path, kind):
    train(tiny(**kind), tmp_path)
    observations = merge_env.make_sb3_env(num_envs=16, seed=0).reset()
    policy, zipped = merge_env.load_policy(tmp_path), merge_env.load_policy(tmp_path / "model.zip")
    assert policy(observations).std() > 1e-3
    assert zipped(observations) == pytest.approx(policy(observations), abs=1e-5)
    with pytest.warns(UserWarning, match="main_rate is 800"):
        zipped.for_scenario(merge_env.make_scenario("heavy"))


def test_the_best_checkpoint_is_kept_and_not_the_last(tmp_path, monkeypatch):
    def brake_in_the_end(learner, curve_point=session.curve_point):
        if learner.progress == 1:
            learner.model.policy.action_net.bias.data.fill_(-4)
        return curve_point(learner)

    monkeypatch.setattr(session, "curve_point", brake_in_the_end)
    summary = train(tiny(), tmp_path)
    objectives = [row["objective"] for row in curves(tmp_path)]
    kept = merge_env.evaluate(merge_env.load_policy(tmp_path), episodes=2, seed=2**64)
    assert kept.objective.mean == summary["validation_objective"] == min(objectives)
    assert min(objectives) < objectives[-1]


def test_a_short_run_beats_ocbf_without_a_violation(tmp_path):
    tuning = {"num_envs": 64, "batch_size": 256, "validation_episodes": 8}
    summary = train(TrainSettings(steps=300_000, tuning=tuning), tmp_path)
    result = merge_env.evaluate(merge_env.load_policy(tmp_path), episodes=100)
    assert result.minus(merge_env.evaluate("ocbf", episodes=100)).objective.high < 0
    assert summary["training_violations"] == result.violation_rate.mean == 0


@pytest.mark.parametrize(("limit", "rises"), [(0, True), (1000, False)])
def test_the_multiplier_rises_only_above_the_cost_limit(tmp_path, limit, rises):
    summary = train(tiny({"cost_limit": limit}, algo="ppo-lagrangian", scenario="heavy"), tmp_path)
    assert summary["training_violations"] > 0
    assert (summary["multiplier"] > 0) == rises


def test_a_version_1_run_carries_on_its_steps_optimiser_and_multiplier(unfinished):
    settings, folder = unfinished
    train(settings, folder, resume=True)
    assert [row["steps"] for row in curves(folder)] == [512, 1024, 1536]
    assert curves(folder)[-1]["multiplier"] in (1, 2)  # it was 1, and rises by 1 or not at all
    with np.load(folder / "checkpoint.npz") as checkpoint:
        assert checkpoint["adam/action_net.bias/step"] == 3 * 4 * 2  # updates, epochs, batches


def test_an_old_best_checkpoint_without_a_cost_leaves_the_record_valid_json(
    unfinished, monkeypatch, capsys
):
    monkeypatch.setattr(session, "best_point", lambda curve, _: curve[0])
    assert main(["train", "--resume", "--out", str(unfinished[1])]) == 0
    assert "a cost of" not in capsys.readouterr().out
    record = json.loads((unfinished[1] / "run.json").read_text(), parse_constant=pytest.fail)
    assert record["summary"]["validation_cost"] is None


def test_a_checkpoint_of_version_4_carries_on_its_steps_optimiser_and_cost(tmp_path):
    """A Lagrangian run on SafeFreewayMerge-v1, stopped after two of its three checkpoints."""
    folder = shutil.copytree(FIXTURE.with_name("checkpoint_v4"), tmp_path / "run")
    train(RunFolder(folder).read().settings, folder, resume=True)
    first, second, last = curves(folder)
    assert [row["steps"] for row in (first, second, last)] == [512, 1024, 1536]
    assert (second["cost"], second["training_cost"]) == pytest.approx((0.249, 7.103), abs=1e-3)
    assert last["training_cost"] >= second["training_cost"] > last["training_violations"]
    with np.load(folder / "checkpoint.npz") as checkpoint:
        assert checkpoint["adam/action_net.bias/step"] == 3 * 2 * 2  # updates, epochs, batches


def test_checkpoints_that_cut_every_trip_short_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Raise checkpoint_steps"):
        assert train(tiny(steps=1024), tmp_path / "often")["training_episodes"] == 0
    with warnings.catch_warnings(action="error", category=UserWarning):
        seldom = tiny({"checkpoint_steps": 2048}, steps=4096)
        assert train(seldom, tmp_path / "seldom")["training_episodes"] > 0


def test_a_finished_run_is_replaced_only_when_asked(tmp_path):
    summary = train(tiny(steps=1), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="holds a finished run"):
        train(tiny(steps=1), tmp_path)
    with pytest.raises(InputError, match="its seed is 0, not 1"):
        train(tiny(steps=1, seed=1), tmp_path, resume=True)
    empty = merge_env.Scenario(main_rate=0, ramp_rate=0)
    with pytest.raises(InputError, match="A fleet needs traffic"):
        train(tiny(control="fleet", scenario=empty), tmp_path, overwrite=True)
    assert train(tiny(steps=1), tmp_path, resume=True) == summary
    assert contents(tmp_path) == before

    assert train(tiny(steps=1, seed=1), tmp_path, overwrite=True) != summary
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert len(list((tmp_path / "tensorboard").iterdir())) == 1


def test_a_users_own_model_is_not_written_over(tmp_path):
    (tmp_path / "model.zip").write_text("mine")
    with pytest.raises(InputError, match=r"model\.zip is in the way"):
        train(tiny(), tmp_path, resume=True)


def newer(record):
    return json.dumps(json.loads(record) | {"version": 99}).encode()


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("checkpoint.npz", lambda data: data[:-100], "checkpoint is cut short"),
        (
            "checkpoint.npz",
            lambda _: (FIXTURE / "policy.npz").read_bytes(),
            "not a merge-env check",
        ),
        ("policy.npz", lambda data: data[:-100], "policy is cut short"),
        ("run.json", lambda data: data[:-100], "run record is cut short"),
        ("run.json", lambda _: b"[1]", "not a merge-env run record"),
        ("run.json", lambda data: data.replace(b'"settings"', b'"s"'), "lacks 'settings'"),
        ("run.json", newer, "Upgrade merge-env"),
    ],
)
def test_a_spoilt_run_is_refused_and_left_as_it_is(unfinished, name, spoil, cause):
    settings, folder = unfinished
    (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    before = contents(folder)
    with pytest.raises(InputError, match=cause):
        train(settings, folder, resume=True)
    assert contents(folder) == before


def test_two_trainings_cannot_share_a_folder(tmp_path):
    with RunFolder(tmp_path).locked(), pytest.raises(InputError, match="Another process"):
        train(tiny(), tmp_path)


def test_an_on_ramp_run_gives_a_policy_and_a_zip_for_each_of_its_scenarios(tmp_path):
    train(tiny(steps=512, scenario="onramp", other_scenarios=["onramp_dense"]), tmp_path)
    observations = merge_env.make_sb3_env(num_envs=16, seed=0, scenario="onramp").reset()
    policy, zipped = merge_env.load_policy(tmp_path), merge_env.load_policy(tmp_path / "model.zip")
    assert policy(observations).std() > 1e-4
    assert zipped(observations) == pytest.approx(policy(observations), abs=1e-5)
    with warnings.catch_warnings(action="error"):
        for each in (policy, zipped):
            each.for_scenario(merge_env.make_scenario("onramp_dense"))


def test_a_full_disk_during_a_tensorboard_write_names_the_file(tmp_path, monkeypatch):
    def open_unless_events(path, *arguments, **keywords):
        if "tfevents" in path.name and path.exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_open(path, *arguments, **keywords)

    real_open = Path.open
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_unless_events)
        with pytest.raises(OSError, match=r"No space left.*tfevents"):
            train(tiny(steps=512), tmp_path)
    assert train(tiny(steps=512), tmp_path, resume=True)["steps"] == 512
