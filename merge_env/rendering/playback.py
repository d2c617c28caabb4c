"""Recorded episodes, side by side: in a window, in a notebook, or as a video."""

import dataclasses
import io
import math
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pygame

from merge_env.errors import InputError, check_count, check_number
from merge_env.files.atomic import writable_file, write_bytes
from merge_env.files.reading import FilePath
from merge_env.recording import Recording
from merge_env.recording.snapshot import FleetRecording, FleetSnapshot, Snapshot
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.fleet_painter import FleetPainter
from merge_env.rendering.renderer import Painter
from merge_env.rendering.theme import HEIGHT, INK, PAGE, WIDTH
from merge_env.rendering.video import check_video, write_video
from merge_env.rendering.window import Window, check_display

_MAX_EPISODES = 4
_MAX_SCALE = 4
_DIVIDER = 4
_ROUNDING = 1e-6  # of a step
_WINDOW_FPS = 30
_HOLD_SECONDS = 1  # for which the last frame stays; a window waits as long again

Episode: TypeAlias = Recording | FleetRecording


def play(
    recordings: Episode | Sequence[Episode],
    path: FilePath | None = None,
    *,
    fps: int | None = None,
    scale: int = 1,
    speed: float = 1,
    at: float | None = None,
) -> None:
    """Show up to four episodes side by side in real time: in a window, or in an .mp4 or .gif file.

    In a notebook a video in the cell's output replaces the window. Vehicles glide from step to
    step, so motion is smooth for any `dt`. An episode that ends before the others keeps its last
    frame, and the end stays for a second. `scale` multiplies the size, 960 × 540 for each episode.
    `speed` is the simulated seconds in a second. A .png file gets the one frame `at` so many
    seconds, or the last.
    """
    episodes = [recordings] if isinstance(recordings, Episode) else list(recordings)
    rate = check_playback(len(episodes), path, fps, scale, speed, at)
    if path is not None and _is_picture(path):
        _write_picture(_Stage(episodes, scale), path, at)
        return
    if path is None and _in_notebook():
        with tempfile.TemporaryDirectory() as folder:
            play(episodes, video := Path(folder, "episode.mp4"), fps=rate, scale=scale, speed=speed)
            _show_inline(video)
        return
    stage = _Stage(episodes, scale)
    canvas, moments = stage.canvas, stage.paint_frames(rate, speed)
    if path is not None:
        write_video(path, (canvas.to_array() for _ in moments), 1 / rate, fps=rate)
        return
    with closing(Window(canvas.surface.get_size())) as window:
        for _ in moments:
            window.show(canvas.surface, 1 / rate)
            if not window.is_open:
                return
        window.show(canvas.surface, _HOLD_SECONDS)


def check_playback(
    episodes: int,
    path: FilePath | None,
    fps: int | None,
    scale: int,
    speed: float = 1,
    at: float | None = None,
) -> int:
    """Refuse what `play` would, before the episodes are driven. Returns the frame rate."""
    if not 1 <= episodes <= _MAX_EPISODES:
        raise InputError(f"From 1 to {_MAX_EPISODES} episodes fit side by side, got {episodes}.")
    check_count("scale", scale, high=_MAX_SCALE)
    check_number("speed", speed, 0.01, 1000)
    if path is not None and _is_picture(path):
        if fps is not None or speed != 1:
            raise InputError("A .png is one frame, so it has neither fps nor speed.")
        check_number("at", at or 0, 0)
        writable_file(path)
        return 1
    if at is not None:
        raise InputError("at chooses the moment of a picture. Write to a .png file.")
    if path is not None:
        return check_video(path, fps)
    if not _in_notebook():
        check_display()
    return _WINDOW_FPS if fps is None else check_count("fps", fps, high=120)


