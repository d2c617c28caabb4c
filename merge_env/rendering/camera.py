"""The close view that follows the ego."""

import functools
import math
from dataclasses import dataclass

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import sprites, theme
from merge_env.rendering.canvas import Canvas, text_width
from merge_env.rendering.road import Road, close_road, paint_scenery
from merge_env.rendering.theme import ASPHALT, DEBT, INK, PAGE, SAFE, WIDTH, Colour, Font
from merge_env.rendering.traffic import (
    Car,
    Gap,
    Traffic,
    caption_of,
    gap_colour,
    gaps_bind,
    status_of,
)
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN, RAMP

_FAST = 35.0  # m/s; the zoom does not plan for more, since a lifted speed limit can be any number
_FOOT = theme.CAMERA.height - 12
# The ego's column of pixels on each road, and the headways that are in view ahead of it.
_FRAMING = {"default": (220, 1.8), "onramp": (500, 1.4), "freeway": (430, 2.0)}
_BELIEF = sprites.Entry("what the ego believes", theme.MUTED, shape="outline")
_ON_BAND = Font(14, theme.PAGE)
_TAG = Font(14)
_PLACE = Font(14, bold=True)
_AGE = Font(11)
_ON_BRACKET = Font(14, PAGE, bold=True)
_CAPTION = Font(15, PAGE, bold=True)


@dataclass(frozen=True)
class Shot:
    """What moves in one picture."""

    canvas: Canvas
    road: Road
    traffic: Traffic
    zoom: float  # pixels a metre
    ego_column: int
    car_size: sprites.Size

    @property
    def band_width(self) -> float:
        return min(28, self.road.lane_width - 6)

    def column(self, x: float) -> float:
        return self.ego_column + (x - self.traffic.ego.x) * self.zoom

    def draw_band(
        self, lane: int, gap: float, colour: Colour, labels: tuple[str, ...], debt: float = 0
    ) -> None:
        """A required gap from level with the ego, backwards if it is negative.

        It gets the first of the labels that fits. Its last `debt` metres are still owed.
        """
        canvas, road, origin = self.canvas, self.road, self.ego_column
        tip = min(max(origin + gap * self.zoom, -4), WIDTH + 4)
        start, end = sorted((origin, tip))
        if end < start + 2:
            return
        dim, bright = theme.mix(ASPHALT, colour, 0.6), theme.mix(colour, theme.PAGE, 0.3)
        road.fill(canvas, dim, lane, (start, end), self.band_width)
        for edge in (-self.band_width / 2, self.band_width / 2):
            canvas.smooth_line(dim, road.path(lane, start, end, edge))
        if (owed := max(origin + (gap - debt) * self.zoom, origin)) < end and debt:
            road.fill(canvas, theme.mix(ASPHALT, DEBT, 0.8), lane, (owed, end), self.band_width + 2)
            end = owed
        road.fill(canvas, bright, lane, (tip - 2, tip), self.band_width)
        rows = [road.centre(side, origin) for side in (lane, self.traffic.ego.lane)]
        canvas.line(bright, [(origin, y) for y in rows], 2)
        if lane != self.traffic.ego.lane and not road.lane:  # the headway's band will cover its end
            columns = range(origin, math.ceil(end), 4)
            end = next((x for x in columns if self._overlap(MAIN, RAMP, x)), end)
        start, end = self._clear_stretch(lane, start, end)
        middle = (start + end) / 2
        for label in labels:
            if text_width(label, _ON_BAND) + _ON_BAND.size < end - start:
                canvas.badge(label, _ON_BAND, dim, (middle, road.centre(lane, middle)))
                return

    def draw_cars(self, halo: Colour | None) -> None:
        """`halo` goes round the ego, and round the car that it has hit."""
        canvas, ego, crash = self.canvas, self.traffic.ego, self.traffic.crash
        marked = (ego, crash.other) if crash else (ego,)
        for car in self.traffic.cars:
            if not self._in_view(car, x := self.column(car.x)):
                continue
            size, (centre, heading) = self._size(car), self.road.pose(car, x)
            ring = halo if car in marked else None
            sprites.draw_car(canvas, car, size, (centre, heading), ring)
            if car.place and text_width(car.place, _PLACE) < size[0]:
                canvas.text(car.place, _PLACE, centre)
        for car in marked:
            if crash and car.changing:  # it is drawn between two lanes, but counts in each
                x = self.column(car.x)
                outline = sprites.outline_sprite(car.colour, self._size(car), 0, canvas.scale)
                canvas.paste(outline, (x, self.road.centre(crash.lane, x)), "center")

    def draw_beliefs(self, usual_age: float) -> None:
        """An outline where the ego takes each car to be, with the age of news that is overdue."""
        canvas = self.canvas
        for car in self.traffic.cars:
            if car.believed is None or not self._in_view(car, x := self.column(car.seen_x)):
                continue
            size, (centre, heading) = self._size(car), self.road.pose(car, x)
            canvas.paste(
                sprites.outline_sprite(car.colour, size, heading, canvas.scale), centre, "center"
            )
            if (age := car.believed[1]) > usual_age:
                over = (x, centre[1] - size[1] / 2 - 13)
                canvas.badge(f"{age:.1f} s old", _AGE, car.colour, over)

    def draw_tags(self, named: dict[str, Car | None]) -> None:
        """Name some cars, from the back to the front. One out of view is named at the edge."""
        free = [0.0, 0.0]  # the first free column beside each lane
        beside = self.road.lane_width / 2 + 13
        for name, car in named.items():
            if car is None:
                continue
            x, gap = self.column(car.x), car.x - self.traffic.ego.x
            if x > WIDTH:
                name = f"{name}, {gap:.0f} m →"
            elif x < 0:
                name = f"← {name}, {-gap:.0f} m"
            reach, side = text_width(name, _TAG) / 2 + 6, RAMP if car.on_ramp else MAIN
            x = min(max(x, free[side] + reach), WIDTH - reach)
            free[side] = x + reach
            y = self.road.centre(side, x - reach) + (beside if side == RAMP else -beside)
            self.canvas.text(name, _TAG, (x, y))

    def _in_view(self, car: Car, column: float) -> bool:
        return abs(column - WIDTH / 2) < WIDTH / 2 + self._size(car)[0]

    def _size(self, car: Car) -> sprites.Size:
        return sprites.size_of(car, self.car_size, self.zoom, self.road.lane_width)

    def _overlap(self, lane: int, other: int, x: float) -> bool:
        """Whether bands on the two lanes would touch in a column."""
        return abs(self.road.centre(lane, x) - self.road.centre(other, x)) < self.band_width + 4

    def _clear_stretch(self, lane: int, start: float, end: float) -> tuple[float, float]:
        """The longest part of a band that no car covers."""
        bodies = sorted(
            (x, reach)
            for car in self.traffic.cars
            if start - (reach := self._size(car)[0] / 2) < (x := self.column(car.x)) < end + reach
            and any(car.is_in(k) and self._overlap(lane, k, x) for k in self.road.lanes)
        )
        starts = [start, *(x + reach for x, reach in bodies)]
        ends = [*(x - reach for x, reach in bodies), end]
        return max(zip(starts, ends, strict=True), key=lambda part: part[1] - part[0])


