import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import merge_env
from merge_env.recording.snapshot import (
    FleetRecording,
    FleetSnapshot,
    Snapshot,
    Tally,
    vehicle_dtype,
)
from merge_env.rendering import Renderer, theme
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.fleet_painter import FleetPainter

FREEWAY = merge_env.make_scenario("freeway_mixed", main_lanes=4)
FREE = {"headway": np.inf, "merge": np.inf, "speed": 10.0}
ROAD = theme.CAMERA.move_to(top=theme.CAMERA.top + 28, height=156)  # without the key and the labels


@pytest.fixture(scope="module")
def draw():
    return Renderer(FREEWAY, "rgb_array").draw


@pytest.fixture
def badges(monkeypatch):
    written = []
    monkeypatch.setattr(Canvas, "badge", lambda _, text, *rest: written.append(text))
    return written


def vehicles(*cars):
    """The first is the ego. Each gives the columns in which it differs from a car in lane 0."""
    rows = np.zeros(len(cars), vehicle_dtype(FREEWAY))
    for k, (row, car) in enumerate(zip(rows, cars, strict=True)):
        usual = {"id": k, "x": 250, "v": 20, "length": 5, "from_lane": car.get("lane", 0)}
        for name, value in (usual | car).items():
            row[name] = value
    return rows[np.argsort(-rows["x"])]


def snapshot(*cars, **fields):
    plain = {"time": 1.0, "ego_id": 0, "barriers": FREE, "objective": 0.0}
    return Snapshot(vehicles=vehicles(*cars), **(plain | fields))


def pixels(frame, colour, area=ROAD):
    return np.nonzero(np.abs(frame[area.top : area.bottom] - np.array(colour)).max(axis=2) <= 8)


def row_of(frame, colour):
    return (pixels(frame, colour)[0].min() + pixels(frame, colour)[0].max()) / 2


def test_every_lane_is_in_view_and_a_change_passes_between_two_either_way(draw):
    rows = {lane: row_of(draw(snapshot({"lane": lane})), theme.EGO) for lane in range(-3, 2)}
    assert np.diff(list(rows.values())) == pytest.approx([26] * 4, abs=1)
    for old, new in ((-1, -2), (-2, -1), (1, 0)):
        frame = draw(snapshot({"lane": new, "from_lane": old, "changing": 0.5}))
        assert row_of(frame, theme.EGO) == pytest.approx((rows[old] + rows[new]) / 2, abs=1.5)


def test_a_truck_has_its_true_length(draw):
    def length(metres):
        empty, frame = draw(snapshot({})), draw(snapshot({}, {"x": 200, "length": metres}))
        return np.ptp(np.nonzero((frame != empty)[ROAD.top : ROAD.bottom])[1])

    assert (length(20) - length(5)) / (length(10) - length(5)) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("side", [-1, 1])
def test_an_indicator_shows_on_its_side_and_turns_red_when_refused(draw, side):
    car = {"lane": -1, "signal": side}
    frame, refused = draw(snapshot(car)), draw(snapshot(car, refused=True, proposed_lane=side))
    assert side * (row_of(frame, theme.INDICATOR) - row_of(frame, theme.EGO)) > 8
    assert row_of(refused, theme.DANGER) == pytest.approx(row_of(frame, theme.INDICATOR), abs=1)
    assert not len(pixels(refused, theme.INDICATOR)[0])


def test_a_debt_is_the_end_of_the_headway_and_no_violation(draw, badges):
    owed = theme.mix(theme.ASPHALT, theme.DEBT, 0.8)
    short = {"barriers": FREE | {"headway": -4.0}}
    few, many = (draw(snapshot({"debt": debt}, **short)) for debt in (5, 10))
    assert np.ptp(pixels(many, owed)[1]) == pytest.approx(2 * np.ptp(pixels(few, owed)[1]), abs=5)
    assert pixels(many, owed)[1].max() == pixels(few, owed)[1].max()
    assert not len(pixels(many, theme.DANGER, theme.CAMERA.union(theme.GAUGES))[0])
    assert "repaying 10 m of headway" in badges


@pytest.mark.parametrize(
    ("ego", "side", "words"),
    [
        ({"lane": "main", "x": 200}, 1, "right refused: no lane there"),
        ({"lane": "ramp", "x": 98.5}, -1, "left refused: acceleration lane in 50 m"),
        ({"lane": "ramp", "x": 310}, -1, "left refused: too close by"),
    ],
)
def test_a_frame_says_why_the_env_refused(badges, ego, side, words):
    env = gym.make("SafeFreewayMerge-v0", render_mode="rgb_array", accel_noise=0)
    env.reset(seed=0, options={"ego": ego | {"v": 20}, "others": [{"x": 300, "v": 20}]})
    env.step([0, side])
    env.render()
    assert any(text.startswith(words) for text in badges), badges


