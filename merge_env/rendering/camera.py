"""The close view that follows the ego."""

import functools
import math

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import theme
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.key import DRIVERS, INDICATES, Entry, draw_key
from merge_env.rendering.lane_change import draw_caption, draw_gap
from merge_env.rendering.scenery import close_road, paint_scenery
from merge_env.rendering.shot import Shot
from merge_env.rendering.sprites import CAR_LENGTH, CAR_WIDTH, car_size
from merge_env.rendering.status import gap_colour, gaps_bind, status_of
from merge_env.rendering.theme import WIDTH, Colour
from merge_env.rendering.traffic import Car, Traffic
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN

_FAST = 35.0  # m/s; the zoom does not plan for more, since a lifted speed limit can be any number
_FOOT = theme.CAMERA.height - 12
# The ego's column of pixels on each road, and the headways that are in view ahead of it.
_FRAMING = {"default": (220, 1.8), "onramp": (500, 1.4), "freeway": (430, 2.0)}
_BELIEF = Entry("what the ego believes", theme.MUTED, shape="outline")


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
        size = car_size(s, zoom, (CAR_LENGTH, CAR_WIDTH), road.lane_width)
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
            draw_key(canvas, [_BELIEF], (WIDTH - 210, _FOOT))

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
        draw_gap(shot, snapshot)
        ego, leader = shot.traffic.ego, shot.traffic.leader
        if ego.lane <= MAIN or (leader and shot.column(leader.x) < WIDTH):
            margin = snapshot.barriers["headway"] + ego.debt
            colour = gap_colour(margin, gaps_bind(snapshot))
            self._draw_headway(shot, colour)
        draw_caption(shot, snapshot, self._scenario)
        draw_key(
            shot.canvas, (*DRIVERS, INDICATES) if self._kind.is_freeway else DRIVERS, (18, _FOOT)
        )

    def _draw_headway(self, shot: Shot, colour: Colour) -> None:
        ego = shot.traffic.ego
        gap = self._required_gap(ego.v)
        shot.draw_band(ego.lane, gap, colour, _at_least("headway", gap), ego.debt)


def _at_least(name: str, gap: float) -> tuple[str, str]:
    return f"{name} ≥ {gap:.0f} m", f"≥ {gap:.0f} m"
