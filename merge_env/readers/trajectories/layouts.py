"""The columns of the known data sets, and which of them a header is."""

import re
from typing import NamedTuple

from merge_env.files.reading import quoted
from merge_env.readers.tables.cells import letters
from merge_env.readers.tables.header import TITLES, WHERE, Match, match_columns, name_and_note
from merge_env.readers.tables.numbers import is_number
from merge_env.readers.trajectories.options import TrajectoryFile

HOW_TO_SAY = "in merge_env.read_trajectories or under [trajectories] in a scenario file"


class Layout(NamedTuple):
    """A title may have a unit in brackets, or other spellings as in `TITLES`."""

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