def test_a_refusal_shows_the_margins_that_were_judged_before_the_gap_opened(badges):
    cars, asking = ({"lane": 1, "signal": -1}, {"x": 270}), {"refused": True, "proposed_lane": -1}
    asking |= {"mode": "guaranteed", "margin_behind": 20}
    before = snapshot(*cars, time=1.0, margin_ahead=-2, **asking)
    after = snapshot(*cars, time=1.1, margin_ahead=0.3, may_left=True, **asking)
    draw = Renderer(FREEWAY, "rgb_array").draw
    for frame in [draw(moment) for moment in (before, after, after)]:
        assert len(pixels(frame[:, theme.GAUGES.left :], theme.CAUTION, theme.GAUGES)[0])
    assert badges.count("left refused: too close by 2 m ahead") == 3


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mode": "guaranteed", "may_left": True}, "the way has only just opened"),
        ({"mode": "guaranteed"}, "a car beyond these two is too close"),
        ({"mode": "rss"}, "this filter has margins of its own"),
    ],
)
def test_a_refusal_has_a_cause_also_where_the_margins_show_none(draw, badges, fields, cause):
    draw(snapshot({"lane": 1, "signal": -1}, refused=True, proposed_lane=-1, **fields))
    assert f"left refused: {cause}" in badges


@pytest.mark.parametrize("changer", [0, 1])
def test_a_crash_during_a_change_marks_the_other_car_and_says_why(draw, badges, changer):
    cars = [{"lane": -1}, {"lane": -1, "x": 252}, {"lane": -2, "x": 249}]
    cars[changer] |= {"from_lane": 0, "changing": 0.95}
    frame = draw(snapshot(*cars, outcome="collision", cost=1.0))
    lanes = [row_of(draw(snapshot({"lane": lane})), theme.EGO) for lane in (-1, 0)]
    ringed = pixels(frame, theme.DANGER)[0]
    assert (ringed.min(), ringed.max()) == pytest.approx((lanes[0] - 12, lanes[1] + 12), abs=3)
    assert len(pixels(frame[:, theme.GAUGES.left :], theme.DANGER, theme.GAUGES)[0])
    assert "they overlap: a car that changes lanes fills both" in badges


def test_a_crash_into_the_ramps_end_marks_no_other_car(draw, badges):
    draw(snapshot({"lane": 1, "x": 398}, {"x": 399}, outcome="collision", cost=1.0))
    assert "ran off the ramp's end" in badges


def test_a_fleets_frame_shows_indicators_refusals_and_debts_in_every_lane():
    canvas = Canvas.blank((theme.WIDTH, theme.HEIGHT), 2, theme.PAGE)
    stream = FleetRecording(
        scenario=FREEWAY, seed=0, label="", mode="guaranteed", vehicles=1, snapshots=()
    )
    strip = theme.ACCELERATION_LANE.move_to(top=2 * theme.ACCELERATION_LANE.top, height=120)

    def shows(moment):
        FleetPainter(canvas, stream).paint(moment)
        colours = (theme.AUTOMATED, theme.INDICATOR, theme.DANGER, theme.DEBT)
        return [len(pixels(canvas.to_array()[:, :1400], c, strip)[0]) > 0 for c in colours]

    car = vehicles({"lane": -3, "signal": 1})
    plain = FleetSnapshot(time=0, vehicles=car, tally=Tally(0, 0, 0, 0, 0, 0))
    assert shows(plain) == [True, True, False, False]
    assert shows(dataclasses.replace(plain, refused=frozenset([0]))) == [True, False, True, False]
    owing = dataclasses.replace(plain, vehicles=vehicles({"lane": -1, "debt": 8}))
    assert shows(owing) == [True, False, False, True]


def test_only_a_road_with_more_lanes_or_trucks_has_more_columns():
    def columns(**fields):
        env = gym.make("OnRamp-v0", **fields)
        env.reset(seed=0, options={"ego": {}})
        return env.unwrapped.vehicles.dtype.names[5:]

    assert columns() == ("human", "changing")
    more = ("human", "changing", "from_lane", "length", "signal", "debt")
    assert columns(main_lanes=2) == columns(drivers={"truck_share": 0.1}) == more
