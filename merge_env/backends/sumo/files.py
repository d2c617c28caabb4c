"""The files and options that SUMO runs on, for any road."""

import subprocess
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

from merge_env.errors import InputError, import_extra

Elements: TypeAlias = list[tuple[str, dict[str, Any]]]  # each a tag and its attributes

_OFFLINE = {"xml-validation": "never", "xml-validation.net": "never"}  # or schemas are fetched


def write_network(
    folder: Path, nodes: Elements, edges: Elements, links: Elements, **more: Any
) -> Path:
    """Build a network with netconvert, which also gets the options in `more`."""
    network = folder / "merge.net.xml"
    options = {
        "node-files": _write_xml(folder, "nodes", nodes).name,
        "edge-files": _write_xml(folder, "edges", edges).name,
        "connection-files": _write_xml(folder, "connections", links).name,
        "precision": 6,
        "output-file": network.name,
    }
    netconvert = Path(import_extra("sumo", "sumo").SUMO_HOME, "bin", "netconvert")
    command = [str(netconvert), *_flags(options | more | _OFFLINE)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"SUMO cannot build this road: {' '.join(done.stderr.split())}")
    return network


def write_command(network: Path, traffic: Elements, dt: float, **more: Any) -> list[str]:
    """Write vehicle types and routes beside a network. Returns the command for `simulation`."""
    if abs(dt - round(dt, 3)) > 1e-12:
        raise InputError(f"SUMO counts in milliseconds, so it cannot step by dt={dt:g} s.")
    options = {
        "net-file": network,
        "additional-files": _write_xml(network.parent, "additional", traffic),
        "step-length": dt,
        "step-method.ballistic": "true",  # the acceleration is held over a step, as in the core
        "time-to-teleport": -1,
        "collision.action": "warn",  # any other action takes vehicles off the road
        "collision.check-junctions": "true",
        "collision.mingap-factor": 0,
        "no-step-log": "true",
        "no-warnings": "true",
        "xml-validation.routes": "never",
    }
    return ["sumo", *_flags(options | more | _OFFLINE)]


def _write_xml(folder: Path, kind: str, children: Elements) -> Path:
    root = ElementTree.Element(kind)
    for tag, attributes in children:
        parent = root[-1] if tag == "lane" else root  # a lane belongs to the edge before it
        ElementTree.SubElement(parent, tag, {name: str(v) for name, v in attributes.items()})
    path = folder / f"{kind}.xml"
    ElementTree.ElementTree(root).write(path)
    return path


def _flags(options: dict[str, Any]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items()]
