"""SUMO in this process: the files and options that it runs on, and a run that moves vehicles.

A worker process runs this module, so it loads nothing of the core.
"""

import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from xml.etree import ElementTree

from numpy.typing import NDArray

from merge_env.errors import InputError, import_extra

Elements: TypeAlias = list[tuple[str, dict[str, Any]]]  # each a tag and its attributes

_OFFLINE = {"xml-validation": "never", "xml-validation.net": "never"}  # or schemas are fetched
_ONE_SIMULATION = threading.Lock()  # libsumo's state is global to the process
HUMAN, TRUCK, AUTOMATED = "human", "truck", "automated"  # the vehicle types
LANE_WIDTH = 3.2  # m, SUMO's own
ANY_SPEED = 1e6  # m/s

_RAMP, _LEFT, _RIGHT = 1, -1, 1  # as in the core
_NO_CHECKS = 0  # as a speed mode and as a lane-change mode
_FOLLOWS_ITS_ROUTE = 1  # the lane-change mode in which a vehicle wants to leave a lane that ends
_SIDEWAYS_SPEED = "laneChangeModel.lcMaxSpeedLatStanding"
_BLINKERS = (0, _RIGHT, _LEFT, 0)  # by the two lowest bits of a vehicle's signals
_TOLD = ("id", "lane", "signal", "changing")
_CENTRED = 1e-6  # lanes
_CREEPING = 0.001  # m/s sideways, at which SUMO counts a vehicle as standing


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


class Setup(NamedTuple):
    """A scenario as SUMO is to run it."""

    network: bytes
    traffic: Elements
    options: dict[str, Any]
    dt: float
    speed_limit: float
    main_lanes: int
    indicators: bool
    car_entry: float  # where its nose is on the first edge
    truck_entry: float

    def write(self, folder: Path) -> list[str]:
        """Write the files into `folder`. Returns the command for `simulation`."""
        network = folder / "merge.net.xml"
        network.write_bytes(self.network)
        return write_command(network, self.traffic, self.dt, **self.options)


