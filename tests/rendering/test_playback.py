import dataclasses
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import pytest

from merge_env import InputError
from merge_env.rendering import play, playback, theme
from merge_env.wrappers.record_episodes import RecordEpisodes


def record(seconds, dt, label="", x=100):
    """The ego alone at 20 m/s."""
    env = RecordEpisodes(gym.make("Merge-v0", scenario="noiseless", dt=dt), label=label)
    env.reset(seed=0, options={"ego": {"lane": "main", "x": x, "v": 20}})
    for _ in range(round(seconds / dt)):
        env.step(np.zeros(1))
    return env.recording


def read(path):
    about, *frames = imageio_ffmpeg.read_frames(path)
    width, height = about["size"]
    return about, [np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in frames]


def where(frame, panel, colour):
    part = frame[panel.top : panel.bottom, panel.left : panel.right].astype(int)
    return np.nonzero(np.abs(part - colour).max(axis=2) < 25)[1]


@pytest.mark.parametrize("dt", [0.02, 0.1, 2.5])
def test_ten_seconds_of_steady_driving_are_ten_seconds_of_steady_motion(tmp_path, dt):
    play(record(10, dt), tmp_path / "a.mp4", fps=2)
    about, frames = read(tmp_path / "a.mp4")
    assert about["duration"] == 10 + 1
    moves = np.diff([where(frame, theme.OVERVIEW, theme.EGO).mean() for frame in frames[:20]])
    assert moves.mean() > 10
    assert moves == pytest.approx(moves.mean(), abs=2)


def test_the_episode_that_ends_first_keeps_its_outcome_until_the_other_ends(tmp_path):
    play([record(1, 0.1, x=381), record(3, 0.5)], tmp_path / "a.gif", fps=2)
    _, frames = read(tmp_path / "a.gif")
    assert frames[0].shape == (540, 1920, 3)
    merged = [len(where(frame, theme.HEADER, theme.SAFE)) > 500 for frame in frames]
    assert merged == [False] + [True] * 7


def test_the_outcome_stays_for_a_second_after_the_end(tmp_path):
    play(record(1, 0.1, x=381), tmp_path / "a.mp4", fps=5)
    _, frames = read(tmp_path / "a.mp4")
    merged = [len(where(frame, theme.HEADER, theme.SAFE)) > 500 for frame in frames]
    assert merged == [False] * 4 + [True] * 6


@pytest.mark.parametrize("shell", [SimpleNamespace(kernel=object()), SimpleNamespace(), None])
def test_only_a_notebook_gets_the_video_inline(shell, monkeypatch, tmp_path):
    def video(file, embed, **_):
        return embed, Path(file).read_bytes()

    def no_display():
        raise InputError("no display")

    shown = []
    display = SimpleNamespace(Video=video, display=shown.append)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(playback, "check_display", no_display)
    recording = record(0.2, 0.1)
    if not hasattr(shell, "kernel"):
        with pytest.raises(InputError, match="no display"):
            play(recording)
        return
    play(recording, fps=5)
    play(recording, tmp_path / "a.mp4", fps=5)
    assert shown == [(True, (tmp_path / "a.mp4").read_bytes())]


def test_scale_2_is_the_same_picture_in_full_hd(tmp_path):
    for scale in (1, 2):
        play(record(0.1, 0.1), tmp_path / f"{scale}.mp4", fps=10, scale=scale)
    small, large = (read(tmp_path / f"{scale}.mp4")[1][0] for scale in (1, 2))
    assert large.shape == (1080, 1920, 3)
    assert np.abs(large.reshape(540, 2, 960, 2, 3).mean(axis=(1, 3)) - small).mean() < 4


def test_a_long_label_with_control_codes_stays_in_its_corner(tmp_path):
    for name, label in {"long": "a\0\n<b>" + "W" * 5000, "short": "a"}.items():
        play(record(0.1, 0.1, label), tmp_path / f"{name}.mp4", fps=10)
    long, short = (read(tmp_path / f"{name}.mp4")[1][0] for name in ("long", "short"))
    differs = np.abs(long.astype(int) - short).max(axis=2) > 100
    assert 200 < np.nonzero(differs)[1].max() < 360


def test_more_than_four_episodes_are_refused(tmp_path):
    with pytest.raises(InputError, match="1 to 4 episodes"):
        play([record(0.1, 0.1)] * 5, tmp_path / "a.mp4")


def test_an_intervention_between_two_frames_is_still_marked(tmp_path):
    plain = record(2, 0.1)
    steps = [dataclasses.replace(s, intervened=3 <= k <= 6) for k, s in enumerate(plain.snapshots)]
    play(dataclasses.replace(plain, snapshots=tuple(steps)), tmp_path / "a.gif", fps=1)
    chart = read(tmp_path / "a.gif")[1][-1][theme.CHART.top + 55, :600].astype(int)
    shaded = np.abs(chart - theme.mix(theme.PAGE, theme.CAUTION, 0.2)).max(axis=1) < 12
    # 0.4 s, on an axis of 536 pixels that spans a trip at the mean entry speed.
    assert np.count_nonzero(shaded) == pytest.approx(0.4 * 536 / (400 / 17.5), abs=1.5)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a desktop")
def test_without_a_display_play_names_its_own_argument(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InputError, match=r"no display.*play\(recording, path="):
        play(record(0.2, 0.1))
