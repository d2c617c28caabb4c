import csv
import dataclasses
import itertools
import json
import sys
from collections import defaultdict
from pathlib import Path

import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from scipy import ndimage

import agents
import merge_env
from merge_env.recording import Recording
from merge_env.rendering import Renderer, play, theme, window
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.fleet_painter import FleetPainter
from train.cli import main
from train.film import driving as filming
from train.film.driving import drive_fleet, in_step
from train.results import read_rows
from train.suite.tasks import SUITES, SuiteTask

FIXTURE = Path(__file__).parents[2] / "fixtures" / "recording_v1.npz"
SHORT = ["--set", "length=100", "--set", "dt=0.5"]


@pytest.fixture(autouse=True)
def _headless_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)


def video(path):
    frames = imageio_ffmpeg.read_frames(path)
    about = next(frames)
    frames.close()
    return about


def test_two_agents_meet_the_same_traffic_side_by_side(capsys):
    Path("mine.py").write_text("def policy(observations):\n    return observations[:, :1] * 0\n")
    command = [
        "render",
        "full_throttle",
        "coast=mine.py:policy",
        *SHORT,
        "--seed",
        "3",
        "--fps",
        "2",
    ]
    assert main([*command, "--out", "out", "--record", "out", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert sorted(result["files"]) == sorted(str(path) for path in Path("out").iterdir())
    fast, coast = (Recording.load(f"out/episode-{k}.npz") for k in (1, 2))
    assert [episode["agent"] for episode in result["episodes"]] == ["full_throttle", "coast"]
    assert np.array_equal(fast.snapshots[0].vehicles, coast.snapshots[0].vehicles)
    assert (set(fast.proposed_actions.flat), set(coast.proposed_actions.flat)) == ({1}, {0})
    about = video("out/episode.mp4")
    assert about["size"] == (1920, 540)
    assert about["duration"] == 0.5 * max(len(fast.rewards), len(coast.rewards)) + 1


def test_the_episode_is_the_one_that_the_env_gives_for_the_seed(capsys):
    env = gym.make("SafeMerge-v0", scenario="heavy", mode="paper")
    env.reset(seed=5)
    infos = [{}]
    while "outcome" not in infos[-1]:
        infos.append(env.step(np.ones(1))[4])
    options = ["--scenario", "heavy", "--mode", "paper", "--seed", "5", "--csv", "a.csv", "--json"]
    assert main(["render", "full_throttle", *options]) == 0
    (episode,) = json.loads(capsys.readouterr().out)["episodes"]
    assert episode["objective"] == infos[-1]["objective"]
    assert episode["interventions"] == sum(info["intervened"] for info in infos[1:])
    assert episode["violations"] == sum(info["cost"] for info in infos[1:])


def test_a_replay_gives_the_same_video_and_table_as_the_live_episode():
    outputs = ["--fps", "1", "--format", "gif"]
    live = ["=1+1=ocbf", *SHORT, "--record", "a.npz", "--out", "live", "--csv", "live"]
    assert main(["render", *live, *outputs]) == 0
    assert main(["render", "--replay", "a.npz", "--out", "again", "--csv", "again", *outputs]) == 0
    for name in ("episode.gif", "episode.csv"):
        assert Path("live", name).read_bytes() == Path("again", name).read_bytes()
    with open("live/episode.csv", encoding="utf-8-sig") as table:
        agent = next(csv.DictReader(table))["agent"]
    assert agent.endswith("=1+1")
    assert not agent.startswith("=")


def test_a_recording_of_the_first_format_still_plays():
    assert main(["render", "--replay", str(FIXTURE), "--out", "a.mp4", "--fps", "1"]) == 0
    assert video("a.mp4")["size"] == (960, 540)


@pytest.mark.skipif(sys.platform != "linux", reason="a desktop")
def test_the_keyboard_without_a_display_is_not_told_to_write_a_video(capsys):
    assert main(["render", "keyboard", "--out", "a.mp4"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "no display" in line
    assert "keys" in line
    assert "video" not in line


@pytest.mark.parametrize("mode", ["guaranteed", "none"])
def test_a_fleet_is_the_episode_that_the_parallel_env_gives(mode, capsys):
    options = {"length": 100, "dt": 0.5, "mode": None if mode == "none" else mode}
    env, total, violators = merge_env.parallel_env(vehicles=4, **options), 0, set()
    env.reset(seed=3)
    while env.agents:
        _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, np.ones(1)))
        total += sum(rewards.values())
        violators |= {agent for agent, info in infos.items() if info["cost"]}
    flags = f"--control fleet --vehicles 4 --seed 3 --mode {mode} --fps 1 --out a.mp4 --json"
    assert main(["render", "full_throttle", "ocbf", *SHORT, *flags.split()]) == 0
    episode, _ = json.loads(capsys.readouterr().out)["episodes"]
    assert episode["objective"] == pytest.approx(-total / 4)
    assert episode["violators"] == len(violators)
    assert bool(violators) == (mode == "none")
    assert video("a.mp4")["size"] == (1920, 540)


def test_fleets_side_by_side_show_the_same_moment_and_skip_only_what_is_empty_in_all():
    scenario = merge_env.Scenario(
        length=100, dt=0.5, arrivals={"time": [0, 1e6], "lane": [0, 1], "speed": [10, 10]}
    )
    policies = {"fast": lambda rows: np.ones(len(rows)), "slow": lambda rows: np.zeros(len(rows))}
    streams = [drive_fleet(*one, 0, scenario, None) for one in policies.items()]
    fast, slow = in_step(streams)
    times = [[snapshot.time for snapshot in stream.snapshots] for stream in (fast, slow)]
    assert times[0] == times[1][: len(times[0])]
    assert len(slow.snapshots) == len(streams[1].snapshots)
    assert any(not len(snapshot.vehicles) for snapshot in fast.snapshots)
    play([fast, slow], "a.mp4", fps=1)


def test_a_fleets_frame_shows_every_vehicle_and_rings_those_that_the_filter_holds_back():
    stream = drive_fleet("a", lambda rows: np.ones(len(rows)), 0, None, 8)
    moment = max(stream.snapshots, key=lambda snapshot: len(snapshot.intervened))
    canvas = Canvas.blank((theme.WIDTH, theme.HEIGHT), 1, theme.PAGE)

    def shapes(snapshot, *colours):
        FleetPainter(canvas, stream).paint(snapshot)
        road = canvas.part(theme.WHOLE_ROAD).to_array()[:135].astype(int)
        near = np.any([np.abs(road - colour).max(axis=2) < 12 for colour in colours], axis=0)
        return ndimage.label(ndimage.binary_dilation(near, iterations=4))[1]

    on_road = moment.vehicles[moment.vehicles["x"] < 380]
    plain = dataclasses.replace(moment, vehicles=on_road, intervened=frozenset())
    assert shapes(plain, *theme.LANE_COLOURS) == len(on_road) > 2
    assert shapes(plain, theme.CAUTION) == 0
    held = dataclasses.replace(plain, intervened=frozenset(on_road["id"][:2].tolist()))
    assert shapes(held, theme.CAUTION) == 2


def test_fleets_among_humans_are_filmed_and_never_show_a_road_emptier_than_it_is():
    scenario = merge_env.make_scenario("onramp_mixed", dt=0.5, human_share=0.8)
    policies = {"fast": lambda rows: np.ones(len(rows)), "idm": agents.make("idm", scenario)}
    streams = [drive_fleet(*one, 0, scenario, 25) for one in policies.items()]
    waiting = in_step(streams)
    for stream, original in zip(waiting, streams, strict=True):
        assert set(stream.snapshots) == set(original.snapshots)
        assert stream.snapshots[-1].tally.merged == 25
    canvas = Canvas.blank((theme.WIDTH, theme.HEIGHT), 1, theme.PAGE)
    moment = streams[0].snapshots[0]
    for human, colour in ((True, theme.HUMAN), (False, theme.AUTOMATED)):
        car = np.array([(0, 1, 300, 20, 0, human, 0)], moment.vehicles.dtype)
        FleetPainter(canvas, streams[0]).paint(dataclasses.replace(moment, vehicles=car))
        for strip in (theme.WHOLE_ONRAMP, theme.ACCELERATION_LANE):
            assert np.abs(canvas.part(strip).to_array() - np.array(colour)).max(axis=2).min() < 6


def test_humans_alone_are_filmed_at_every_step_to_the_last_trips_end(capsys):
    stream = drive_fleet("", "ocbf", 0, "onramp_dense", 6, dt=0.5)
    busy = [(a, b) for a, b in itertools.pairwise(stream.snapshots) if len(a.vehicles)]
    assert {b.time - a.time for a, b in busy} == {0.5}
    assert stream.snapshots[-1].tally.merged == 6
    flags = "--control fleet --vehicles 3 --scenario onramp --set dt=0.5 --out a.png"
    assert main(["render", *flags.split()]) == 0
    assert "human drivers: 3 of 3" in capsys.readouterr().out


def test_a_picture_is_the_frame_of_its_moment(capsys):
    assert main(["render", "=ocbf", *SHORT, "--record", "a.npz"]) == 0
    recording = dataclasses.replace(Recording.load("a.npz"), label="")
    recording.save("a.npz")
    frames = list(map(Renderer(recording.scenario, "rgb_array").draw, recording.snapshots))
    for flags, frame in ((["--at", "2"], frames[4]), ([], frames[-1])):
        assert main(["render", "--replay", "a.npz", "--out", "a.png", *flags]) == 0
        picture = pygame.surfarray.array3d(pygame.image.load("a.png")).swapaxes(0, 1)
        assert np.array_equal(picture, frame)
    assert main(["render", "--replay", "a.npz", "--out", "b.png", "--at", "99"]) == 1
    assert "after the end" in capsys.readouterr().err


def test_speed_shortens_a_video():
    flags = "--set max_time=4 --fps 2 --speed 4 --out a.mp4"
    assert main(["render", *flags.split()]) == 0
    assert video("a.mp4")["duration"] == 1 + 1


@pytest.mark.parametrize("fleet", [{}, {"control": "fleet", "vehicles": 3}])
def test_the_worst_episodes_are_those_of_the_benchmark(fleet, capsys):
    flags = "--scenario onramp_mixed --set dt=0.5 --episodes 6 --seed 4 --out results --no-report"
    more = [f"--{name}={value}" for name, value in fleet.items()]
    assert main(["benchmark", "idm", *flags.split(), *more]) == 0
    capsys.readouterr()
    assert main(["render", "--worst", "2", "--benchmark=results", "--out=a.png", "--json"]) == 0
    filmed = json.loads(capsys.readouterr().out)["episodes"]
    result = merge_env.evaluate(agents.make("idm"), 6, 4, scenario="onramp_mixed", dt=0.5, **fleet)
    objectives = result.per_episode("objective")
    worst = np.argsort(-objectives)[:2]
    assert [one["seed"] for one in filmed] == [result.seeds[k] for k in worst]
    assert [one["objective"] for one in filmed] == pytest.approx(objectives[worst])


@pytest.mark.parametrize("chosen", [[], ["--task", "imperfect"]])
def test_the_worst_episode_of_a_suite_is_that_of_one_task(chosen, capsys, monkeypatch):
    both = (SuiteTask(name, name, "ego", 4, 1, "oc") for name in ("default", "imperfect"))
    monkeypatch.setitem(SUITES, "two", tuple(both))
    assert main(["benchmark", "--suite=two", "cbf", "--out=results"]) == 0
    own = [row for row in read_rows("results") if row["policy"] == "cbf"]
    task = chosen[-1] if chosen else min(own, key=lambda row: row["score_on"])["task"]
    capsys.readouterr()
    flags = ["--worst=1", "--benchmark=results/suite.json", "--csv=a.csv", "--json"]
    assert main(["render", *flags, *chosen]) == 0
    [filmed] = json.loads(capsys.readouterr().out)["episodes"]
    result = merge_env.evaluate(agents.make("cbf"), 4, 1, scenario=task)
    assert filmed["objective"] == pytest.approx(result.per_episode("objective").max())


def test_a_violation_is_worse_than_any_objective(capsys):
    flags = "full_throttle --mode none --scenario light --worst 3 --csv tables --json"
    assert main(["render", *SHORT, *flags.split()]) == 0
    assert all(one["violations"] for one in json.loads(capsys.readouterr().out)["episodes"])


def test_a_result_file_alone_runs_no_code(capsys):
    Path("mine.py").write_text("open('ran', 'w').close()\npolicy = lambda rows: rows[:, 0] * 0\n")
    assert main(["benchmark", "mine.py", *SHORT, "--episodes=2", "--out=b", "--no-report"]) == 0
    Path("ran").unlink()
    command = ["render", "--worst", "1", "--benchmark", "b", "--csv", "a.csv"]
    assert main(command) == 1
    assert "Name the agents" in capsys.readouterr().err
    assert not Path("ran").exists()
    assert main([*command, "mine.py"]) == 0


def test_an_agent_is_filmed_behind_each_filter_with_its_observation_and_reward(capsys):
    Path("mine.py").write_text(
        "policy = lambda tables: tables[:, 0, 0]\n"  # its own presence, so full throttle
        "halve = lambda view, actions: actions / 2\n"
        "speed = lambda view, info, rewards: view.v\n"
    )
    flags = "--safety-filter mine.py:halve,none --observation kinematics --reward mine.py:speed"
    assert main(["render", "mine.py", *SHORT, *flags.split(), "--record", ".", "--out=a.png"]) == 0
    halved, free = (Recording.load(f"episode-{k}.npz") for k in (1, 2))
    assert (halved.mode, free.mode) == ("mine.py:halve", None)
    assert (set(halved.applied_actions.flat), set(free.applied_actions.flat)) == ({0.5}, {1})
    assert all(snapshot.intervened for snapshot in halved.snapshots[1:])
    speeds = [s.vehicles["v"][s.vehicles["id"] == s.ego_id].item() for s in free.snapshots]
    assert free.rewards.tolist() == speeds[1:]


def test_a_person_drives_behind_the_filter_until_the_window_closes(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    keys, shown = iter([pygame.K_RIGHT, pygame.K_LEFT, None, None]), []
    monkeypatch.setattr(pygame.key, "get_pressed", lambda: defaultdict(bool, {next(keys): True}))

    def show(self, frame, seconds):
        shown.append(seconds)
        if len(shown) == 4:
            self.close()

    monkeypatch.setattr(window.Window, "show", show)
    assert main(["render", "keyboard", "--record", "a.npz"]) == 0
    pygame.display.quit()
    recording = Recording.load("a.npz")
    assert recording.proposed_actions.ravel().tolist() == [1, -1, 0]
    assert (recording.outcome, recording.mode, shown) == (None, "guaranteed", [0.1] * 4)
    with pytest.raises(merge_env.InputError, match="one vehicle in a window"):
        merge_env.evaluate(agents.make("keyboard"), 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("idm --control fleet --scenario onramp --out a.mp4", "every driver is human"),
        pytest.param(
            "", "no display", marks=pytest.mark.skipif(sys.platform != "linux", reason="a desktop")
        ),
        ("--out file/a.mp4", "Cannot write to the folder file"),
        ("--out file", "Cannot write to the folder file"),
        ("--out a.mp4 --record file/a.npz", "Cannot write to the folder file"),
        ("--csv file", "Cannot write to the folder file"),
        ("--control fleet --record a.npz", "not a fleet's"),
        ("--control feet --out a.mp4", "Did you mean 'fleet'"),
        ("--vehicles 5 --out a.mp4", "needs --control fleet"),
        ("--control fleet --vehicles 0 --out a.mp4", "vehicles must be"),
        ("--out a.avi", ".mp4, .gif or .png"),
        ("--out t.pdf", ".mp4, .gif or .png"),
        ("--csv t.xlsx", "ends in .csv"),
        ("--record t.csv", "ends in .npz"),
        ("--replay whole.npz --record whole.npz", "is an input"),
        ("--task jam --out a.png", "--task needs"),
        ("--out a.mp4 --format gif", "does not match"),
        ("--out out --format webm", "Unknown format"),
        ("--format gif", "--out"),
        ("--out a.mp4 --fps 0", "fps must be"),
        ("--out a.mp4 --scale 9", "scale must be"),
        ("ocfb --out a.mp4", "Did you mean 'ocbf'"),
        ("oc oc oc oc oc --out a.mp4", "1 to 4"),
        ("--replay cut.npz --out a.mp4", "cut.npz"),
        ("--replay file --out a.mp4", "file"),
        ("--out a.png --fps 5", "one frame"),
        ("--out a.mp4 --at 5", ".png"),
        ("--out a.png --at -1", "at must be"),
        ("--out a.mp4 --speed 0", "speed must be"),
        ("--worst 5 --out a.mp4", "1 to 4"),
        ("--worst 0 --csv a.csv", "worst must be"),
        ("--benchmark file --out a.mp4", "needs --worst"),
        ("--benchmark file --worst 1 --seed 1 --out a.mp4", "settings from the file"),
        ("--observation grid --out a.mp4", "policy of your own"),
        ("--reward weights --out a.mp4", "shows no reward"),
        ("--safety-filter paper,none,robust,guaranteed oc cbf --out a.mp4", "1 to 4"),
        ("--replay cut.npz --worst 1", "--replay alone"),
        ("--replay cut.npz --seed 0", "--replay alone"),
        ("ocbf --replay cut.npz", "--replay alone"),
        ("--arrivals counts.csv --csv counts.csv", "is an input"),
    ],
)
def test_a_mistake_gets_one_line_before_any_driving(arguments, cause, monkeypatch, capfd):
    Path("file").write_text("text")
    Path("cut.npz").write_bytes(FIXTURE.read_bytes()[:500])
    Path("whole.npz").write_bytes(FIXTURE.read_bytes())
    Path("counts.csv").write_text("time,lane,speed\n0,main,20\n")
    monkeypatch.setattr(filming, "drive", lambda *_, **__: pytest.fail("an episode was driven"))
    assert main(["render", *arguments.split()]) == 1
    out, error = capfd.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error
