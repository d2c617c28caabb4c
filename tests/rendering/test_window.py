import sys
import warnings

import gymnasium as gym
import numpy as np
import pygame
import pytest

import merge_env
from merge_env.rendering import window


class Clock:
    """Stands in for the time module."""

    now = 1000.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(window, "time", Clock())
    yield window.time
    pygame.display.quit()


@pytest.mark.parametrize("dt", [0.005, 0.1, 0.5])
def test_a_simulated_second_takes_a_second_including_the_callers_own_time(clock, dt):
    env = gym.make("SafeMerge-v0", render_mode="human", dt=dt)
    env.reset(seed=0)
    start = clock.now
    for _ in range(round(1 / dt)):
        clock.sleep(dt / 4)
        env.step(np.zeros(1))
    assert clock.now - start == pytest.approx(1, abs=0.04)
    assert env.render() is None
    env.close()


def test_a_window_shows_its_frame(clock):
    shown, frame = window.Window((40, 30)), pygame.Surface((40, 30))
    frame.fill((10, 200, 30))
    shown.show(frame, 0.1)
    assert shown._window.get_surface().get_at((20, 15))[:3] == (10, 200, 30)


def test_escape_closes_its_own_window_only_and_ends_the_waiting(clock):
    first, second, frame = window.Window((40, 30)), window.Window((40, 30)), pygame.Surface((4, 3))
    pygame.event.post(
        pygame.event.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE, window=second._window)
    )
    first.show(frame, 1)
    start = clock.now
    second.show(frame, 1)
    second.show(frame, 1)
    assert (first.is_open, second.is_open, clock.now) == (True, False, start)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a desktop")
def test_without_a_display_an_env_warns_once_and_runs_on(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    env = gym.make("Merge-v0", render_mode="human")
    with pytest.warns(UserWarning, match=r"no display.*rgb_array"):
        env.reset(seed=0)
    with warnings.catch_warnings(action="error"):
        env.step(np.zeros(1))
        env.close()


def test_a_held_action_shows_every_step_in_real_time(clock, monkeypatch):
    frames, show = [], window.Window.show
    monkeypatch.setattr(window.Window, "show", lambda *given: frames.append(show(*given)))
    env = gym.make("SafeFreewayMerge-v1", render_mode="human")
    env.reset(seed=0)
    start = clock.now
    for _ in range(2):
        env.step(np.zeros(2))
    assert (len(frames), clock.now - start) == (1 + 10, pytest.approx(1, abs=0.04))


@pytest.mark.parametrize("slots", [None, 2])
def test_a_fleets_held_actions_play_in_real_time_to_the_end(clock, slots):
    arrivals = {"time": [0, 0.3], "lane": [0, 1], "speed": [24, 18]}
    options = {"arrivals": arrivals, "human_share": 0, "max_time": 1.2, "slots": slots}
    env = merge_env.parallel_env(env="SafeFreewayMerge-v1", render_mode="human", **options)
    env.reset(seed=0)
    start, decisions = clock.now, 0
    while env.agents:
        env.step(dict.fromkeys(env.agents, np.zeros(2)))
        decisions += 1
    assert 0.5 * (decisions - 1) < clock.now - start < 0.5 * decisions + 0.04
