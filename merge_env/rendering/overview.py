"""The whole road, from the entries to past the end of the trip."""

from pygame import Rect

from merge_env.rendering import sprites, theme
from merge_env.rendering.canvas import FINE, Canvas, round_step, text_width, ticks
from merge_env.rendering.road import Road, landmarks, swerve_of
from merge_env.rendering.theme import NOTE, OVERVIEW, PAGE, WIDTH, Colour, Font
from merge_env.rendering.traffic import Car, Traffic
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN, RAMP

_START, _END = 64, WIDTH - 110  # the columns between which a stretch runs
_NAMES = 54  # up to this column the lanes have their names, and show no cars
_UPSTREAM = 0.2  # of the trip's length, shown of the on-ramp's main road before the entry
_FLEET_CAR = 30, sprites.CAR_WIDTH
_PLACE = Font(12, bold=True)
_IN_VIEW = theme.mix(theme.MAP, theme.EGO, 0.3)


class Overview:
    def __init__(
        self, scenario: Scenario, scale: int, area: Rect = OVERVIEW, close: bool = False
    ) -> None:
        """A taller `area` gets wider lanes. `close` shows only the acceleration lane."""
        self._scenario, self._area, tall = scenario, area, area.height / OVERVIEW.height
        lane = scenario.acceleration_lane
        self._start, end = -_UPSTREAM * scenario.trip_length if lane else 0, scenario.trip_length
        if lane and area != OVERVIEW and describe(scenario).is_freeway:  # where a jam would be
            self._start = -scenario.approach_length
        if close:
            self._start, end = scenario.length - 1.1 * lane, scenario.length
        self._zoom = (_END - _START) / (end - self._start)
        merge = self._column(scenario.length)
        taper = min((30 if lane else 70) * tall, (merge - _START) / 3)
        main_y, width, spread = (k * tall for k in ((22, 28, 10) if close else (28, 16, 17)))
        if (lanes := scenario.main_lanes) > 1:
            spread = 7
            width = min(width, (area.height - 27 - spread) / (lanes + 1))
            main_y = (area.height - 18 - spread + (lanes - 2) * width) / 2
        self._road = Road(
            merge=merge,
            main_y=main_y,
            lane_width=width,
            taper=taper * (2.5 if close else 1),
            spread=spread,
            approach=5 * taper / tall,
            lane=lane * self._zoom,
            main_lanes=lanes,
            swerve=swerve_of(scenario),
        )
        fine = Canvas.blank(area.size, scale * FINE)
        self._road.paint(fine)
        for x in landmarks(scenario):
            self._road.mark(fine, self._column(x), 2)
        self._roads = fine.shrunk(scale)
        self._write_names(scenario, end)

    @property
    def in_view(self) -> tuple[float, float]:
        """The stretch of road in the picture, in metres."""
        return self._start, self._start + (WIDTH - _START) / self._zoom

    def draw(self, canvas: Canvas, traffic: Traffic, in_view: tuple[float, float]) -> None:
        """`in_view` is the stretch that the camera shows, in metres."""
        road = self._road
        self._draw_roads(canvas, in_view)
        if traffic.gap:
            colour = theme.SAFE if traffic.ego.changing else theme.mix(theme.ASPHALT, PAGE, 0.3)
            columns = self._columns(traffic.gap.ends)
            road.fill(canvas, colour, traffic.gap.lane, columns, road.lane_width - 6)
        usual = self._size((sprites.MARKER_LENGTH, sprites.MARKER_WIDTH))
        cars = [car for car in traffic.cars if _NAMES < self._column(car.x) < WIDTH + usual[0]]
        for car in cars:
            size = sprites.size_of(car, usual, self._zoom, road.lane_width)
            centre, heading = road.pose(car, self._column(car.x))
            canvas.paste(
                sprites.marker_sprite(car.colour, size, heading, canvas.scale), centre, "center"
            )
        self._write_places(canvas, [traffic.ego, *cars[:-1]])

    def draw_fleet(
        self,
        canvas: Canvas,
        cars: list[Car],
        halos: list[Colour | None],
        in_view: tuple[float, float] = (0, 0),
    ) -> None:
        self._draw_roads(canvas, in_view)
        road, usual = self._road, self._size(_FLEET_CAR)
        shown = [
            (car, halo, sprites.size_of(car, usual, self._zoom, road.lane_width), road.pose(car, x))
            for car, halo in zip(cars, halos, strict=True)
            if _NAMES < (x := self._column(car.x)) < WIDTH + usual[0] * 4
        ]
        for car, _, size, ((x, y), _) in shown:
            if car.debt:
                canvas.box(theme.DEBT, (x + size[0] / 2, y - 2, car.debt * self._zoom, 4))
        for car, halo, size, pose in shown:
            sprites.draw_car(canvas, car, size, pose, halo)
        self._write_places(canvas, cars)

    def _draw_roads(self, canvas: Canvas, in_view: tuple[float, float]) -> None:
        left, right = self._columns(in_view)
        canvas.box(theme.MAP, (0, 0, *self._area.size))
        canvas.box(_IN_VIEW, (left, 0, right - left, self._area.height))
        canvas.paste(self._roads)

    def _size(self, usual: tuple[int, int]) -> tuple[int, int]:
        return sprites.car_size(self._scenario, self._zoom, usual, self._road.lane_width)

    def _column(self, x: float) -> float:
        return _START + (x - self._start) * self._zoom

    def _columns(self, stretch: tuple[float, float]) -> tuple[float, float]:
        left, right = (min(max(self._column(x), 0), WIDTH) for x in stretch)
        return left, right

    def _write_places(self, canvas: Canvas, cars: list[Car]) -> None:
        """Number the queue, leaving out a number that would run into one already written."""
        written: tuple[list[float], list[float]] = ([], [])
        beside = self._road.lane_width / 2 + 10
        for car in (car for car in cars if car.place):
            x, taken = self._column(car.x), written[car.lane]
            if all(abs(x - other) > 4 + 9 * len(car.place) for other in taken):
                taken.append(x)
                y = self._road.centre(car.lane, x) + (-beside if car.lane == MAIN else beside)
                canvas.text(car.place, _PLACE, (x, y))

    def _write_names(self, scenario: Scenario, end: float) -> None:
        lettering = Font(min(12, round(self._road.lane_width)), theme.MARKING)
        for lane, name in ((MAIN, "main"), (RAMP, "ramp")):
            self._roads.text(name, lettering, (_START / 2 - 4, self._road.centre(lane, 0) - 1))
        first = self._start if describe(scenario).is_freeway else max(self._start, 0)
        ruler = ticks(first, end, round_step((end - self._start) / 6))
        labels = [(x, f"{name}, {x:g} m") for x, name in landmarks(scenario).items() if x]
        taken: list[tuple[float, float]] = []
        for x, label in labels + [(x, f"{x:g} m") for x in ruler]:
            column, reach = self._column(x), text_width(label, NOTE) / 2 + 6
            free = all(abs(column - other) > reach + its_reach for other, its_reach in taken)
            if free and self._start <= x <= end:
                taken.append((column, reach))
                self._roads.text(label, NOTE, (column, self._area.height - 10))
