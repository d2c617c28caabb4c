"""The paper's road as the files and options that SUMO runs on."""

from pathlib import Path
from typing import NamedTuple

from merge_env.backends.sumo.session import Elements, write_command, write_network
from merge_env.backends.sumo.simulator import following_model
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES
from merge_env.sim.world import compile_world

DRIVER = "driver"  # the vehicle type; the routes are named after the lanes
_SHARED = "shared"
_JUNCTION_LENGTH = 15.0  # m over which the lanes converge; it ends at the merge point
_CAR_LENGTH = 5.0  # m, SUMO's own


class Junction(NamedTuple):
    """How drivers treat the merge; `HumanDrivers` explains the fields."""

    kind: str
    visibility: float
    impatience: float


def write_road(folder: Path, scenario: Scenario, junction: Junction) -> list[str]:
    """Write the road and its drivers into `folder`. Returns the command for `libsumo.start`."""
    p = compile_world(scenario).params[0]
    limit, beyond = float(p["speed_scale"]), float(p["road_end"]) - scenario.length
    network = _write_network(folder, scenario.length, beyond, limit, junction)
    return write_command(network, _traffic(scenario, limit, junction.impatience), scenario.dt)


def _write_network(
    folder: Path, length: float, beyond: float, limit: float, junction: Junction
) -> Path:
    nodes: Elements = [
        ("node", {"id": "main", "x": -1000, "y": 0}),  # only a sketch: each edge states its length
        ("node", {"id": "ramp", "x": -1000, "y": -200}),
        ("node", {"id": "merge", "x": 0, "y": 0, "type": junction.kind}),
        ("node", {"id": "end", "x": 1000, "y": 0}),
    ]
    inside = min(_JUNCTION_LENGTH, length / 2)
    fields = ("id", "from", "to", "length", "priority")
    edges: Elements = [
        ("edge", dict(zip(fields, values, strict=True), speed=limit))
        for values in (
            ("main", "main", "merge", length - inside, 2),
            ("ramp", "ramp", "merge", length - inside, 1),
            (_SHARED, "merge", "end", beyond, 2),
        )
    ]
    link = {"to": _SHARED, "fromLane": 0, "toLane": 0, "length": inside, "speed": limit}
    link["visibility"] = junction.visibility
    links = [("connection", {"from": lane} | link) for lane in LANES]
    return write_network(folder, nodes, edges, links)


def _traffic(scenario: Scenario, limit: float, impatience: float) -> Elements:
    driver = {
        "id": DRIVER,
        **following_model("Wiedemann"),
        "accel": scenario.u_max,
        "decel": -scenario.u_min,
        "length": max(_CAR_LENGTH, scenario.min_gap),  # min_gap is where two vehicles touch
        "impatience": impatience,
        "maxSpeed": limit,
        "speedDev": 0,  # everyone wants the speed limit, as the paper's CBF controller does
    }
    routes = [("route", {"id": lane, "edges": f"{lane} {_SHARED}"}) for lane in LANES]
    return [("vType", driver), *routes]
