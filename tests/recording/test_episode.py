import csv
import dataclasses
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from merge_env.errors import InputError
from merge_env.files.versioned import read_archive, write_archive
from merge_env.recording import Recording
from merge_env.recording.snapshot import BELIEF_DTYPE
from merge_env.wrappers.record_episodes import RecordEpisodes

FIXTURE = Path(__file__).parents[1] / "fixtures" / "recording_v1.npz"


@pytest.fixture(scope="module")
def recording():
    arrivals = {"time": [0, 1, 2, 3], "lane": [0, 1, 0, 1], "speed": [15, 16, 17, 18]}
    env = RecordEpisodes(gym.make("SafeMerge-v0", arrivals=arrivals, length=150), label="=1+1")
    env.reset(seed=3)
    while "outcome" not in env.step(np.ones(1, np.float32))[4]:
        pass
    return env.recording


def test_a_saved_recording_comes_back_whole(recording, tmp_path):
    recording.save(tmp_path / "new" / "episode.npz")
    loaded = Recording.load(tmp_path / "new" / "episode.npz")
    assert (loaded.scenario, loaded.seed, loaded.label) == (recording.scenario, 3, "=1+1")
    assert (loaded.mode, loaded.outcome) == ("guaranteed", "merged")
    for name in ("observations", "rewards", "costs", "proposed_actions", "applied_actions"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(recording, name), strict=True)
    for mine, original in zip(loaded.snapshots, recording.snapshots, strict=True):
        np.testing.assert_equal(dataclasses.asdict(mine), dataclasses.asdict(original))


def test_the_csv_has_a_row_for_each_vehicle_and_step(recording, tmp_path):
    recording.to_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    vehicles = np.concatenate([snapshot.vehicles for snapshot in recording.snapshots])
    for name in ("id", "x", "v", "u"):
        assert [float(row[name]) for row in rows] == vehicles[name].tolist()
    assert [row["lane"] == "ramp" for row in rows] == (vehicles["lane"] == 1).tolist()
    ego = [row for row in rows if row["ego"] == "1"]
    assert [float(row["time"]) for row in ego] == [step / 10 for step in range(len(ego))]
    assert [float(row["reward"]) for row in ego[1:]] == recording.rewards.tolist()
    assert {(row["agent"], row["proposed_u"]) for row in ego[1:]} == {("'=1+1", "3.924")}
    assert not any("inf" in row.values() for row in rows)


def test_a_file_of_version_1_opens():
    old = Recording.load(FIXTURE)
    assert (old.label, old.seed, old.mode, old.outcome) == ("coast", 7, "guaranteed", "merged")
    assert (old.scenario.position_noise, len(old.scenario.arrivals)) == (0, 1)
    # The ego coasts from 391 m at 20 m/s, and pays for its time alone.
    positions = [s.vehicles["x"][s.vehicles["id"] == s.ego_id].item() for s in old.snapshots]
    assert positions == pytest.approx([391, 393, 395, 397, 399, 401])
    assert old.rewards.sum() == pytest.approx(-0.25 * 3.924**2 / 2 * 9 / 20)


def test_a_file_of_version_2_opens():
    old = Recording.load(FIXTURE.with_name("recording_v2.npz"))
    # The ego coasts onto the acceleration lane, 100 m behind a human, and changes lanes at once.
    human, ego = np.stack([snapshot.vehicles for snapshot in old.snapshots]).T
    assert ego["x"] == pytest.approx([147, 149, 151, 153, 155])
    assert ego["changing"].tolist() == [0, 0, 1, 0.95, 0.9]
    assert (human["human"].all(), ego["human"].any()) == (True, False)
    assert old.snapshots[0].margin_ahead == pytest.approx(100 - 1.8 * 20 - 7, abs=0.01)


def test_beliefs_come_back_and_are_in_the_csv(tmp_path):
    def misled(snapshot):
        rows = [(x + 0.5, v, 0.2) for x, v in snapshot.vehicles[["x", "v"]].tolist()]
        return dataclasses.replace(snapshot, believed=np.array(rows, BELIEF_DTYPE))

    old = Recording.load(FIXTURE)
    dataclasses.replace(old, snapshots=tuple(map(misled, old.snapshots))).save(tmp_path / "e.npz")
    Recording.load(tmp_path / "e.npz").to_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["believed_x"]) for row in rows] == [float(row["x"]) + 0.5 for row in rows]
    assert {row["believed_age"] for row in rows} == {"0.2"}


def scene(ego, *others, steps=3):
    env = RecordEpisodes(gym.make("SafeOnRamp-v0", position_noise=0, accel_noise=0))
    env.reset(seed=0, options={"ego": ego, "others": [car | {"human": True} for car in others]})
    for _ in range(steps):
        env.step([0.0])
    return env.recording


def test_a_snapshot_says_how_much_room_a_lane_change_lacks():
    start = scene({"x": 200, "v": 20}, {"x": 230, "v": 30}, {"x": 190, "v": 0}).snapshots[0]
    # Behind a faster car it needs its headway, and before a parked one min_gap.
    assert start.margin_ahead == pytest.approx(30 - 1.8 * 20 - 7, abs=0.01)
    assert start.margin_behind == pytest.approx(10 - 7, abs=0.01)


