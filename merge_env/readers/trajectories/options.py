"""How a file of trajectories is laid out: what its user says, and what known data sets do."""

import dataclasses
import glob
import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from merge_env.errors import InputError, check_names, check_number
from merge_env.files.reading import quoted
from merge_env.readers.tables.cells import letters, name_key
from merge_env.readers.tables.header import TITLES, WHERE, Match, match_columns, name_and_note
from merge_env.readers.tables.values import is_number

ROLES = ("id", "time", "frame", "x", "y", "lane", "v", "length", "type", "human", "changing")
POSITIONS = ("centre", "front", "rear")
LEFTMOST_LANE = -9
_LANE_NAMES = {"ramp": 1, "main": 0}
HOW_TO_SAY = "in merge_env.read_trajectories or under [trajectories] in a scenario file"


def _choice(name: str, value: Any, choices: Collection[str]) -> str:
    word = value.lower().replace("center", "centre") if isinstance(value, str) else value
    check_names(name, [word], choices)
    return str(word)


def _mapping(name: str, value: Any, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{name} must be a mapping like {example}, got {value!r:.60}.")
    return value


def _columns(value: Any) -> dict[str, str]:
    columns = dict(_mapping("columns", value, '{"x": "Position (ft)"}'))
    check_names("key of columns", columns, ROLES)
    for role, title in columns.items():
        if not isinstance(title, str) or not title.strip():
            raise InputError(f"The {role} in columns must be a column's title, got {title!r:.60}.")
    return columns


def _lanes(value: Any) -> dict[str, int]:
    lanes: dict[str, int] = {}
    for name, given in _mapping("lanes", value, '{5: -1, 6: 0, 7: "ramp"}').items():
        lane = _LANE_NAMES.get(given.lower()) if isinstance(given, str) else given
        if (
            isinstance(lane, bool)
            or not isinstance(lane, Integral)
            or not LEFTMOST_LANE <= int(lane) < 2
        ):
            raise InputError(
                f"lanes must lead from each lane of the file to 1 (the ramp), 0 (beside it), or "
                f"-1 to {LEFTMOST_LANE} (further out), got {name!r:.40} to {given!r:.40}."
            )
        if lanes.setdefault(name_key(str(name)), int(lane)) != lane:
            raise InputError(f"lanes gives the lane {name!r:.40} two meanings.")
    return lanes


def _numbers(value: Any) -> Any:
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)
    return numbers if np.all(abs(numbers) < 1e9) else np.empty(0)


def _centre_line(value: Any) -> list[list[float]]:
    points = _numbers(value)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
        raise InputError(
            "centre_line must list two or more points [x, y] in m, along the middle of the lane "
            f"beside the ramp and in the direction of travel, got {value!r:.60}."
        )
    steps = np.hypot(*np.diff(points, axis=0).T)
    if steps.min() == 0 or steps.sum() > 100_000:
        raise InputError("centre_line must not repeat a point, nor be longer than 100 km.")
    return points.tolist()


def _lane_width(value: Any) -> float:
    check_number("the size of lane_width", abs(width := check_number("lane_width", value)), 2, 6)
    return width


def _span(value: Any) -> list[float]:
    ends = _numbers(value)
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise InputError(f"acceleration_lane must be its [start, end] in m, got {value!r:.60}.")
    return ends.tolist()


def _length(value: Any) -> float | dict[str, float]:
    if not isinstance(value, Mapping):
        return check_number("length", value, 1, 60)
    return {name_key(str(k)): check_number(f"length of {k}", v, 1, 60) for k, v in value.items()}


def _where(value: Any) -> dict[str, str]:
    wanted = _mapping("where", value, '{"Location": "us-101"}')
    return {str(title): name_key(str(cell)) for title, cell in wanted.items()}


def _option(check: Callable[[Any], Any]) -> Any:
    return dataclasses.field(default=None, metadata={"check": check})