class Session:
    """One simulation at a time, which takes each step's `Motion`s and fills in their result."""

    def __init__(self) -> None:
        self._running = ExitStack()

    def begin(self, setup: Setup, seed: int) -> None:
        self.close()
        with tempfile.TemporaryDirectory() as folder:  # SUMO reads all its files as it starts
            self._sumo = self._running.enter_context(simulation(setup.write(Path(folder)), seed))
        self._setup = setup
        self._lanes: dict[int, int] = {}  # of the vehicles that SUMO has, by their ids
        self._asking: set[str] = set()  # automated vehicles whose wish to merge the drivers see
        self._told = b""
        self._names: list[str] = []  # in SUMO, of the vehicles in the core's order
        self._automated: list[int] = []  # indices
        self._free: set[int] = set()  # the indices of the humans who may begin a change
        self._lane_of = {"ramp_0": _RAMP, "beside_0": _RAMP}
        for k in range(setup.main_lanes):
            self._lane_of |= {f"main_{k}": -k, f"beside_{k + 1}": -k, f"exit_{k}": -k}

    def send(self, motions: NDArray[Any]) -> None:
        """Nothing could run meanwhile in this process, so `receive` takes the whole step."""

    def receive(self, motions: NDArray[Any]) -> None:
        try:
            if (told := b"".join(motions[name].tobytes() for name in _TOLD)) != self._told:
                self._told = told
                self._tell(motions)
            if self._automated:
                self._set_speeds(motions)
            self._sumo.simulationStep()
            self._read(motions)
        except Exception:
            with self._running:  # closes SUMO, and words its errors
                raise

    def close(self) -> None:
        self._running.close()

    def _tell(self, motions: NDArray[Any]) -> None:
        """Who has left, who has entered, and which automated vehicles indicate or change lanes."""
        ids, lanes, signals, changing = (motions[name].tolist() for name in _TOLD)
        known, self._lanes = self._lanes, dict(zip(ids, lanes, strict=True))
        self._names, self._automated, self._free = list(map(str, ids)), [], set()
        for gone in sorted(known.keys() - self._lanes.keys()):
            self._sumo.vehicle.remove(str(gone))
        for i, human in enumerate(motions["human"].tolist()):
            name, lane = self._names[i], lanes[i]
            if ids[i] not in known:  # an automated vehicle may begin a change in its first step
                known[ids[i]] = lane - signals[i] * changing[i]
                self._insert(name, known[ids[i]], motions[i])
            if not human:
                self._automated.append(i)
                self._ask(name, self._setup.indicators and lane == _RAMP and signals[i] == _LEFT)
                if leftwards := known[ids[i]] - lane:
                    self._sumo.vehicle.changeLaneRelative(name, leftwards, self._setup.dt)
            elif not changing[i] and (lane == _RAMP or self._setup.main_lanes > 1):
                self._free.add(i)

    def _insert(self, name: str, lane: int, motion: Any) -> None:
        vehicle, setup = self._sumo.vehicle, self._setup
        route, index = ("ramp", 0) if lane == _RAMP else ("main", -lane)
        kind = TRUCK if motion["truck"] else HUMAN if motion["human"] else AUTOMATED
        vehicle.add(name, route, kind, departSpeed=repr(float(motion["entry_speed"])))
        nose = setup.truck_entry if motion["truck"] else setup.car_entry
        vehicle.moveTo(name, f"{route}_{index}", nose)  # at once, not in a step
        if motion["human"]:
            vehicle.setSpeedFactor(name, motion["desired_speed"] / setup.speed_limit)
        else:
            vehicle.setSpeedMode(name, _NO_CHECKS)
            vehicle.setLaneChangeMode(name, _NO_CHECKS)

    def _ask(self, name: str, asks: bool) -> None:
        """Let SUMO's lane-change model ask for room, as it does for its own drivers.

        It would also make the change. It begins none for a vehicle that cannot move sideways.
        At the very end of a lane it ignores the model's limit on that, but not the vehicle's.
        """
        if asks != (name in self._asking):
            self._asking ^= {name}
            vehicle = self._sumo.vehicle
            # A little more than a change needs, since SUMO rounds its steps up.
            usual = LANE_WIDTH / (self._setup.options["lanechange.duration"] - self._setup.dt / 2)
            vehicle.setLaneChangeMode(name, _FOLLOWS_ITS_ROUTE if asks else _NO_CHECKS)
            vehicle.setParameter(name, _SIDEWAYS_SPEED, str(0 if asks else ANY_SPEED))
            vehicle.setMaxSpeedLat(name, _CREEPING if asks else usual)

    def _set_speeds(self, motions: NDArray[Any]) -> None:
        vehicle, speeds = self._sumo.vehicle, motions["v"]
        for i in self._automated:
            name, speed = self._names[i], speeds[i]
            if speed == 0:  # SUMO would take the whole step to stop, and so go too far
                vehicle.setPreviousSpeed(name, 2 * motions["distance"][i] / self._setup.dt)
            vehicle.setSpeed(name, speed)

    def _read(self, motions: NDArray[Any]) -> None:
        vehicle, events, names = self._sumo.vehicle, self._sumo.simulation, self._names
        motions["distance"] = list(map(vehicle.getDistance, names))
        motions["v"] = list(map(vehicle.getSpeed, names))
        self._read_lanes(motions)
        # SUMO stops a vehicle dead where it would run off the ramp's end.
        for name in (
            events.getCollidingVehiclesIDList() + events.getEmergencyStoppingVehiclesIDList()
        ):
            motions["crashed"][names.index(name)] = True

    def _read_lanes(self, motions: NDArray[Any]) -> None:
        """Report the changes that humans began. Everyone else must be where the core has them."""
        vehicle, signals = self._sumo.vehicle, motions["signal"]
        for i, (name, lane) in enumerate(zip(self._names, self._lanes.values(), strict=True)):
            held = self._lane_of[vehicle.getLaneID(name)]
            off = held - vehicle.getLateralLanePosition(name) / LANE_WIDTH - lane
            if abs(off) < _CENTRED:
                if i in self._free and self._setup.indicators:
                    signals[i] = _BLINKERS[vehicle.getSignals(name) & 3]
            elif i in self._free and abs(off) < 1:
                signals[i] = _LEFT if off < 0 else _RIGHT
                motions["lane"][i] += signals[i]
            elif not (motions["changing"][i] and 0 < -off * signals[i] < 1 - _CENTRED):
                raise RuntimeError(
                    f"SUMO has vehicle {name} at {lane + off:.2f} across the lanes, and merge-env "
                    f"has it in lane {lane}. The filter cannot protect it, so the episode is void."
                )
