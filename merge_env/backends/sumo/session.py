"""SUMO on any road: the files and options that it runs on, and a run inside this process."""

import os
import re
import subprocess
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

from merge_env.errors import InputError, import_extra

Elements: TypeAlias = list[tuple[str, dict[str, Any]]]  # each a tag and its attributes

_OFFLINE = {"xml-validation": "never", "xml-validation.net": "never"}  # or schemas are fetched
_ONE_SIMULATION = threading.Lock()  # libsumo's state is global to the process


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


def load_libsumo() -> Any:
    with redirect_stdout(None):  # it prints advice on pyarrow's version, for outputs we never write
        return import_extra("libsumo", "sumo")


@contextmanager
def simulation(command: list[str], seed: int) -> Iterator[Any]:
    """The module libsumo, started."""
    sumo = load_libsumo()
    with _ONE_SIMULATION:
        if sumo.isLoaded():
            raise InputError("libsumo runs one simulation at a time: call libsumo.close() first.")
        try:
            with _loadable(command) as flags:
                sumo.start([*flags, f"--seed={seed % 2**31}"])
            yield sumo
        except (sumo.TraCIException, sumo.FatalTraCIError) as error:
            raise InputError(f"SUMO cannot run this scenario: {error}") from error
        finally:
            sumo.close()


@contextmanager
def _loadable(command: list[str]) -> Iterator[list[str]]:
    """The command in a form that SUMO can start on within the block.

    SUMO splits a path at commas, and reads more into some other signs. From a folder with such a
    name the files are loaded by their bare names. Other threads see that change of folder too.
    """
    options = dict(flag.split("=", 1) for flag in command if "=" in flag)
    folder = os.path.dirname(options["--net-file"])
    if re.fullmatch(r"[\w/\\:.~ -]*", folder, re.ASCII):
        yield command
    else:
        with chdir(folder):
            yield [flag.replace(folder + os.sep, "") for flag in command]
