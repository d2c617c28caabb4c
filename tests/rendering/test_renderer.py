import dataclasses
import math
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pygame
import pytest

import merge_env
from merge_env.recording.snapshot import VEHICLE_DTYPE, Snapshot
from merge_env.rendering import Renderer, theme
from merge_env.rendering.canvas import Canvas, text_width

FREE = {"headway": math.inf, "merge": math.inf, "speed": 10.0}
HEADWAY_BAND = theme.mix(theme.ASPHALT, theme.SAFE, 0.6)
BROKEN_BAND = theme.mix(theme.ASPHALT, theme.DANGER, 0.6)
SHADE = theme.mix(theme.PAGE, theme.CAUTION, 0.2)


def snapshot(*vehicles, **fields):
    """Vehicles are (lane, x, v) in queue order, and the last is the ego."""
    rows = np.array([(k, *vehicle, 0.0) for k, vehicle in enumerate(vehicles)], VEHICLE_DTYPE)
    plain = {"time": 1.0, "ego_id": len(rows) - 1, "barriers": FREE, "objective": 0.0}
    return Snapshot(vehicles=rows, **(plain | fields))


def draw(*snapshots, **fields):
    renderer = Renderer(merge_env.Scenario(**fields), "rgb_array")
    return [renderer.draw(moment) for moment in snapshots][-1]


def pixels(frame, panel, colour):
    """The rows and columns that have about this colour."""
    part = frame[panel.top : panel.bottom, panel.left : panel.right].astype(int)
    return np.nonzero(np.abs(part - colour).max(axis=2) <= 6)


def column(frame, panel, colour):
    columns = pixels(frame, panel, colour)[1]
    return (columns.min() + columns.max()) / 2


def test_frames_show_moving_vehicles_with_no_display_and_print_nothing(tmp_path):
    code = (
        "import gymnasium as gym, merge_env, numpy as np\n"
        "env = gym.make('SafeMerge-v1', render_mode='rgb_array')\n"
        "env.reset(seed=0)\n"
        "first = env.render()\n"
        "for _ in range(30): env.step(np.zeros(1))\n"
        "np.save('frames.npy', [first, env.render()])\n"
    )
    hidden = ("SDL_", "DISPLAY", "WAYLAND_", "PYGAME_")
    bare = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=bare, capture_output=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, b"", b"")
    first, later = np.load(tmp_path / "frames.npy")
    assert (first.shape, first.dtype) == ((540, 960, 3), np.uint8)
    assert column(later, theme.OVERVIEW, theme.EGO) > column(first, theme.OVERVIEW, theme.EGO) + 50


def test_a_frame_is_the_callers_own_and_drawing_twice_gives_the_same():
    renderer, moment = Renderer(merge_env.Scenario(), "rgb_array"), snapshot((0, 50, 20))
    first, second = renderer.draw(moment), renderer.draw(moment)
    assert np.array_equal(first, second)
    assert first.flags.writeable
    assert not np.shares_memory(first, second)


@pytest.mark.parametrize("length", [100, 2000])
def test_the_overview_is_to_scale_and_the_camera_stays_on_the_ego(length):
    frames = [draw(snapshot((0, share * length, 20)), length=length) for share in (0.1, 0.3, 0.9)]
    a, b, c = (column(frame, theme.OVERVIEW, theme.EGO) for frame in frames)
    assert (c - a) / (b - a) == pytest.approx(4, rel=0.02)
    assert len({column(frame, theme.CAMERA, theme.EGO) for frame in frames}) == 1


def test_the_ramp_starts_apart_from_the_main_road_and_ends_in_it():
    def row(lane, x):
        frame = draw(snapshot((lane, x, 20)), exit_length=100)
        return pixels(frame, theme.CAMERA, theme.EGO)[0].mean()

    assert row(1, 10) > row(0, 10) + 60
    assert row(1, 450) == row(0, 450)


@pytest.mark.parametrize("min_gap", [0, 7])
def test_the_headway_band_ends_where_a_leader_at_exactly_the_headway_would_be(min_gap):
    alone = draw(snapshot((0, 100, 20)), min_gap=min_gap)
    led = draw(snapshot((0, 100 + 1.8 * 20 + min_gap, 20), (0, 100, 20)), min_gap=min_gap)
    end = pixels(alone, theme.CAMERA, HEADWAY_BAND)[1].max()
    assert end == pytest.approx(column(led, theme.CAMERA, theme.LANE_COLOURS[0]), abs=4)


@pytest.mark.parametrize(("headway", "red"), [(1.0, False), (-1.0, True)])
def test_only_a_broken_headway_is_red(headway, red):
    cars = (0, 136 + headway, 20), (0, 100, 20)
    frame = draw(snapshot(*cars, barriers=FREE | {"headway": headway}))
    assert (len(pixels(frame, theme.CAMERA, BROKEN_BAND)[0]) > 1000) == red
    assert (len(pixels(frame, theme.GAUGES, theme.DANGER)[0]) > 0) == red


