"""The columns of the known data sets, and which of a header's titles they are."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from merge_env.errors import InputError
from merge_env.files.reading import quoted
from merge_env.readers.arrivals.header import UNITS, letters, plain
from merge_env.readers.trajectories.options import TrajectoryFile

_METRES = dict.fromkeys(("m", "metres", "meters"), 1.0) | {"cm": 0.01, "km": 1000.0}
_METRES |= {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344}
FACTORS = {"time": UNITS["time"]}
FACTORS |= dict.fromkeys(("x", "y", "length"), _METRES)
FACTORS |= dict.fromkeys(("v", "vy"), UNITS["speed"])


class Layout(NamedTuple):
    """A title may have other spellings after a `|`, and a unit in brackets."""

    titles: dict[str, str]
    position: str = "centre"  # the point of a vehicle that x is; "corner" is its least x
    frame_rate: float | None = None
    on_a_map: bool = False  # whether x and y need a centre line


LAYOUTS = {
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
            "id": "id|vehicle|vehicle_id|track_id",
            "time": "time|t",
            "frame": "frame|frame_id",
            "x": "x|position",
            "y": "y",
            "lane": "lane|lane_id",
            "v": "v|speed",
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


class Column(NamedTuple):
    place: int
    title: str
    unit: str  # as `letters` spells it; empty for SI
    is_stated: bool  # by the file or the user, and not only by the layout


def wanted_titles(layout: str, spec: TrajectoryFile) -> dict[str, str]:
    """The title for each role. The columns of `where` have their title as their role."""
    given, titles = dict(spec.columns or {}), dict(LAYOUTS[layout].titles)
    if "frame" in given:
        titles.pop("time", None)
    if "v" in given:
        titles.pop("vy", None)
    taken = {_split(title)[0] for title in given.values()}
    for role, title in titles.items():  # a title that the user gave a role has no second one
        if role not in given and _split(title)[0] in taken:
            titles[role] = ""
    return titles | given | {f"where {title}": title for title in spec.where or ()}


def lacking(layout: str, spec: TrajectoryFile, found: Mapping[str, object]) -> list[str]:
    """The roles without which a file cannot be read in a layout."""
    titles = wanted_titles(layout, spec)
    needed = ["id", "frame" if "time" not in titles or "frame" in found else "time", "x"]
    needed += ["y" if spec.centre_line or LAYOUTS[layout].on_a_map else "lane"]
    needed += ["length"] * (layout == "highd")  # it tells highD from a table of plain names
    needed += [role for role in titles if role in (spec.columns or ()) or role[:6] == "where "]
    return [role for role in dict.fromkeys(needed) if role not in found]


def match(cells: list[str], layout: str, spec: TrajectoryFile) -> dict[str, list[Column]]:
    """The columns that a row would give each role, if it were the header."""
    names, found = [_split(cell) for cell in cells], {}
    for role, wanted in wanted_titles(layout, spec).items():
        is_given = role in (spec.columns or ())
        for spelling in [wanted] if is_given else wanted.split("|"):
            name, unit = _split(spelling)
            if columns := [
                Column(place, cells[place].strip(), own or unit, bool(own or (is_given and unit)))
                for place, (title, own) in enumerate(names)
                if title == name != "" and not (is_given and own and unit and own != unit)
            ]:
                found[role] = [_with_suffix(role, column) for column in columns]
                break
    if "time" in found:
        found.pop("frame", None)
    return found


def factor(role: str, column: Column) -> float:
    """From a column's unit to SI."""
    if role not in FACTORS or column.unit in ("", "utc"):
        return 1.0
    if column.unit not in FACTORS[role]:
        known = {"time": "s, ms or min", "v": "m/s, km/h, mph or ft/s"}.get(role, "m, km or ft")
        raise InputError(f"the column {quoted(column.title)} has an unknown unit. Use {known}.")
    return FACTORS[role][column.unit]


def _split(title: str) -> tuple[str, str]:
    name, *bracket = re.split(r"[(\[]", plain(title), maxsplit=1)
    return letters(name), letters("".join(bracket)).removeprefix("in")


def _with_suffix(role: str, column: Column) -> Column:
    """A title such as `pos_ft` or `speed_km_h` states its unit."""
    words = re.split(r"[\W_]+", plain(column.title))
    endings = ("".join(words[first:]) for first in range(1, len(words)))
    unit = next((ending for ending in endings if ending in FACTORS.get(role, ())), "")
    return column._replace(unit=unit, is_stated=True) if unit and not column.unit else column
