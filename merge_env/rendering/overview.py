"""The whole road, from the entries to past the end of the trip."""

from pygame import Rect

from merge_env.rendering import theme
from merge_env.rendering.axes import round_step, ticks
from merge_env.rendering.canvas import FINE, Canvas
from merge_env.rendering.road import MAIN, RAMP, Road, landmarks
from merge_env.rendering.sprites import (
    BRAKING,
    MARKER_LENGTH,
    car_sprite,
    drawn_length,
    marker_sprite,
)
from merge_env.rendering.text import text_width
from merge_env.rendering.theme import NOTE, OVERVIEW, WIDTH, Colour, Font
from merge_env.rendering.traffic import Car, Traffic
from merge_env.scenario import Scenario

_ENTRY, _END = 64, WIDTH - 110  # the columns between which a trip runs
_FLEET_CAR_LENGTH = 30
_PLACE = Font(12, bold=True)
_IN_VIEW = theme.mix(theme.MAP, theme.EGO, 0.3)


class Overview:
    def __init__(self, scenario: Scenario, scale: int, area: Rect = OVERVIEW) -> None:
        """A taller `area` gets wider lanes."""
        self._area, tall = area, area.height / OVERVIEW.height
        self._zoom = (_END - _ENTRY) / scenario.trip_length
        merge = self._column(scenario.length)
        taper = min(70 * tall, (merge - _ENTRY) / 3)
        self._road = Road(
            merge=merge,
            main_y=28 * tall,
            lane_width=16 * tall,
            taper=taper,
            spread=17 * tall,
            approach=5 * taper / tall,
        )
        fine = Canvas.blank(area.size, scale * FINE)
        self._road.paint(fine)
        for x in landmarks(scenario):
            self._road.cross_line(fine, theme.MARKING, self._column(x), 2)
        self._roads = fine.shrunk(scale)
        self._write_names(scenario)

    def draw(self, canvas: Canvas, traffic: Traffic, in_view: tuple[float, float]) -> None:
        """`in_view` is the stretch that the camera shows, in metres."""
        left, right = (min(max(self._column(x), 0), WIDTH) for x in in_view)
        canvas.box(theme.MAP, (0, 0, *OVERVIEW.size))
        canvas.box(_IN_VIEW, (left, 0, right - left, OVERVIEW.height))
        canvas.paste(self._roads)
        cars = [car for car in traffic.cars if self._column(car.x) < WIDTH + MARKER_LENGTH]
        for car in cars:
            x = self._column(car.x)
            length = drawn_length(MARKER_LENGTH, car.room * self._zoom)
            heading = round(self._road.heading(car.lane, x))
            sprite = marker_sprite(car.colour, length, heading, canvas.scale)
            canvas.paste(sprite, (x, self._road.centre(car.lane, x)), "center")
        self._write_places(canvas, [traffic.ego, *cars[:-1]])

    def draw_fleet(self, canvas: Canvas, cars: list[Car], halos: list[Colour | None]) -> None:
        canvas.box(theme.MAP, (0, 0, *self._area.size))
        canvas.paste(self._roads)
        for car, halo in zip(cars, halos, strict=True):
            if (x := self._column(car.x)) < WIDTH + _FLEET_CAR_LENGTH:
                length = drawn_length(_FLEET_CAR_LENGTH, car.room * self._zoom)
                heading, braking = round(self._road.heading(car.lane, x)), car.u < BRAKING
                sprite = car_sprite(car.colour, length, heading, braking, halo, canvas.scale)
                canvas.paste(sprite, (x, self._road.centre(car.lane, x)), "center")
        self._write_places(canvas, cars)

    def _column(self, x: float) -> float:
        return _ENTRY + x * self._zoom

    def _write_places(self, canvas: Canvas, cars: list[Car]) -> None:
        """Number the queue, leaving out a number that would run into one already written."""
        written: tuple[list[float], list[float]] = ([], [])
        beside = self._road.lane_width / 2 + 10
        for car in cars:
            x, taken = self._column(car.x), written[car.lane]
            if car.place and all(abs(x - other) > 4 + 9 * len(car.place) for other in taken):
                taken.append(x)
                y = self._road.centre(car.lane, x) + (-beside if car.lane == MAIN else beside)
                canvas.text(car.place, _PLACE, (x, y))

    def _write_names(self, scenario: Scenario) -> None:
        lettering = Font(12, theme.MARKING)
        for lane, name in ((MAIN, "main"), (RAMP, "ramp")):
            self._roads.text(name, lettering, (_ENTRY / 2 - 4, self._road.centre(lane, 0) - 1))
        ruler = ticks(0, scenario.trip_length, round_step(scenario.trip_length / 6))
        labels = [(x, f"{name}, {x:g} m") for x, name in landmarks(scenario).items() if x]
        taken: list[tuple[float, float]] = []
        for x, label in labels + [(x, f"{x:g} m") for x in ruler]:
            column, reach = self._column(x), text_width(label, NOTE) / 2 + 6
            if all(abs(column - other) > reach + its_reach for other, its_reach in taken):
                taken.append((column, reach))
                self._roads.text(label, NOTE, (column, self._area.height - 10))