@pytest.mark.parametrize("lane", [0, 1])
def test_near_the_merge_point_a_bands_label_is_whole_or_absent(lane, monkeypatch):
    labels, badge = [], Canvas.badge

    def watched(canvas, text, font, colour, centre):
        badge(canvas, text, font, colour, centre)
        if "≥" in text:
            area = pygame.Rect(0, 0, text_width(text, font), 14).move_to(center=centre)
            labels.append(
                (text, area, canvas.to_array()[area.top : area.bottom, area.left : area.right])
            )

    monkeypatch.setattr(Canvas, "badge", watched)
    renderer, names = Renderer(merge_env.Scenario(), "rgb_array"), set()
    for x in range(300, 400, 5):
        labels.clear()
        barriers = FREE | {"merge": 40 - 36 * x / 400}
        frame = renderer.draw(snapshot((1 - lane, x + 40, 20), (lane, x, 20), barriers=barriers))
        assert labels[-1][0] == "headway ≥ 36 m"
        for text, area, written in labels:
            area = area.move(theme.CAMERA.topleft)
            assert np.array_equal(frame[area.top : area.bottom, area.left : area.right], written)
            names.add(text.partition("≥")[0])
    assert "merge gap " in names


def test_cars_in_a_standing_queue_do_not_cover_each_other():
    queue = [(0, 130 - 2 * k, 0) for k in range(5)]
    frame = draw(snapshot(*queue, (1, 100, 0)))
    columns = np.unique(pixels(frame, theme.CAMERA, theme.LANE_COLOURS[0])[1])
    assert np.count_nonzero(np.diff(columns) > 1) == 4


def trip(intervention_at, steps=40):
    plain = snapshot((0, 100, 20), mode="guaranteed")
    return [
        dataclasses.replace(plain, time=k / 10, intervened=k == intervention_at)
        for k in range(steps)
    ]


def test_an_intervention_is_announced_and_then_stays_in_the_chart():
    during, after = draw(*trip(20)[:21]), draw(*trip(20))
    assert len(pixels(during, theme.HEADER, theme.CAUTION)[0]) > 1000
    assert len(pixels(after, theme.HEADER, theme.CAUTION)[0]) == 0
    assert (
        len(pixels(after, theme.CHART, SHADE)[0])
        > len(pixels(draw(*trip(None)), theme.CHART, SHADE)[0]) + 50
    )


@pytest.mark.parametrize("step", [20, 21, 22])
def test_a_single_intervention_is_marked_even_when_a_step_is_narrower_than_a_pixel(step):
    marked, plain = (draw(*trip(at, 30), length=2000) for at in (step, None))
    assert (
        len(pixels(marked, theme.CHART, SHADE)[0]) > len(pixels(plain, theme.CHART, SHADE)[0]) + 50
    )


@pytest.mark.parametrize("change", [{"time": 0.0}, {"time": 9.0, "ego_id": 0}])
def test_a_new_episode_or_another_ego_starts_a_clean_chart(change):
    history = [dataclasses.replace(moment, ego_id=1) for moment in trip(5, 10)]
    cars = snapshot((0, 200, 20), (0, 100, 20)).vehicles
    history = [dataclasses.replace(moment, vehicles=cars) for moment in history]
    new = dataclasses.replace(history[-1], **change)
    assert np.array_equal(draw(*history, new), draw(new))


@pytest.mark.parametrize(
    "fields",
    [
        {"length": 1, "exit_length": 20_000, "traffic_mode": "paper"},
        {"length": 20_000, "dt": 5},
        {"reaction_time": 0, "min_gap": 6, "v_max": 1e6, "exit_length": 5},
        {"entry_speed": 0, "v_max": 0.5, "max_time": 0.2},
    ],
)
def test_the_ego_is_in_both_views_of_an_extreme_scenario(fields):
    frame = draw(snapshot((1, 1e9, 0), (0, 0.5, 0.3), time=0.1, outcome="timeout"), **fields)
    for panel in (theme.OVERVIEW, theme.CAMERA):
        assert len(pixels(frame, panel, theme.EGO)[0]) > 20


def test_a_collision_without_a_filter_is_announced():
    env = gym.make("Merge-v0", render_mode="rgb_array")
    env.reset(options={"ego": {"x": 100, "v": 30}, "others": [{"x": 102, "v": 0}]})
    assert len(pixels(env.render(), theme.HEADER, theme.DANGER)[0]) == 0
    assert env.step(np.ones(1))[4]["outcome"] == "collision"
    assert len(pixels(env.render(), theme.HEADER, theme.DANGER)[0]) > 1000


def test_the_parallel_env_shows_the_followed_vehicle_to_the_end():
    env = merge_env.parallel_env(vehicles=3, length=100, dt=0.5, render_mode="rgb_array")
    env.reset(seed=0)
    places = []
    while env.agents:
        env.step({agent: np.zeros(1) for agent in env.agents})
        places.append(column(env.render(), theme.OVERVIEW, theme.EGO))
    assert np.count_nonzero(np.diff(places) < 0) == 2  # back to the second, then to the third


def test_drawing_survives_another_env_quitting_pygame():
    renderer = Renderer(merge_env.Scenario(), "rgb_array")
    renderer.draw(snapshot((0, 50, 20)))
    pygame.quit()
    new = snapshot((0, 50, 20), time=0.0, objective=12345.6)
    assert np.array_equal(renderer.draw(new), draw(new))


def test_a_car_keeps_its_size_in_a_crash():
    alone, crashed = (draw(snapshot(*ahead, (0, 100, 20))) for ahead in ([], [(0, 100.5, 0)]))
    lengths = [np.ptp(pixels(frame, theme.CAMERA, theme.EGO)[1]) for frame in (alone, crashed)]
    assert lengths[0] == lengths[1]
