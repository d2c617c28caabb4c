import errno
import io
import subprocess
import weakref
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from merge_env import InputError
from merge_env.rendering import write_video


def ramp(count, size=(16, 16)):
    """Frames from black to white."""
    return (np.full((*size, 3), 255 * k // count, np.uint8) for k in range(1, count + 1))


def seconds(path):
    if path.suffix == ".gif":
        with Image.open(path) as gif:
            return sum(frame.info["duration"] for frame in ImageSequence.Iterator(gif)) / 1000
    return imageio_ffmpeg.count_frames_and_secs(path)[0] / 30


@pytest.mark.parametrize("name", ["a.mp4", "a.gif"])
@pytest.mark.parametrize("dt", [0.004, 1 / 7, 0.1, 2.5])
def test_ten_simulated_seconds_make_ten_seconds_of_video(tmp_path, name, dt):
    write_video(tmp_path / name, ramp(round(10 / dt)), dt)
    assert seconds(tmp_path / name) == pytest.approx(10)


def test_a_gif_keeps_time_at_a_rate_that_is_no_whole_number_of_hundredths(tmp_path):
    write_video(tmp_path / "a.gif", ramp(100), 0.1, fps=30)
    assert seconds(tmp_path / "a.gif") == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("name", ["-100%d: é.MP4", "-100%d: é.GIF"])
def test_colours_survive_in_an_odd_size_and_under_an_odd_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_video(Path("pipe:x", name), [np.full((33, 31, 3), (218, 44, 56), np.uint8)] * 2, 0.1)
    (path,) = (tmp_path / "pipe:x").iterdir()
    _, first, *_ = imageio_ffmpeg.read_frames(path.rename(f"plain{path.suffix}"))
    assert list(first[:3]) == pytest.approx([218, 44, 56], abs=4)


@pytest.mark.parametrize("name", ["a.mp4", "a.gif"])
def test_frames_are_not_kept(tmp_path, name):
    made, alive = [], []

    def frames():
        for frame in ramp(50):
            made.append(weakref.ref(frame))
            alive.append(sum(reference() is not None for reference in made))
            yield frame

    write_video(tmp_path / name, frames(), 0.1)
    assert len(alive) == 50
    assert max(alive) <= 3


@pytest.mark.parametrize("name", ["a.mp4", "a.gif"])
def test_an_interrupted_video_leaves_the_old_file_and_nothing_else(tmp_path, name):
    def frames():
        yield from ramp(5)
        raise KeyboardInterrupt

    (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_video(tmp_path / name, frames(), 0.1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_failure_of_ffmpeg_is_one_line_and_leaves_no_file(tmp_path):
    too_wide_for_h264 = ramp(3, (2, 40_000))
    with pytest.raises(InputError, match=r"^Cannot write the video .*ffmpeg says '.+'\.$"):
        write_video(tmp_path / "a.mp4", too_wide_for_h264, 0.1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "frames", "options", "cause"),
    [
        ("a.avi", ramp(1), {}, r"\.mp4 or \.gif"),
        ("a.gif", ramp(1), {"fps": 60}, "fps must be between 1 and 50"),
        ("a.mp4", ramp(1), {"dt": 0}, "dt must be"),
        ("a.mp4", [], {}, "no frames"),
        ("a.mp4", [None], {}, "frame 0 is object"),
        ("a.mp4", [*ramp(1), *ramp(1, (8, 8))], {}, r"frame 1 is uint8 \(8, 8, 3\)"),
    ],
)
def test_bad_input_is_named(tmp_path, name, frames, options, cause):
    with pytest.raises(InputError, match=cause):
        write_video(tmp_path / name, frames, **({"dt": 0.1} | options))
    assert not list(tmp_path.iterdir())


def test_a_dead_ffmpeg_is_reported_on_windows_too(tmp_path, monkeypatch):
    """There, writing to a pipe that nobody reads raises EINVAL."""

    class WindowsPipe(io.BufferedWriter):
        def write(self, data):
            try:
                return super().write(data)
            except BrokenPipeError:
                raise OSError(errno.EINVAL, "Invalid argument") from None

    class WindowsProcess(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.stdin = self.stdin and WindowsPipe(self.stdin.detach())

    imageio_ffmpeg.get_ffmpeg_exe()
    monkeypatch.setattr(subprocess, "Popen", WindowsProcess)
    with pytest.raises(InputError, match="ffmpeg says"):
        write_video(tmp_path / "a.mp4", ramp(200, (2, 40_000)), 0.1)
