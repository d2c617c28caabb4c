"""The shape of the roads in a view, their asphalt and markings, and the close view's scenery."""

import math
from dataclasses import dataclass

from merge_env.rendering import theme
from merge_env.rendering.canvas import FINE, Canvas, Point, round_step, ticks
from merge_env.rendering.theme import ASPHALT, DANGER, MARKING, WIDTH, Colour
from merge_env.rendering.traffic import Car
from merge_env.scenario import Scenario
from merge_env.sim.records import MAIN, RAMP

_STEP = 12  # pixels between the points of a curve
_JOINT = theme.mix(theme.ASPHALT, theme.PAGE, 0.08)  # seams in the asphalt, which show the motion
_LANDMARK = theme.Font(13, theme.PAGE, bold=True)
_RULER_Y = 14


@dataclass(frozen=True, kw_only=True)
class Road:
    """Pixel geometry. Equal distances from the entries lie in one column, so gaps read across.

    The ramp closes in on the main road, runs beside it, and is half-way into it at the merge
    point: cars that wait there for their turn do not cover the ones that pass. An
    acceleration lane keeps its full width to its end, and only then tapers.
    """

    merge: float  # the merge point's column, or that of the ramp's end
    main_y: float
    lane_width: float
    taper: float  # the length over which two lanes become one
    spread: float  # the widest gap between the roads
    approach: float  # the length over which that gap closes
    lane: float = 0  # the length of the acceleration lane, if there is one
    main_lanes: int = 1  # `main_y` is the centre of the one beside the ramp
    swerve: float = 12  # degrees, half-way through a lane change

    @property
    def lanes(self) -> range:
        return range(1 - self.main_lanes, RAMP + 1)

    def centre(self, lane: int, x: float) -> float:
        if lane <= MAIN:
            return self.main_y + lane * self.lane_width
        before = self.merge - x
        beside = self.lane_width * _ease(before / self.taper + (1 if self.lane else 0.5))
        apart = self.spread * _ease((before - (self.lane or self.taper)) / self.approach)
        return self.main_y + beside + apart

    def pose(self, car: Car, x: float) -> tuple[Point, int]:
        """A car's centre in a column, and its heading in degrees to the left."""
        y, left = self.centre(car.lane, x), car.changing
        y += _ease(left) * (self.centre(car.from_lane, x) - y)
        swerve = 4 * left * (1 - left) * self.swerve * (car.from_lane - car.lane)
        swerve /= 3 if car.truck_length else 1
        rise = self.centre(car.lane, x - 1) - self.centre(car.lane, x + 1)
        return (x, y), round(math.degrees(math.atan2(rise, 2)) + swerve)

    def path(self, lane: int, start: float, end: float, offset: float = 0) -> list[Point]:
        count = 1 if lane <= MAIN else max(math.ceil((end - start) / _STEP), 1)
        columns = (start + (end - start) * k / count for k in range(count + 1))
        return [(x, self.centre(lane, x) + offset) for x in columns]

    def fill(
        self, canvas: Canvas, colour: Colour, lane: int, span: tuple[float, float], width: float
    ) -> None:
        """Paint a strip along a lane."""
        left, right = self.path(lane, *span, -width / 2), self.path(lane, *span, width / 2)
        canvas.polygon(colour, left + right[::-1])

    def paint(self, canvas: Canvas) -> None:
        """Each layer covers the other lanes' layer beneath, which leaves one outline round all."""
        line = self.lane_width / 24
        for colour, margin in ((ASPHALT, 4), (MARKING, 1), (ASPHALT, -1)):
            for lane in self.lanes:
                self.fill(canvas, colour, lane, (0, WIDTH), self.lane_width + margin * line)
        y = self.main_y + self.lane_width / 2
        start, end = self.merge - self.taper - self.approach / 10, self.merge + self.taper / 3
        if self.lane:
            start, end = self.merge - self.lane, self.merge
            left, right = (min(max(x, 0), WIDTH) for x in (start, end))
            canvas.box(ASPHALT, (left, y - line, right - left, 2 * line))
        self._dash(canvas, y, start, (start, end), 2)
        for k in range(1, self.main_lanes):
            canvas.box(ASPHALT, (0, y - k * self.lane_width - 2 * line, WIDTH, 4 * line))
            self._dash(canvas, y - k * self.lane_width, start, (0, WIDTH), 4)

    def _dash(
        self, canvas: Canvas, y: float, origin: float, span: tuple[float, float], period: int
    ) -> None:
        """A broken line, with a dash at `origin` and at every `period` dashes' lengths from it."""
        line, dash = self.lane_width / 24, self.lane_width / 3
        start, end = (
            (x - origin) / (period * dash) for x in (max(span[0], 0), min(span[1], WIDTH))
        )
        for k in range(math.floor(start), math.ceil(end)):
            canvas.box(MARKING, (origin + period * k * dash, y - line / 2, dash, line))

    def mark(self, canvas: Canvas, x: float, width: float) -> None:
        """A landmark. The ramp's end is a striped barrier, which leaves the main road open."""
        if not self.lane or abs(x - self.merge) > 1e-6:
            self.cross_line(canvas, MARKING, x, width)
            return
        stripe = self.lane_width / 5
        for k in range(5):
            top = self.main_y + self.lane_width / 2 + k * stripe
            canvas.box(MARKING if k % 2 else DANGER, (x, top, 1.5 * width, stripe))

    def cross_line(
        self, canvas: Canvas, colour: Colour, x: float, width: float, inset: float = 0
    ) -> None:
        """A line over all lanes."""
        reach = self.lane_width / 2 - inset
        for lane in self.lanes:
            canvas.box(colour, (x - width / 2, self.centre(lane, x) - reach, width, 2 * reach))