def test_a_recording_keeps_a_cut_in_and_its_csv_has_the_on_ramps_columns(tmp_path):
    original = scene({"lane": "main", "x": 200, "v": 20}, {"lane": "ramp", "x": 230, "v": 20})
    original.save(tmp_path / "e.npz")
    loaded = Recording.load(tmp_path / "e.npz")
    for mine, theirs in zip(loaded.snapshots, original.snapshots, strict=True):
        np.testing.assert_equal(dataclasses.asdict(mine), dataclasses.asdict(theirs))
    loaded.to_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if float(row["x"]) >= 200]
    human, ego = rows[::2], rows[1::2]
    assert [float(row["changing"]) for row in human] == [0, 1, 0.95, 0.9]
    assert [float(row["grace"]) for row in ego] == pytest.approx([0, 15, 14.9, 14.8])
    assert {(row["human"], row["grace"]) for row in human} == {("1", "")}
    assert {(row["human"], row["margin_ahead"], row["cost"]) for row in ego} == {("0", "", "0.0")}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FIXTURE.read_bytes()[:-100], "the recording is cut short or damaged"),
        (b"GIF89a", "this is not a merge-env recording"),
    ],
    ids=["truncated", "foreign"],
)
def test_a_truncated_or_foreign_file_gives_one_line(tmp_path, content, cause):
    (path := tmp_path / "e.npz").write_bytes(content)
    with pytest.raises(InputError) as error:
        Recording.load(path)
    assert str(error.value) == f"{path}: {cause}."


@pytest.mark.parametrize("name", ["rewards", "time", "vehicles", "vehicle_counts", "barriers"])
def test_arrays_that_do_not_fit_together_are_refused(tmp_path, name):
    with read_archive(FIXTURE, "recording", 1) as (header, arrays):
        arrays[name] = arrays[name][:-1]
    write_archive(tmp_path / "e.npz", "recording", 1, header, arrays)
    with pytest.raises(InputError, match="damaged"):
        Recording.load(tmp_path / "e.npz")


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    write_archive(tmp_path / "e.npz", "recording", 4, {}, {})
    with pytest.raises(InputError, match=r"version 4.*Upgrade"):
        Recording.load(tmp_path / "e.npz")


def test_a_snapshot_has_the_beliefs_that_the_policy_observes():
    env = RecordEpisodes(gym.make("SafeOnRamp-v0", scenario="onramp_imperfect"))
    env.reset(seed=0, options={"ego": {"lane": "main", "x": 100}, "others": [{"x": 200}]})
    for _ in range(30):
        observation, *_ = env.step([0.0])
        last, columns = env.recording.snapshots[-1], env.unwrapped.observation_columns
        leader, ego = last.believed[:2]
        assert ego["x"] == pytest.approx(400 * observation[columns.index("position")], abs=1e-3)
        assert 0 < abs(ego["x"] - last.vehicles["x"][1]) <= 0.5
        assert 0 < abs(leader["x"] - last.vehicles["x"][0]) < 3
    assert (ego["age"], leader["age"] > 0.199) == (0, True)


@pytest.mark.parametrize(
    ("name", "options", "applied"),
    [
        ("SafeFreewayMerge-v0", {}, 0.32),
        ("FreewayMerge-v0", {}, 1),
        ("FreewayMerge-v0", {"observation": "kinematics"}, 1),
    ],
)
def test_both_numbers_of_an_action_are_kept_with_or_without_a_filter(
    name, options, applied, tmp_path
):
    env = RecordEpisodes(gym.make(name, accel_noise=0, **options))
    ego, beside = {"lane": "ramp", "x": 200, "v": 20}, {"lane": "main", "x": 190, "v": 20}
    env.reset(seed=0, options={"ego": ego, "others": [beside]})
    env.step([0.0, 0.1])
    env.step([0.25, -1])
    env.recording.save(tmp_path / "e.npz")
    loaded = Recording.load(tmp_path / "e.npz")
    np.testing.assert_allclose(loaded.proposed_actions, [[0, 0.1], [0.25, -1]])
    np.testing.assert_allclose(loaded.applied_actions, [[0, 0.1], [0.25, -applied]])
    assert [s.refused for s in loaded.snapshots] == [False, False, applied < 1]


def test_a_file_of_version_3_opens(tmp_path):
    old = Recording.load(FIXTURE.with_name("recording_v3.npz"))
    # The ego coasts in lane 0, asks in vain for the right, and then changes to the left.
    assert old.proposed_actions.tolist() == [[0, 1], [0, -1], [0, 0]]
    assert [s.refused for s in old.snapshots] == [False, True, False, False]
    old.to_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as file:
        ego = [row for row in csv.DictReader(file) if row["ego"] == "1"]
    assert [float(row["x"]) for row in ego] == pytest.approx([200, 202, 204, 206])
    assert [(row["from_lane"], row["lane"]) for row in ego] == [("0", "0")] * 2 + [("0", "-1")] * 2
    assert [(row["signal"], row["may_left"]) for row in ego][1:3] == [("0", "1"), ("-1", "0")]
