"""One run of SUMO on the freeway, read from SUMO's own output and from each data set's layout."""

import numpy as np
import pytest

import agents
from merge_env import evaluate, make_scenario
from merge_env.backends.replay.simulator import Recorded
from merge_env.backends.sumo.session import simulation, write_command, write_network
from merge_env.readers.trajectories.reader import load_recording

pytest.importorskip("pandas")
pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:.*merges are episodes", "ignore:.*left out")


def scenario_of(path, span=(440, 705), **options):
    named = {"file": path, "acceleration_lane": span} | options
    return Recorded().fit(make_scenario("freeway", trajectories=named, accel_noise=0))


def episodes(scenario):
    """The recorded drivers' and the rule's trips, in the seats that the same seeds draw."""
    results = (evaluate(agents.make(n), 30, scenario=scenario) for n in ("human", "gap_seeker"))
    return np.array([result.per_episode("travel_time") for result in results])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The scenario that names the output."""
    folder = tmp_path_factory.mktemp("sumo")
    places = {"west": (-300, 0), "ramp": (0, -6.4), "open": (145, 0), "closed": (405, 0)}
    nodes = [("node", {"id": n, "x": x, "y": y}) for n, (x, y) in places.items()]
    nodes.append(("node", {"id": "east", "x": 800, "y": 0}))
    roads = [("west", "open", 2), ("ramp", "open", 1), ("open", "closed", 3), ("closed", "east", 2)]
    edges = [
        ("edge", {"id": a, "from": a, "to": b, "numLanes": n, "speed": 28}) for a, b, n in roads
    ]
    edges[1][1]["shape"] = "0,-6.4 145,-6.4"  # the ramp keeps off the main road
    joined = [("ramp", 0, "open", 0)]
    for k in (0, 1):
        joined += [("west", k, "open", k + 1), ("open", k + 1, "closed", k)]
    fields = ("from", "fromLane", "to", "toLane")
    links = [("connection", dict(zip(fields, link, strict=True))) for link in joined]
    network = write_network(folder, nodes, edges, links, **{"offset.disable-normalization": "true"})
    flow = {"to": "closed", "end": 60, "departLane": "free", "departSpeed": "max"}
    flows = [
        ("flow", flow | {"id": "main", "from": "west", "number": 40}),
        ("flow", flow | {"id": "ramp", "from": "ramp", "begin": 12, "number": 7}),
    ]
    options = {"fcd-output": folder / "fcd.xml", "lanechange.duration": 4}
    with simulation(write_command(network, flows, 0.1, **options), 0) as sumo:
        sumo.simulationStep(100)
    road = {"centre_line": [(-300, -4.8), (800, -4.8)], "lane_width": 3.2}
    return scenario_of(folder / "fcd.xml", length=5, **road)


def test_each_car_that_sumo_sent_up_the_ramp_is_an_episode(run):
    assert len(load_recording(run.trajectories).starts) == 47
    assert len(Recorded().site(run).seats) == 7


@pytest.mark.parametrize(
    ("layout", "spreadsheet"),
    [("ngsim", False), ("ngsim", True), ("highd", True), ("exid", False), ("interaction", True)],
)
def test_every_layout_gives_the_same_episodes(run, write_layout, tmp_path, layout, spreadsheet):
    t, path = load_recording(run.trajectories), tmp_path / "tracks.csv"
    options = write_layout(t, layout, path)
    if spreadsheet:
        text = path.read_text().replace(",", ";").replace(".", ",")
        path.write_text(text, "utf-8-sig", newline="\r\n")
    span = np.multiply((440, 705), -1 if layout == "highd" else 1)
    scenario = scenario_of(path, span, **options)
    seats, expected = (Recorded().site(one).seats for one in (scenario, run))
    for name in ("start", "begin"):
        assert np.diff(seats[name]) == pytest.approx(np.diff(expected[name]), abs=1)
    assert episodes(scenario) == pytest.approx(episodes(run), abs=0.2)
