"""The close view that follows the ego."""

import functools
import math

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import theme
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.road import MAIN, RAMP, Road
from merge_env.rendering.scenery import close_road, paint_scenery
from merge_env.rendering.sprites import BRAKING, CAR_LENGTH, car_sprite, drawn_length
from merge_env.rendering.status import gap_colour, status_of
from merge_env.rendering.text import text_width
from merge_env.rendering.theme import ASPHALT, WIDTH, Colour, Font
from merge_env.rendering.traffic import Car, Traffic
from merge_env.scenario import Scenario

_EGO_COLUMN = 220
_FAST = 35.0  # m/s; the zoom does not plan for more, since a lifted speed limit can be any number
_BAND_WIDTH = 28
_ON_BAND = Font(14, theme.PAGE)
_TAG = Font(14)
_PLACE = Font(14, bold=True)


class Camera:
    def __init__(self, scenario: Scenario, scale: int) -> None:
        self._scenario = scenario
        fast = min(scenario.v_max, max(_FAST, scenario.entry_speed_range[1]))
        sight = max(70.0, 1.8 * self._required_gap(fast))
        self._zoom = (WIDTH - _EGO_COLUMN) / sight  # pixels a metre
        self._scenery = functools.lru_cache(maxsize=8)(
            functools.partial(paint_scenery, scenario, self._zoom, scale)
        )

    def in_view(self, ego: Car) -> tuple[float, float]:
        """The stretch of road in the picture, in metres."""
        start = ego.x - _EGO_COLUMN / self._zoom
        return start, start + WIDTH / self._zoom

    def draw(self, canvas: Canvas, snapshot: Snapshot, traffic: Traffic) -> None:
        left = round(traffic.ego.x * self._zoom) - _EGO_COLUMN
        first = left // WIDTH * WIDTH
        for start in (first, first + WIDTH):
            canvas.paste(self._scenery(start), (start - left, 0))
        shot = _Shot(canvas, close_road(self._scenario, self._zoom, left), self._zoom, traffic)
        self._draw_gaps(shot, snapshot.barriers)
        status = status_of(snapshot)
        shot.draw_cars(halo=status.colour if status else None)
        shot.draw_tags()
        canvas.text("numbers: queue order", theme.NOTE, (18, theme.CAMERA.height - 12), "midleft")

    def _required_gap(self, speed: float) -> float:
        return self._scenario.reaction_time * speed + self._scenario.min_gap

    def _draw_gaps(self, shot: "_Shot", barriers: dict[str, float]) -> None:
        ego, predecessor = shot.traffic.ego, shot.traffic.predecessor
        margin = barriers["headway"]
        if ego.x >= self._scenario.length:
            margin = min(margin, barriers["merge"])
        elif predecessor and math.isfinite(barriers["merge"]):
            gap = predecessor.x - ego.x - barriers["merge"]
            colour = gap_colour(barriers["merge"], binding=False)
            shot.draw_band(predecessor.lane, gap, "merge gap", colour)  # under the headway's
        colour = gap_colour(margin, binding=True)
        shot.draw_band(ego.lane, self._required_gap(ego.v), "headway", colour)


class _Shot:
    """What moves in one picture."""

    def __init__(self, canvas: Canvas, road: Road, zoom: float, traffic: Traffic) -> None:
        self._canvas, self._road, self._zoom, self.traffic = canvas, road, zoom, traffic

    def draw_band(self, lane: int, gap: float, name: str, colour: Colour) -> None:
        """A required gap, from level with the ego forwards."""
        canvas, road = self._canvas, self._road
        end = min(_EGO_COLUMN + gap * self._zoom, WIDTH + 4)
        if end < _EGO_COLUMN + 2:
            return
        dim, bright = theme.mix(ASPHALT, colour, 0.6), theme.mix(colour, theme.PAGE, 0.3)
        road.fill(canvas, dim, lane, (_EGO_COLUMN, end), _BAND_WIDTH)
        for edge in (-_BAND_WIDTH / 2, _BAND_WIDTH / 2):
            canvas.smooth_line(dim, road.path(lane, _EGO_COLUMN, end, edge))
        road.fill(canvas, bright, lane, (end - 2, end), _BAND_WIDTH)
        rows = [road.centre(side, _EGO_COLUMN) for side in (lane, self.traffic.ego.lane)]
        canvas.line(bright, [(_EGO_COLUMN, y) for y in rows], 2)
        if lane != self.traffic.ego.lane:  # its label ends before the headway's band covers it
            columns = range(_EGO_COLUMN, math.ceil(end), 4)
            end = next((x for x in columns if self._overlap(MAIN, RAMP, x)), end)
        start, end = self._clear_stretch(lane, end)
        middle = (start + end) / 2
        for label in (f"{name} ≥ {gap:.0f} m", f"≥ {gap:.0f} m"):
            if text_width(label, _ON_BAND) + _ON_BAND.size < end - start:
                canvas.badge(label, _ON_BAND, dim, (middle, road.centre(lane, middle)))
                return

    def draw_cars(self, halo: Colour | None) -> None:
        """`halo` goes round the ego."""
        canvas, road = self._canvas, self._road
        for car in self.traffic.cars:
            x = self._column(car)
            if not -CAR_LENGTH < x < WIDTH + CAR_LENGTH:
                continue
            length = drawn_length(CAR_LENGTH, car.room * self._zoom)
            heading, centre = round(road.heading(car.lane, x)), (x, road.centre(car.lane, x))
            ring = halo if car is self.traffic.ego else None
            sprite = car_sprite(car.colour, length, heading, car.u < BRAKING, ring, canvas.scale)
            canvas.paste(sprite, centre, "center")
            if text_width(car.place, _PLACE) < length:
                canvas.text(car.place, _PLACE, centre)

    def draw_tags(self) -> None:
        """Name the ego and the cars that it answers to. One out of view is named at the edge."""
        _, ego, leader, predecessor = self.traffic
        free = [0.0, 0.0]  # the first free column beside each lane
        for name, car in {"ego": ego, "leader": leader, "predecessor": predecessor}.items():
            if car is None:
                continue
            x, gap = self._column(car), car.x - ego.x
            if x > WIDTH:
                name = f"{name}, {gap:.0f} m →"
            elif x < 0:
                name = f"← {name}, {-gap:.0f} m"
            reach = text_width(name, _TAG) / 2 + 6
            x = min(max(x, free[car.lane] + reach), WIDTH - reach)
            free[car.lane] = x + reach
            above, below = self._road.centre(MAIN, x) - 37, self._road.centre(RAMP, x - reach) + 37
            self._canvas.text(name, _TAG, (x, above if car.lane == MAIN else below))

    def _column(self, car: Car) -> float:
        return _EGO_COLUMN + (car.x - self.traffic.ego.x) * self._zoom

    def _overlap(self, lane: int, other: int, x: float) -> bool:
        """Whether bands on the two lanes would touch in a column."""
        return abs(self._road.centre(lane, x) - self._road.centre(other, x)) < _BAND_WIDTH + 4

    def _clear_stretch(self, lane: int, end: float) -> tuple[float, float]:
        """The longest part of a band that no car covers."""
        columns = [(self._column(car), car.lane) for car in self.traffic.cars]
        reach = CAR_LENGTH / 2
        on_band = sorted(
            x
            for x, its_lane in columns
            if _EGO_COLUMN - reach < x < end + reach and self._overlap(lane, its_lane, x)
        )
        starts = [_EGO_COLUMN, *(x + reach for x in on_band)]
        ends = [*(x - reach for x in on_band), end]
        return max(zip(starts, ends, strict=True), key=lambda part: part[1] - part[0])