class Camera:
    def __init__(self, scenario: Scenario, scale: int) -> None:
        self._scenario, self._kind = scenario, describe(scenario)
        self._ego_column, headways = _FRAMING[self._kind.preset]
        fast = min(scenario.v_max, max(_FAST, scenario.entry_speed_range[1]))
        sight = max(70.0, headways * self._required_gap(fast))
        self._zoom = (WIDTH - self._ego_column) / sight  # pixels a metre
        self._scenery = functools.lru_cache(maxsize=8)(
            functools.partial(paint_scenery, scenario, self._zoom, scale)
        )

    def in_view(self, ego: Car) -> tuple[float, float]:
        """The stretch of road in the picture, in metres."""
        start = ego.x - self._ego_column / self._zoom
        return start, start + WIDTH / self._zoom

    def draw(self, canvas: Canvas, snapshot: Snapshot, traffic: Traffic) -> None:
        s, zoom, ego = self._scenario, self._zoom, traffic.ego
        left = round(ego.x * zoom) - self._ego_column
        first = left // WIDTH * WIDTH
        for start in (first, first + WIDTH):
            canvas.paste(self._scenery(start), (start - left, 0))
        road = close_road(s, zoom, left)
        size = sprites.car_size(s, zoom, (sprites.CAR_LENGTH, sprites.CAR_WIDTH), road.lane_width)
        shot = Shot(canvas, road, traffic, zoom, self._ego_column, size)
        named = {"ego": ego, "leader": traffic.leader, "predecessor": traffic.predecessor}
        if self._kind.keeps_order:
            self._draw_queue(shot, snapshot)
        else:
            self._draw_onramp(shot, snapshot)
            if ego.changing:  # the gap's bracket is where the name would be
                del named["leader"]
        status = status_of(snapshot)
        shot.draw_cars(halo=status.colour if status else None)
        if s.main_lanes == 1:  # or a name would lie on another lane
            shot.draw_tags(named)
        if snapshot.believed is not None:
            shot.draw_beliefs(usual_age=(s.steps(s.message_delay) + 0.5) * s.dt)
            sprites.draw_key(canvas, [_BELIEF], (WIDTH - 210, _FOOT))

    def _required_gap(self, speed: float) -> float:
        return self._scenario.reaction_time * speed + self._scenario.min_gap

    def _draw_queue(self, shot: Shot, snapshot: Snapshot) -> None:
        ego, predecessor, barriers = shot.traffic.ego, shot.traffic.predecessor, snapshot.barriers
        margin = barriers["headway"]
        if ego.x >= self._scenario.length:
            margin = min(margin, barriers["merge"])
        elif predecessor and math.isfinite(barriers["merge"]):
            gap = predecessor.seen_x - ego.seen_x - barriers["merge"]
            colour = gap_colour(barriers["merge"], binding=False)
            shot.draw_band(predecessor.lane, gap, colour, _at_least("merge gap", gap))
        self._draw_headway(shot, gap_colour(margin, gaps_bind(snapshot)))
        shot.canvas.text("numbers: queue order", theme.NOTE, (18, _FOOT), "midleft")

    def _draw_onramp(self, shot: Shot, snapshot: Snapshot) -> None:
        _draw_gap(shot, snapshot)
        ego, leader = shot.traffic.ego, shot.traffic.leader
        follows = ego.lane <= MAIN or (leader and shot.column(leader.x) < WIDTH)
        if follows and not shot.traffic.crash:  # the band would hide where the two overlap
            margin = snapshot.barriers["headway"] + ego.debt
            colour = gap_colour(margin, gaps_bind(snapshot))
            self._draw_headway(shot, colour)
        _draw_caption(shot, snapshot, self._scenario)
        sprites.draw_key(
            shot.canvas,
            (*sprites.DRIVERS, sprites.INDICATES) if self._kind.is_freeway else sprites.DRIVERS,
            (18, _FOOT),
        )

    def _draw_headway(self, shot: Shot, colour: Colour) -> None:
        ego = shot.traffic.ego
        gap = self._required_gap(ego.v)
        shot.draw_band(ego.lane, gap, colour, _at_least("headway", gap), ego.debt)


