"""Where on the road each row is: how far along it, and in which lane."""

import re

import numpy as np
from numpy.typing import NDArray

from merge_env.files.reading import file_error, quoted
from merge_env.readers.tables.cells import letters, listing, usual_lane
from merge_env.readers.trajectories.options import HOW_TO_SAY, LAYOUTS, LEFTMOST_LANE
from merge_env.readers.trajectories.rows import Rows
from merge_env.readers.trajectories.table import RAMP_LANE, Floats, differs

_SPACING = 0.5  # m between the points of a centre line
_WRONG_WAY = 3.0  # m that a vehicle must go backwards in all to be on the other carriageway
_NOWHERE = 99  # a lane that is not read
# The days on which NGSIM filmed each freeway, in s since 1970: 13 April and 15 June 2005.
_FILMED = {"i80": (1113350400, 1113523200), "us101": (1118793600, 1118966400)}


def place_on_road(rows: Rows) -> int:
    """Make x the centre along the road, and `lane` ours. Returns −1 if x had to be reversed.

    The rows must be in order of vehicle and time.
    """
    spec, layout = rows.spec, LAYOUTS[rows.layout]
    position, sign = spec.position or layout.position, 1
    if position == "corner":
        rows.columns["x"] = rows["x"] + rows["length"] / 2
    if spec.centre_line is not None:
        _project(rows)
    elif layout.on_a_map or (rows.layout == "sumo" and spec.lanes is None):
        raise file_error(
            spec.file,
            "its positions are points on a map. Give a centre_line and a lane_width "
            f"{HOW_TO_SAY}: points along the middle of the lane beside the ramp.",
        )
    elif rows.layout != "highd" or spec.lanes is not None:
        _number_lanes(rows)
    advance = _advance(rows)
    if spec.centre_line is None and np.sum(advance < -_WRONG_WAY) > np.sum(advance > _WRONG_WAY):
        sign = -1
    elif spec.centre_line is not None and not np.any(advance > 0) and np.any(advance < 0):
        raise file_error(spec.file, "the traffic goes against the centre_line. Reverse its points.")
    rows.leave_out(sign * advance < -_WRONG_WAY, "rows of traffic in the other direction")
    if rows.layout == "highd" and spec.lanes is None and spec.centre_line is None:
        _number_lanes(rows, sign)
    shift = {"front": -0.5, "rear": 0.5}.get(position, 0.0)
    rows.columns["x"] = sign * rows["x"] + shift * rows["length"]
    return sign


def _advance(rows: Rows) -> Floats:
    """For each row, how far its vehicle goes in all. A jump, as to a new vehicle, adds little."""
    step, first = np.diff(rows["x"], prepend=0), differs(rows["id"])
    is_driven = ~first & (abs(step) < 70 * np.minimum(np.diff(rows["time"], prepend=0), 2))
    vehicle = np.cumsum(first) - 1
    return np.bincount(vehicle, np.where(is_driven, step, 0))[vehicle]


def _project(rows: Rows) -> None:
    """x becomes the distance along the centre line, and y that to its right."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed
    from scipy.spatial import KDTree

    points, width = np.array(rows.spec.centre_line), rows.spec.lane_width or 1.0
    knots = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    curve = CubicSpline(knots, points, bc_type="natural")  # corners would make x jump
    samples = np.linspace(0, knots[-1], int(knots[-1] / _SPACING) + 2)
    line, heading = curve(samples), curve(samples, 1)
    heading /= np.hypot(*heading.T)[:, None]
    along = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
    rows.leave_out(np.isnan(rows["y"]), "rows without a position or a lane")
    nearest = KDTree(line).query(np.column_stack([rows["x"], rows["y"]]))[1]
    (east, north), dx, dy = heading[nearest].T, *(rows["xy"[k]] - line[nearest, k] for k in (0, 1))
    x, y = along[nearest] + dx * east + dy * north, dx * north - dy * east
    lane = np.rint(y / width)
    rows.columns |= {"x": x, "y": y, "lane": np.clip(lane, -_NOWHERE, _NOWHERE).astype(np.int8)}
    beside = (lane > RAMP_LANE) | (lane < LEFTMOST_LANE) | (x < 0) | (x > along[-1])
    rows.leave_out(beside, "rows away from the centre_line")


def _number_lanes(rows: Rows, sign: int = 1) -> None:
    rows.leave_out(rows["lane"] < 0, "rows without a position or a lane")
    names = rows.names["lane"]
    present = [names[code] for code in np.flatnonzero(np.bincount(rows["lane"]))]
    meanings = rows.spec.lanes or _usual_lanes(rows, present, sign)
    if not meanings.keys() & present:
        cause = f"it has none of the named lanes, but {listing(map(quoted, present))}."
        raise file_error(rows.spec.file, cause)
    numbers: NDArray[np.int8] = np.array([meanings.get(name, _NOWHERE) for name in names], np.int8)
    rows.columns["lane"] = numbers[rows["lane"]]
    others = listing(sorted(name for name in present if name not in meanings))
    rows.leave_out(rows["lane"] == _NOWHERE, f"rows of other lanes ({others})")


def _usual_lanes(rows: Rows, present: list[str], sign: int) -> dict[str, int]:
    numbers = {name: int(name) for name in present if re.fullmatch(r"-?\d{1,2}", name)}
    if rows.layout == "ngsim" and len(numbers) == len(present):
        # Its lanes count from the left, and 7 is the ramp. On US-101, 6 continues the ramp.
        sites = [letters(name) for name in rows.names.get("site", ()) if letters(name) in _FILMED]
        sites += [site for site, (start, end) in _FILMED.items() if start < rows["time"][0] < end]
        is_us_101 = sites[0] == "us101" if sites else "8" in numbers
        ramps = dict.fromkeys(("6", "7") if is_us_101 else ("7",), RAMP_LANE)
        main = {name: n for name, n in numbers.items() if 0 < n < 7 and name not in ramps}
        return ramps | {name: n - max(main.values()) for name, n in main.items()}
    if rows.layout == "highd" and len(numbers) == len(present):
        # Its lanes count down the picture, in which the lower carriageway goes to the right.
        rightmost = max(sign * n for n in numbers.values())
        return {name: max(sign * n - rightmost, LEFTMOST_LANE) for name, n in numbers.items()}
    meanings = {}
    for name in present:
        lane = numbers.get(name, usual_lane(name))
        if lane is None or not LEFTMOST_LANE <= lane <= RAMP_LANE:
            raise rows.error(
                int(np.argmax(rows["lane"] == rows.names["lane"].index(name))),
                f"the lane {quoted(name)} is not 1 (the ramp), 0 (beside it) or -1 and so on. Say "
                f"what the lanes {listing(map(quoted, present))} are, with lanes {HOW_TO_SAY}.",
            )
        meanings[name] = lane
    return meanings
