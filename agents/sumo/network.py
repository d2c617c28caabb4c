"""A `Scenario` as the files and options that SUMO runs on."""

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from merge_env.errors import InputError, import_extra
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES
from merge_env.sim.world import compile_world

DRIVER = "driver"  # the vehicle type; the routes are named after the lanes
_SHARED = "shared"
_JUNCTION_LENGTH = 15.0  # m over which the lanes converge; it ends at the merge point
_CAR_LENGTH = 5.0  # m, SUMO's own
_OFFLINE = {"xml-validation": "never", "xml-validation.net": "never"}  # or schemas are fetched


class Junction(NamedTuple):
    """How drivers treat the merge; `HumanDrivers` explains the fields."""

    kind: str
    visibility: float
    impatience: float


def write_road(folder: Path, scenario: Scenario, junction: Junction) -> list[str]:
    """Write the road and its drivers into `folder`. Returns the command for `libsumo.start`."""
    if abs(scenario.dt - round(scenario.dt, 3)) > 1e-12:
        raise InputError(f"SUMO counts in milliseconds, so it cannot step by dt={scenario.dt:g} s.")
    p = compile_world(scenario).params[0]
    limit, beyond = float(p["speed_scale"]), float(p["road_end"]) - scenario.length
    options = {
        "net-file": _write_network(folder, scenario.length, beyond, limit, junction),
        "additional-files": _write_drivers(folder, scenario, limit, junction.impatience),
        "step-length": scenario.dt,
        "step-method.ballistic": "true",  # the acceleration is held over a step, as in the core
        "time-to-teleport": -1,
        "collision.action": "warn",  # any other action takes vehicles off the road
        "collision.check-junctions": "true",
        "collision.mingap-factor": 0,
        "no-step-log": "true",
        "no-warnings": "true",
        "xml-validation.routes": "never",
    }
    return ["sumo", *_flags(options | _OFFLINE)]


@contextmanager
def loadable(command: list[str]) -> Iterator[list[str]]:
    """The command of `write_road` in a form that SUMO can start on within the block.

    SUMO splits a path at commas, and reads more into some other signs. From a folder with such a
    name the files are loaded by their bare names. Other threads see that change of folder too.
    """
    folder = os.path.dirname(
        dict(flag.split("=", 1) for flag in command if "=" in flag)["--net-file"]
    )
    if re.fullmatch(r"[\w/\\:.~ -]*", folder, re.ASCII):
        yield command
    else:
        with chdir(folder):
            yield [flag.replace(folder + os.sep, "") for flag in command]


def _write_network(
    folder: Path, length: float, beyond: float, limit: float, junction: Junction
) -> Path:
    nodes = [
        ("node", {"id": "main", "x": -1000, "y": 0}),  # only a sketch: each edge states its length
        ("node", {"id": "ramp", "x": -1000, "y": -200}),
        ("node", {"id": "merge", "x": 0, "y": 0, "type": junction.kind}),
        ("node", {"id": "end", "x": 1000, "y": 0}),
    ]
    inside = min(_JUNCTION_LENGTH, length / 2)
    fields = ("id", "from", "to", "length", "priority")
    edges = [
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
    network = folder / "merge.net.xml"
    options = {
        "node-files": _write_xml(folder, "nodes", nodes).name,
        "edge-files": _write_xml(folder, "edges", edges).name,
        "connection-files": _write_xml(folder, "connections", links).name,
        "precision": 6,
        "output-file": network.name,
    }
    netconvert = Path(import_extra("sumo", "sumo").SUMO_HOME, "bin", "netconvert")
    command = [str(netconvert), *_flags(options | _OFFLINE)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"SUMO cannot build this road: {' '.join(done.stderr.split())}")
    return network


def _write_drivers(folder: Path, scenario: Scenario, limit: float, impatience: float) -> Path:
    driver = {
        "id": DRIVER,
        "carFollowModel": "Wiedemann",
        "accel": scenario.u_max,
        "decel": -scenario.u_min,
        "length": max(_CAR_LENGTH, scenario.min_gap),  # min_gap is where two vehicles touch
        "impatience": impatience,
        "maxSpeed": limit,
        "speedDev": 0,  # everyone wants the speed limit, as the paper's CBF controller does
    }
    routes = [("route", {"id": lane, "edges": f"{lane} {_SHARED}"}) for lane in LANES]
    return _write_xml(folder, "additional", [("vType", driver), *routes])


def _write_xml(folder: Path, kind: str, children: list[Any]) -> Path:
    root = ElementTree.Element(kind)
    for tag, attributes in children:
        ElementTree.SubElement(root, tag, {name: str(value) for name, value in attributes.items()})
    path = folder / f"{kind}.xml"
    ElementTree.ElementTree(root).write(path)
    return path


def _flags(options: dict[str, Any]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items()]
