"""Frames to an MP4 or GIF file, one at a time, through the ffmpeg of imageio-ffmpeg."""

import errno
import itertools
import os
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import imageio_ffmpeg
import numpy as np

from merge_env.errors import InputError, check_count, check_number
from merge_env.files.atomic import atomic_path, writable_file
from merge_env.files.reading import FilePath
from merge_env.rendering.canvas import Frame

# A GIF counts time in hundredths of a second, and browsers slow down delays below two of them.
_DEFAULT_FPS = {".mp4": 30, ".gif": 20}
_MAX_FPS = {".mp4": 120, ".gif": 50}

# What slide programs and browsers play: H.264 in 4:2:0, with even sides and stated colours.
_MP4 = (
    "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2,scale=out_color_matrix=bt709,format=yuv420p,"
    "setparams=color_primaries=bt709:color_trc=bt709:colorspace=bt709 "
    "-c:v libx264 -preset veryfast -crf 18 -movflags +faststart -f mp4"
)
_PALETTE = "-vf palettegen=max_colors=128 -update 1"
_GIF = "-lavfi paletteuse=dither=none:diff_mode=rectangle -f gif"


def check_video(path: FilePath, fps: int | None = None) -> int:
    """Refuse a video that could not be written. Returns its frame rate."""
    kind = Path(path).suffix.lower()
    if kind not in _DEFAULT_FPS:
        raise InputError(f"A video's name must end in .mp4 or .gif, got {os.fspath(path)!r}.")
    rate = _DEFAULT_FPS[kind] if fps is None else check_count("fps", fps, high=_MAX_FPS[kind])
    writable_file(path)
    return rate


def write_video(
    path: FilePath, frames: Iterable[Frame], dt: float, *, fps: int | None = None
) -> None:
    """Write RGB frames that each last `dt` seconds to an .mp4 or .gif file, atomically.

    Pass a generator, and memory stays flat. Frames are repeated or left out to reach `fps`: 30 by
    default, or 20 for a GIF.
    """
    rate = check_video(path, fps)
    stream = _at_rate(_checked(frames), check_number("dt", dt, 1e-6) * rate)
    first = next(stream, None)
    if first is None:
        raise InputError(f"There are no frames to write to {path}.")
    height, width, _ = first.shape
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {rate} -i -".split()
    stream = itertools.chain([first], stream)
    try:
        with atomic_path(path) as partial:
            if partial.suffix.lower() == ".gif":
                _write_gif(source, stream, partial)
            else:
                _ffmpeg([*source, *_MP4.split(), _url(partial)], stream)
    except subprocess.CalledProcessError as error:
        raise InputError(f"Cannot write the video {path}: ffmpeg says {error.stderr!r}.") from error


def _write_gif(source: list[str], frames: Iterable[Frame], path: Path) -> None:
    """The palette needs every frame first. They wait for it on disk, where ffmpeg would use RAM."""
    with tempfile.TemporaryDirectory() as folder:
        lossless, palette = _url(Path(folder, "frames.mov")), _url(Path(folder, "palette.png"))
        _ffmpeg(
            [*source, "-c:v", "qtrle", "-g", "9999", lossless, *_PALETTE.split(), palette], frames
        )
        _ffmpeg(["-i", lossless, "-i", palette, *_GIF.split(), _url(path)])


def _checked(frames: Iterable[Frame]) -> Iterator[Frame]:
    shape = None
    for number, given in enumerate(frames):
        frame = np.ascontiguousarray(given)
        shape = shape or (*frame.shape[:2], 3)
        if frame.dtype != np.uint8 or frame.ndim != 3 or frame.shape != shape:
            raise InputError(
                "Frames must be uint8 arrays of one shape (height, width, 3), as from "
                f'render_mode="rgb_array"; frame {number} is {frame.dtype} {frame.shape}.'
            )
        yield frame


def _at_rate(frames: Iterable[Frame], repeats: float) -> Iterator[Frame]:
    """Each frame `repeats` times on average, and the first at least once."""
    written = 0
    for count, frame in enumerate(frames, start=1):
        due = max(round(count * repeats), 1)
        yield from itertools.repeat(frame, due - written)
        written = due


def _url(path: Path) -> str:
    """So that ffmpeg takes no name for an option or a protocol."""
    return f"file:{path}"


def _ffmpeg(arguments: list[str], frames: Iterable[Frame] = ()) -> None:
    """imageio-ffmpeg's own writer ignores the exit status, and so would miss a full disk."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *arguments]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        assert process.stdin is not None
        try:
            _feed(process.stdin, frames)
        except BaseException:
            process.kill()
            raise
        finally:
            process.communicate()
        if process.returncode:
            log.seek(0)
            cause = log.readline().decode(errors="replace").strip()
            raise subprocess.CalledProcessError(process.returncode, command, stderr=cause)


def _feed(pipe: IO[bytes], frames: Iterable[Frame]) -> None:
    for frame in frames:
        try:
            pipe.write(frame.data)
        except OSError as error:
            if error.errno in (errno.EPIPE, errno.EINVAL):  # the second is Windows's word for it
                return  # ffmpeg has given up, and its log says why
            raise