def swerve_of(scenario: Scenario) -> float:
    return 12 * min(2 / scenario.lane_change_time, 1)


def landmarks(scenario: Scenario) -> dict[float, str]:
    """The places that have a name, by distance from the entries; the most important first."""
    places = {scenario.length: "merge point"}
    if lane := scenario.acceleration_lane:
        places = {scenario.length: "ramp ends", scenario.length - lane: "acceleration lane starts"}
    places.setdefault(scenario.trip_length, "end of trip")
    places.setdefault(0.0, "entry")
    return places


def _ease(share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    return share * share * (3 - 2 * share)


def close_road(scenario: Scenario, zoom: float, left: int) -> Road:
    """The road at `zoom` pixels a metre, seen from `left` pixels past the entries."""
    merge = scenario.length * zoom - left
    if lane := scenario.acceleration_lane * zoom:
        lanes = scenario.main_lanes
        width = min(36, 132 // (lanes + 1))
        return Road(
            merge=merge,
            main_y=88 if lanes == 1 else 102 + (lanes - 2) * width / 2,
            lane_width=width,
            taper=130,
            spread=26 if lanes < 3 else 12,
            approach=420,
            lane=lane,
            main_lanes=lanes,
            swerve=swerve_of(scenario),
        )
    return Road(merge=merge, main_y=76, lane_width=48, taper=300, spread=40, approach=700)


def paint_scenery(scenario: Scenario, zoom: float, scale: int, left: int) -> Canvas:
    """One frame's width of `close_road`, with its distances and landmarks."""
    road, places = close_road(scenario, zoom, left), landmarks(scenario)
    step = round_step(130 / zoom)
    start, end = left / zoom - step, (left + theme.WIDTH) / zoom + step
    fine = Canvas.blank(theme.CAMERA.size, FINE * scale, theme.VERGE)
    road.paint(fine)
    for x in ticks(start, end, step / 2):
        road.cross_line(fine, _JOINT, x * zoom - left, 2, inset=3)
    for x in places:
        road.mark(fine, x * zoom - left, 4)
    scenery = fine.shrunk(scale)
    for x in ticks(max(start, 0), end, step):
        if all(abs(x - place) * zoom > 90 for place in places):
            scenery.text(f"{x:g} m", theme.NOTE, (x * zoom - left, _RULER_Y))
    for x, name in reversed(places.items()):
        scenery.badge(name, _LANDMARK, theme.INK, (x * zoom - left, _RULER_Y))
    return scenery
