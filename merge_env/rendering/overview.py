"""The whole road, from the entries to past the end of the trip."""

from merge_env.rendering import theme
from merge_env.rendering.axes import round_step, ticks
from merge_env.rendering.canvas import FINE, Canvas
from merge_env.rendering.road import MAIN, RAMP, Road, landmarks
from merge_env.rendering.sprites import MARKER_LENGTH, drawn_length, marker_sprite
from merge_env.rendering.text import text_width
from merge_env.rendering.theme import NOTE, OVERVIEW, WIDTH, Font
from merge_env.rendering.traffic import Car, Traffic
from merge_env.scenario import Scenario

_ENTRY, _END = 64, WIDTH - 110  # the columns between which a trip runs
_RULER_Y = OVERVIEW.height - 10
_PLACE = Font(12, bold=True)
_IN_VIEW = theme.mix(theme.MAP, theme.EGO, 0.3)


class Overview:
    def __init__(self, scenario: Scenario, scale: int) -> None:
        self._zoom = (_END - _ENTRY) / scenario.trip_length
        merge = self._column(scenario.length)
        taper = min(70, (merge - _ENTRY) / 3)
        self._road = Road(
            merge=merge, main_y=28, lane_width=16, taper=taper, spread=17, approach=5 * taper
        )
        fine = Canvas.blank(OVERVIEW.size, scale * FINE)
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

    def _column(self, x: float) -> float:
        return _ENTRY + x * self._zoom

    def _write_places(self, canvas: Canvas, cars: list[Car]) -> None:
        """Number the queue, leaving out a number that would run into one already written."""
        written: tuple[list[float], list[float]] = ([], [])
        for car in cars:
            x, taken = self._column(car.x), written[car.lane]
            if car.place and all(abs(x - other) > 4 + 9 * len(car.place) for other in taken):
                taken.append(x)
                y = self._road.centre(car.lane, x) + (-18 if car.lane == MAIN else 18)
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
                self._roads.text(label, NOTE, (column, _RULER_Y))
