import pytest

from merge_env import Scenario
from train.benchmark.measure import measure
from train.benchmark.request import Request
from train.benchmark.traces import trace_rows
from train.policies import PolicySpec


@pytest.mark.parametrize("size", [{"control": "ego"}, {"control": "fleet", "vehicles": 1}])
def test_a_trace_is_the_trip_that_the_benchmark_measured(size, tmp_path):
    (tmp_path / "sticky.py").write_text(
        "from gymnasium.wrappers import StickyAction\nwrapper = lambda env: StickyAction(env, 0.95)"
    )
    policies = tuple(
        map(PolicySpec.parse, ["full_throttle", f"cbf:wrapper={tmp_path / 'sticky.py'}"])
    )
    request = Request(
        policies=policies,
        scenario=Scenario(length=150, dt=0.2),
        modes=("paper", None),
        episodes=10,
        **size,
    )
    rows = measure(request)
    seed, trips = trace_rows(request, rows)
    for row, trip in zip(rows, trips, strict=True):
        measured = row.result.per_episode("travel_time")[row.result.seeds.index(seed)]
        assert trip[0].time == 0
        assert trip[-1].time == pytest.approx(measured, abs=request.scenario.dt)