@dataclass(frozen=True, eq=False)
class TrajectoryFile:
    """The arguments of `read_trajectories`, checked."""

    file: str
    layout: str | None = _option(lambda value: _choice("layout", value, LAYOUTS))
    columns: Mapping[str, str] | None = _option(_columns)
    lanes: Mapping[str, int] | None = _option(_lanes)
    centre_line: Sequence[Sequence[float]] | None = _option(_centre_line)
    lane_width: float | None = _option(_lane_width)
    acceleration_lane: Sequence[float] | None = _option(_span)
    position: str | None = _option(lambda value: _choice("position", value, POSITIONS))
    frame_rate: float | None = _option(lambda value: check_number("frame_rate", value, 0.01, 1000))
    length: float | Mapping[str, float] | None = _option(_length)
    where: Mapping[str, str] | None = _option(_where)

    def __post_init__(self) -> None:
        if not isinstance(self.file, str | os.PathLike):
            raise InputError(f"file must be a file's name, got a {type(self.file).__name__}.")
        object.__setattr__(self, "file", os.fspath(self.file))
        for name in _CHECKS:
            object.__setattr__(self, name, check_option(name, getattr(self, name)))
        if (self.centre_line is None) != (self.lane_width is None):
            raise InputError("centre_line and lane_width go together: give both, or neither.")
        if self.centre_line is not None and self.lanes is not None:
            raise InputError("With a centre_line the positions tell the lanes. Leave out lanes.")

    def to_dict(self) -> dict[str, Any]:
        """What was given, as JSON values; `TrajectoryFile(**fields)` rebuilds the object."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def files(self) -> list[str]:
        """The file, or those that its `*` stands for."""
        if "*" not in self.file or os.path.exists(self.file):
            return [self.file]
        pattern = "*".join(map(glob.escape, os.path.expanduser(self.file).split("*")))
        return sorted(glob.glob(pattern)) or [self.file]

    def digest(self) -> str:
        """Of the files' content, so that a stored result is not taken for that of another."""
        total = hashlib.sha256()
        for file in filter(os.path.isfile, self.files()):
            with open(file, "rb") as content:
                total.update(hashlib.file_digest(content, "sha256").digest())
        return total.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TrajectoryFile) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(json.dumps(vars(self), sort_keys=True))


KEYS = tuple(field.name for field in dataclasses.fields(TrajectoryFile))
_CHECKS = {f.name: f.metadata["check"] for f in dataclasses.fields(TrajectoryFile) if f.metadata}


def as_trajectory_file(given: Any) -> TrajectoryFile | None:
    """From a path, or from a mapping of `file` and the options of `read_trajectories`."""
    if given is None or isinstance(given, TrajectoryFile):
        return given
    if not isinstance(given, Mapping):
        given = {"file": given}
    check_names("key of trajectories", given, KEYS)
    if not isinstance(file := given.get("file"), str | os.PathLike):
        raise InputError('trajectories needs the name of a file, as in file = "tracks.csv".')
    # A stored scenario must find its file from any folder.
    return TrajectoryFile(**{**given, "file": os.path.abspath(os.path.expanduser(file))})


def check_option(name: str, value: Any) -> Any:
    """One of a `TrajectoryFile`'s fields, in the form in which it is kept."""
    return value if value is None or name not in _CHECKS else _CHECKS[name](value)


class Layout(NamedTuple):
    """A title may have a unit in brackets, or other spellings as in `TITLES`."""

    titles: dict[str, str]
    position: str = "centre"  # the point of a vehicle that x is; "corner" is its least x
    frame_rate: float | None = None
    on_a_map: bool = False  # whether x and y need a centre line


