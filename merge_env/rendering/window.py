"""A window that shows frames at real-time pace."""

import os
import sys
import time
import warnings

import pygame

from merge_env.errors import InputError
from merge_env.rendering.theme import PAGE

_POLL = 0.05  # s between looks at the window's events
_CATCH_UP = 0.25  # s of delay that later frames make up for; more than that was a pause
_INVISIBLE_DRIVERS = ("offscreen", "dummy", "evdev")  # what SDL falls back to
_WRITE_A_VIDEO = (
    'Write a video instead: play(recording, path="episode.mp4") in Python, or --out episode.mp4 in '
    'a command. An env draws without a display with render_mode="rgb_array".'
)


def check_display(advice: str = _WRITE_A_VIDEO) -> None:
    """Refuse to open a window that nobody could see, unless SDL_VIDEODRIVER asks for that."""
    chosen = os.environ.get("SDL_VIDEODRIVER")
    # Left to search for a display, SDL would print errors of its own while it tries Wayland.
    needs_x11 = sys.platform == "linux" and not chosen and not os.environ.get("WAYLAND_DISPLAY")
    if needs_x11:
        if not os.environ.get("DISPLAY"):
            raise _no_display("neither DISPLAY nor WAYLAND_DISPLAY is set", advice)
        os.environ["SDL_VIDEODRIVER"] = "x11"
    os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")  # or SDL would swallow SIGTERM
    try:
        pygame.display.init()
    except pygame.error as error:
        cause = f"DISPLAY={os.environ['DISPLAY']} does not answer" if needs_x11 else str(error)
        raise _no_display(cause, advice) from error
    finally:
        if needs_x11:
            del os.environ["SDL_VIDEODRIVER"]
    if not chosen and pygame.display.get_driver() in _INVISIBLE_DRIVERS:
        pygame.display.quit()
        raise _no_display("the desktop does not answer", advice)


def _no_display(cause: str, advice: str) -> InputError:
    return InputError(f"There is no display for a window: {cause}. {advice}")


def arrow_keys() -> tuple[int, int] | None:
    """Right less left, and down less up, of the keys that are held. None without a window."""
    if not pygame.display.get_init():
        return None
    held = pygame.key.get_pressed()
    return held[pygame.K_RIGHT] - held[pygame.K_LEFT], held[pygame.K_DOWN] - held[pygame.K_UP]


class _SdlWindow(pygame.Window):
    """Events come through one queue for all windows, and name the one that they are for."""

    dismissed = False


class Window:
    """Resizable. Escape closes it, and after that `show` does nothing.

    With no display it warns and starts closed, so that an env runs on as Gymnasium's own do.
    """

    def __init__(self, size: tuple[int, int]) -> None:
        self._due, self.is_open = -_CATCH_UP, False
        try:
            check_display()
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
            return
        desktop = pygame.Rect((0, 0), pygame.display.get_desktop_sizes()[0]).scale_by(0.95)
        wanted = pygame.Rect((0, 0), size)
        fitting = wanted if desktop.w >= wanted.w and desktop.h >= wanted.h else wanted.fit(desktop)
        self._window = _SdlWindow("merge-env", fitting.size, resizable=True)
        self.is_open = True

    def show(self, frame: pygame.Surface, seconds: float) -> None:
        """Return once the frame has had its time, which includes the caller's since the last."""
        now = time.monotonic()
        self._due = (self._due if now - self._due < _CATCH_UP else now) + seconds
        while self._still_wanted():
            self._present(frame)
            left = self._due - time.monotonic()
            time.sleep(min(max(left, 0.0), _POLL))
            if left <= _POLL:
                return

    def close(self) -> None:
        if self.is_open and pygame.display.get_init():
            self._window.destroy()
        self.is_open = False

    def _still_wanted(self) -> bool:
        if self.is_open and pygame.display.get_init():
            for event in pygame.event.get():
                escape = event.type == pygame.KEYDOWN and event.key == pygame.K_ESCAPE
                closing = escape or event.type == pygame.WINDOWCLOSE
                if closing and isinstance(event.window, _SdlWindow):
                    event.window.dismissed = True
            if not self._window.dismissed:
                return True
        self.close()
        return False

    def _present(self, frame: pygame.Surface) -> None:
        screen = self._window.get_surface()
        place = frame.get_rect().fit(screen.get_rect())
        if screen.get_size() != frame.get_size():
            screen.fill(PAGE)
            frame = pygame.transform.smoothscale(frame, place.size)
        screen.blit(frame, place)
        self._window.flip()
