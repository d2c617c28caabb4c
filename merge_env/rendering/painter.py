"""One frame, put together from its panels."""

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import theme
from merge_env.rendering.camera import Camera
from merge_env.rendering.canvas import Canvas
from merge_env.rendering.chart import Chart
from merge_env.rendering.gauges import draw_gauges
from merge_env.rendering.header import Header
from merge_env.rendering.overview import Overview
from merge_env.rendering.traffic import read_traffic
from merge_env.scenario import Scenario


class Painter:
    """Paints the snapshots of one scenario on a white canvas of the frame's size."""

    def __init__(self, canvas: Canvas, scenario: Scenario, label: str = "") -> None:
        self._canvas, self._scenario = canvas, scenario
        self._header = Header(label)
        self._overview = Overview(scenario, canvas.scale)
        self._camera = Camera(scenario, canvas.scale)
        self._chart = Chart(scenario, canvas.scale)

    def pass_over(self, snapshot: Snapshot) -> None:
        """Take note of a step that gets no frame, so that the chart still has it."""
        self._chart.add(snapshot)

    def paint(self, snapshot: Snapshot) -> None:
        traffic, part = read_traffic(snapshot, self._scenario), self._canvas.part
        ego = traffic.ego
        self._header.draw(part(theme.HEADER), snapshot, ego)
        self._overview.draw(part(theme.OVERVIEW), traffic, self._camera.in_view(ego))
        self._camera.draw(part(theme.CAMERA), snapshot, traffic)
        self._chart.draw(part(theme.CHART), snapshot)
        draw_gauges(part(theme.GAUGES), snapshot, ego, self._scenario)