def _is_picture(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".png"


def _write_picture(stage: "_Stage", path: FilePath, at: float | None) -> None:
    if at is not None and at > stage.seconds + _ROUNDING:
        raise InputError(f"at ({at:g} s) is after the end, at {stage.seconds:g} s.")
    stage.paint(0, stage.seconds if at is None else at)
    pygame.image.save(stage.canvas.surface, picture := io.BytesIO(), "png")
    write_bytes(path, picture.getvalue())


class _Stage:
    """One canvas for all the episodes, two to a row."""

    def __init__(self, episodes: list[Episode], scale: int) -> None:
        self._episodes = episodes
        self.seconds = max((len(e.snapshots) - 1) * e.scenario.dt for e in episodes)
        self._places = [
            pygame.Rect(k % 2 * WIDTH, k // 2 * HEIGHT, WIDTH, HEIGHT) for k in range(len(episodes))
        ]
        self.canvas = Canvas.blank(self._places[0].unionall(self._places).size, scale, PAGE)
        self._painters: list[Any] = [
            FleetPainter(self.canvas.part(place), episode)
            if isinstance(episode, FleetRecording)
            else Painter(self.canvas.part(place), episode.scenario, episode.label)
            for place, episode in zip(self._places, episodes, strict=True)
        ]

    def paint_frames(self, fps: int, speed: float) -> Iterator[None]:
        """Pauses after each. A frame shows the end of its time, so the last has the outcome."""
        count = max(round(self.seconds * fps / speed), 1)
        for frame in range(count):
            self.paint(self.seconds * frame / count, self.seconds * (frame + 1) / count)
            yield
        yield from [None] * (_HOLD_SECONDS * fps)

    def paint(self, since: float, time: float) -> None:
        """The frame at `time`, when the one before it was at `since`."""
        for episode, painter in zip(self._episodes, self._painters, strict=True):
            dt = episode.scenario.dt
            start, end = (math.ceil(seconds / dt - _ROUNDING) for seconds in (since, time))
            for snapshot in episode.snapshots[start:end]:
                painter.pass_over(snapshot)
            painter.paint(_moment(episode.snapshots, time / dt))
        for place in self._places:
            if place.left:
                self.canvas.line(INK, (place.topleft, place.bottomleft), _DIVIDER)
            if place.top:
                self.canvas.line(INK, ((0, place.top), (2 * WIDTH, place.top)), _DIVIDER)


def _moment(snapshots: Sequence[Any], steps: float) -> Snapshot | FleetSnapshot:
    """The state after a number of steps that need not be whole."""
    index = min(math.ceil(steps - _ROUNDING), len(snapshots) - 1)
    after, back = snapshots[index], index - steps
    if back < _ROUNDING:
        return after
    before = snapshots[index - 1]

    def between(old: float, new: float) -> float:
        return new + back * (old - new) if math.isfinite(old - new) else new

    vehicles = after.vehicles.copy()
    _, old, new = np.intersect1d(before.vehicles["id"], vehicles["id"], return_indices=True)
    for name in ("x", "v"):
        vehicles[name][new] += back * (before.vehicles[name][old] - vehicles[name][new])
    same_lane = before.vehicles["lane"][old] == vehicles["lane"][new]
    if "changing" in vehicles.dtype.names:
        change = before.vehicles["changing"][old] - vehicles["changing"][new]
        vehicles["changing"][new] += back * change * same_lane
    moved = dataclasses.replace(after, time=between(before.time, after.time), vehicles=vehicles)
    if isinstance(moved, FleetSnapshot):
        return moved
    if after.believed is not None:
        believed = after.believed.copy()
        believed["x"][new] += back * (before.believed["x"][old] - believed["x"][new])
        moved = dataclasses.replace(moved, believed=believed)
    if same_lane.all() and len(set(old - new)) == 1:  # or the margins may be to other vehicles
        moved = dataclasses.replace(
            moved,
            margin_ahead=between(before.margin_ahead, after.margin_ahead),
            margin_behind=between(before.margin_behind, after.margin_behind),
        )
    return dataclasses.replace(
        moved,
        barriers={name: between(before.barriers[name], b) for name, b in after.barriers.items()},
        objective=between(before.objective, after.objective),
        outcome=None,
    )


def _in_notebook() -> bool:
    """A terminal's IPython has no kernel, and Spyder's console has one but plays no video."""
    ipython = sys.modules.get("IPython")
    has_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return has_kernel and "spyder_kernels" not in sys.modules


def _show_inline(video: Path) -> None:
    """The notebook keeps the video itself, so the file is not needed afterwards."""
    from IPython.display import Video, display

    attributes = 'controls style="max-width: 100%"'
    display(Video(str(video), embed=True, mimetype="video/mp4", html_attributes=attributes))
