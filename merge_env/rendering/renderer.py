"""One frame of an ego's episode, put together from its panels, and what an env draws with."""

from collections import deque
from dataclasses import replace

from merge_env.errors import check_names
from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import theme
from merge_env.rendering.camera import Camera
from merge_env.rendering.canvas import Canvas, Frame
from merge_env.rendering.overview import Overview
from merge_env.rendering.panels import Chart, draw_gauges, draw_header
from merge_env.rendering.theme import HEIGHT, PAGE, WIDTH
from merge_env.rendering.traffic import Car, read_traffic
from merge_env.rendering.window import Window
from merge_env.scenario import Scenario

_SHORTEST_SHOWING = 1 / 40  # s; with a smaller dt a window leaves steps out to keep its pace


class Painter:
    """Paints the snapshots of one scenario on a white canvas of the frame's size."""

    def __init__(self, canvas: Canvas, scenario: Scenario, label: str = "") -> None:
        self._canvas, self._scenario, self._label = canvas, scenario, label
        self._overview = Overview(scenario, canvas.scale)
        self._camera = Camera(scenario, canvas.scale)
        self._chart = Chart(scenario, canvas.scale)
        self._recent: deque[Snapshot] = deque(maxlen=2)

    def pass_over(self, snapshot: Snapshot) -> None:
        """Take note of a step, whether or not it gets a frame, for the frames that follow."""
        self._chart.add(snapshot)
        if not self._recent or self._recent[-1].time != snapshot.time:
            self._recent.append(snapshot)

    def paint(self, snapshot: Snapshot) -> None:
        traffic, part = read_traffic(snapshot, self._scenario), self._canvas.part
        ego = traffic.ego
        snapshot = self._as_judged(snapshot, ego)
        draw_header(part(theme.HEADER), self._label, snapshot, ego)
        self._overview.draw(part(theme.OVERVIEW), traffic, self._camera.in_view(ego))
        self._camera.draw(part(theme.CAMERA), snapshot, traffic)
        self._chart.draw(part(theme.CHART), snapshot)
        draw_gauges(part(theme.GAUGES), snapshot, traffic, self._scenario)

    def _as_judged(self, snapshot: Snapshot, ego: Car) -> Snapshot:
        """A request is judged before the step. If the gap has opened since, show those margins."""
        if not snapshot.refused or min(snapshot.margin_ahead, snapshot.margin_behind) < 0:
            return snapshot
        for before in self._recent:
            its_step = 0 < snapshot.time - before.time < 1.001 * self._scenario.dt
            same_ego = its_step and before.ego_id == snapshot.ego_id
            if same_ego and read_traffic(before, self._scenario).ego.target == ego.target:
                ahead, behind = before.margin_ahead, before.margin_behind
                return replace(snapshot, margin_ahead=ahead, margin_behind=behind)
        return snapshot


class Renderer:
    """Draws the snapshots of one scenario, as arrays ("rgb_array") or in a window ("human")."""

    def __init__(self, scenario: Scenario, render_mode: str, label: str = "") -> None:
        check_names("render_mode", [render_mode], ("human", "rgb_array"))
        self._canvas = Canvas.blank((WIDTH, HEIGHT), 1, PAGE)
        self._painter = Painter(self._canvas, scenario, label)
        self._window = Window((WIDTH, HEIGHT)) if render_mode == "human" else None
        self._dt, self._unshown = scenario.dt, 0.0

    def draw(self, snapshot: Snapshot) -> Frame | None:
        """A new 540 × 960 × 3 array; or None, after showing the frame at real-time pace."""
        self._painter.pass_over(snapshot)
        if self._window is None:
            self._painter.paint(snapshot)
            return self._canvas.to_array()
        self._unshown += self._dt
        if self._window.is_open and (self._unshown >= _SHORTEST_SHOWING or snapshot.outcome):
            self._painter.paint(snapshot)
            self._window.show(self._canvas.surface, self._unshown)
            self._unshown = 0.0
        return None

    @property
    def dismissed(self) -> bool:
        """Whether it had a window, which is closed now."""
        return self._window is not None and not self._window.is_open

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