LAYOUTS: dict[str, Layout] = {
    "ngsim": Layout(
        {
            "id": "Vehicle_ID",
            "time": "Global_Time (ms)",
            "x": "Local_Y (ft)",
            "y": "Local_X (ft)",
            "lane": "Lane_ID",
            "v": "v_Vel (ft/s)",
            "length": "v_Length (ft)",
            "site": "Location",
            "tick": "Frame_ID",
        },
        position="front",
    ),
    "highd": Layout(
        {
            "id": "id",
            "frame": "frame",
            "x": "x",
            "y": "y",
            "lane": "laneId",
            "v": "xVelocity",
            "length": "width",
        },
        position="corner",
        frame_rate=25,
    ),
    "exid": Layout(
        {
            "id": "trackId",
            "frame": "frame",
            "x": "xCenter",
            "y": "yCenter",
            "v": "xVelocity",
            "vy": "yVelocity",
            "length": "length",
            "site": "recordingId",
        },
        frame_rate=25,
        on_a_map=True,
    ),
    "interaction": Layout(
        {
            "id": "track_id",
            "time": "timestamp_ms (ms)",
            "x": "x",
            "y": "y",
            "v": "vx",
            "vy": "vy",
            "length": "length",
            "site": "case_id",
        },
        on_a_map=True,
    ),
    "sumo": Layout(
        {
            "id": "vehicle_id",
            "time": "timestep_time",
            "x": "vehicle_x",
            "y": "vehicle_y",
            "lane": "vehicle_lane",
            "v": "vehicle_speed",
            "type": "vehicle_type",
        },
        position="front",
    ),
    "named": Layout(
        {
            "id": "id|vehicle|vehicle_id|track_id|" + TITLES["id"],
            "time": "time|t|" + TITLES["time"],
            "date": TITLES["date"],
            "frame": "frame|frame_id",
            "x": "x|position",
            "y": "y",
            "lane": "lane|lane_id|" + TITLES["lane"],
            "v": "v|" + TITLES["speed"],
            "length": "length",
            "type": "type|class",
            "human": "human",
            "changing": "changing",
        }
    ),
}
# The original files of NGSIM have these columns, and no header.
NGSIM_TEXT = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length "
    "v_Width v_Class v_Vel v_Acc Lane_ID Preceding Following Space_Headway Time_Headway"
)


def match_header(spec: TrajectoryFile, cells: list[str]) -> Match:
    """The first layout that a line is the header of, or else the nearest."""
    names = [spec.layout] if spec.layout else ["named"] if spec.columns else list(LAYOUTS)
    ngsim = NGSIM_TEXT.split()
    is_row = "ngsim" in names and len(cells) == len(ngsim) and all(map(is_number, cells))
    if is_row and len(re.sub(r"\D", "", cells[3])) >= 10:  # milliseconds since 1970
        return _match(spec, ngsim, "ngsim")._replace(is_row=True)
    matches = (_match(spec, cells, name) for name in names)
    return min(matches, key=lambda match: (1, -len(match.found)) if match.missing else (0, 0))


def _match(spec: TrajectoryFile, cells: list[str], layout: str) -> Match:
    given = {**(spec.columns or {}), **{WHERE + title: title for title in spec.where or ()}}
    unused = ["time"] * ("frame" in given) + ["vy"] * ("v" in given)
    titles = {role: title for role, title in LAYOUTS[layout].titles.items() if role not in unused}
    found = match_columns(cells, titles, given)
    if "time" in found and "frame" in found:  # with a rate, frames win over a mere "timestamp"
        title = letters(name_and_note(found["time"][0].title)[0])
        is_time = "time" in given or title in ("time", "t")
        del found["time" if spec.frame_rate and not is_time else "frame"]
    if len(found.get("date", ())) > 1:
        del found["date"]
    needed = ["id", "frame" if "frame" in found or "time" not in titles | given else "time", "x"]
    needed += ["y" if spec.centre_line or LAYOUTS[layout].on_a_map else "lane"]
    needed += ["length"] * (layout == "highd")  # it tells highD from a table of plain names
    missing = [role for role in dict.fromkeys([*needed, *given]) if role not in found]
    shown = [quoted((titles | given).get(role, role).split("|")[0]) for role in missing]
    advice = f"Say which is which, and in what unit, with columns {HOW_TO_SAY}."
    return Match(found, shown, advice, layout)