def _at_least(name: str, gap: float) -> tuple[str, str]:
    return f"{name} ≥ {gap:.0f} m", f"≥ {gap:.0f} m"


def _draw_gap(shot: Shot, snapshot: Snapshot) -> None:
    """The gap beside the ego, and in it the room that a change needs on each side."""
    ego, gap = shot.traffic.ego, shot.traffic.gap
    if gap is None or shot.traffic.crash:
        return
    if shot.road.main_lanes == 1:
        _draw_bracket(shot, gap)
    sides = (gap.behind, -1, snapshot.margin_behind), (gap.ahead, 1, snapshot.margin_ahead)
    for other, way, margin in sides:
        if other and math.isfinite(margin):
            needed = max(way * (other.seen_x - ego.seen_x) - margin, 0.0)
            labels = f"needs {needed:.0f} m", f"{needed:.0f} m"
            shot.draw_band(gap.lane, way * needed, gap_colour(margin, binding=False), labels)


def _draw_caption(shot: Shot, snapshot: Snapshot, scenario: Scenario) -> None:
    if caption := caption_of(snapshot, shot.traffic, scenario):
        width = text_width(caption.words, _CAPTION)
        clear = 370 + width / 2 if describe(scenario).is_freeway else 0  # of the key
        centre = max(shot.ego_column, clear), theme.CAMERA.height - 17
        shot.canvas.badge(caption.words, _CAPTION, caption.colour, centre)


def _draw_bracket(shot: Shot, gap: Gap) -> None:
    """From centre to centre. An end that is out of view is left open."""
    canvas, road, taken = shot.canvas, shot.road, shot.traffic.ego.changing > 0
    colour, y = SAFE if taken else INK, road.main_y - road.lane_width / 2 - 20
    back, front = gap.ends
    left, right = (min(max(shot.column(x), -4), WIDTH + 4) for x in gap.ends)
    canvas.line(colour, [(left, y + 14), (left, y), (right, y), (right, y + 14)], 3 if taken else 2)
    words = "takes this gap" if taken else "gap"
    words += f", {front - back:.0f} m" if math.isfinite(front - back) else ", open"
    if text_width(words, _ON_BRACKET) + 2 * _ON_BRACKET.size < right - left:
        canvas.badge(words, _ON_BRACKET, colour, ((left + right) / 2, y))
