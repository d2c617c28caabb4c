"""Recognising the header of an arrivals file: which column is which, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from merge_env.errors import InputError
from merge_env.files.reading import quoted
from merge_env.scenario.arrivals import COLUMNS

DAY = 86_400.0


def _units(spellings: dict[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in spellings.items() for name in names.split()}


# Factors to SI units. Like the names below, units are spelt as `letters` leaves them.
UNITS = {
    "time": _units(
        {
            "s sec secs second seconds": 1.0,
            "ms msec millis milliseconds": 1e-3,
            "us μs microseconds": 1e-6,
            "ns nanoseconds": 1e-9,
            "min mins minute minutes": 60.0,
            "h hr hrs hour hours": 3600.0,
            "d day days": DAY,
        }
    ),
    "speed": _units(
        {
            "ms ms1 mps msec mpers metrespersecond meterspersecond": 1.0,
            "kmh kmh1 kph kmph kmhr kmperh kilometresperhour kilometersperhour кмч": 1 / 3.6,
            "mph mih mihr milesperhour": 0.44704,
            "fts fps ftsec feetpersecond": 0.3048,
        }
    ),
}

# Besides a vehicle's id, these may hold a detector's, or a class of vehicles.
VAGUE_IDS = ("id", "vehicle", "veh", "car", "track")
_CLEAR_IDS = tuple(
    thing + number
    for thing in ("vehicle", "veh", "car", "track", "trajectory", "object")
    for number in ("id", "no", "number")
)

# A column with the first name, or with a clear id, wins over those with the others.
_NAMES = {
    "time": ("time", "timestamp", "datetime", "arrivaltime", "entrytime", "arrival", "t"),
    "lane": ("lane", "laneid", "lanename", "laneindex"),
    "speed": ("speed", "entryspeed", "arrivalspeed", "velocity", "v"),
    "date": ("date", "day", "datum"),
    "id": (*_CLEAR_IDS, *VAGUE_IDS),
    "count": ("count", "counts", "volume", "flow", "vehicles", "vehiclecount", "totalflow"),
}
ROLES = tuple(_NAMES)
_SUFFIXES = {"time": {*UNITS["time"], "utc", "local"}, "speed": set(UNITS["speed"])}


class Column(NamedTuple):
    place: int
    title: str
    note: str  # a unit or a format, from the title or from a row of units


def plain(text: str) -> str:
    """Text in lower case, without padding, and with full-width and such forms made ordinary."""
    return unicodedata.normalize("NFKC", text).replace("\0", "").strip().casefold()


def letters(text: str) -> str:
    """Only the letters and digits, so that `km/h`, `km_h` and `KMH` are one spelling."""
    return re.sub(r"[\W_]+", "", plain(text))


def unit_factor(role: str, note: str) -> float | None:
    """The factor to SI units that a note such as `km/h` or `in seconds` names, if it names one."""
    return UNITS[role].get(letters(note).removeprefix("in"))


def match_columns(cells: list[str], named: Mapping[str, str]) -> dict[str, list[Column]]:
    """The columns that a row would give each role if it were the header.

    `named` has the titles that the user gave. Those roles and columns are not guessed.
    """
    given = {role: _titled(cells, role, title) for role, title in named.items() if title}
    taken = {column.place for columns in given.values() for column in columns}
    exact: dict[str, list[Column]] = {}
    similar: dict[str, list[Column]] = {}
    for place, title in enumerate(cells):
        name, bracket = _name_and_note(title)
        if place not in taken and (match := _SPELLINGS.get(letters(name))):
            role, is_exact, suffix = match
            if role not in named:
                column = Column(place, title, suffix or bracket)
                (exact if is_exact else similar).setdefault(role, []).append(column)
    return similar | exact | {role: columns for role, columns in given.items() if columns}


def choose_columns(matches: dict[str, list[Column]], named: Mapping[str, str]) -> dict[str, Column]:
    """One column for each role."""
    for role in (*COLUMNS, *named):
        if len(matches.get(role, ())) > 1:
            first, second = (quoted(column.title) for column in matches[role][:2])
            raise InputError(f"both {first} and {second} could be the {role}. Rename one of them.")
    chosen = {role: columns[0] for role, columns in matches.items()}
    roles: dict[int, str] = {}
    for role, (place, title, note) in chosen.items():
        if roles.setdefault(place, role) != role:
            raise InputError(f"{quoted(title)} cannot be both the {roles[place]} and the {role}.")
        if role in named and role in UNITS:
            own = unit_factor(role, _name_and_note(title)[1])
            if own not in (None, unit_factor(role, note)):
                raise InputError(f"{quoted(title)} is not in {quoted(note)}, as columns says.")
    return chosen


def _name_and_note(title: str) -> tuple[str, str]:
    name, *bracket = re.split(r"[(\[{]", plain(title), maxsplit=1)
    return name, "".join(bracket).strip(")]} ")


def _titled(cells: list[str], role: str, wanted: str) -> list[Column]:
    """The columns with a title that the user gave, which may have a unit added in brackets."""
    readings = [(plain(wanted), "")]
    if added := re.fullmatch(r"(.+?) *[(\[]([^(\[]*)[)\]]", plain(wanted)):
        readings.append((added[1], added[2].strip()))
    for spelling in (plain, lambda title: letters(_name_and_note(title)[0])):
        for name, note in readings if spelling is plain else readings[-1:]:
            if found := [
                Column(place, title, note or _own_note(role, title))
                for place, title in enumerate(cells)
                if spelling(title) == spelling(name) != ""
            ]:
                return found
    return []


def _own_note(role: str, title: str) -> str:
    """The unit or format in a title such as `Zeit [s]`, `vel_km_h` or `SpeedKmh`."""
    name, bracket = _name_and_note(title)
    if bracket or role not in UNITS:
        return bracket
    words = re.split(r"[\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))
    endings = ["".join(words[start:]) for start in range(1, len(words))]
    endings.append(_SPELLINGS.get(letters(name), ("", False, ""))[2])
    return next((ending for ending in endings if ending in UNITS[role]), "")


def _spellings() -> dict[str, tuple[str, bool, str]]:
    """Each title that is understood: its role, whether it wins over others, and its unit."""
    return {
        name + joint + suffix: (role, name in _CLEAR_IDS if role == "id" else name == role, suffix)
        for role, names in _NAMES.items()
        for name in names
        for suffix in ("", *_SUFFIXES.get(role, ()))
        for joint in ("", "in")
    }


_SPELLINGS = _spellings()
