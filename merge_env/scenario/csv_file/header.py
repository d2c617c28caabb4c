"""Recognising the header of an arrivals file: which column is which, and in what unit."""

import re
import unicodedata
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

# A column with the first name wins over those with the others.
_NAMES = {
    "time": ("time", "timestamp", "datetime", "arrivaltime", "entrytime", "arrival", "t"),
    "lane": ("lane", "laneid", "lanename", "laneindex"),
    "speed": ("speed", "entryspeed", "arrivalspeed", "velocity", "v"),
    "date": ("date", "day", "datum"),
    "count": ("count", "volume", "flow", "vehicles"),
}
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


def match_columns(cells: list[str]) -> dict[str, list[Column]]:
    """The columns that a row would give each role if it were the header."""
    exact: dict[str, list[Column]] = {}
    similar: dict[str, list[Column]] = {}
    for place, title in enumerate(cells):
        name, *bracket = re.split(r"[(\[{]", plain(title), maxsplit=1)
        if match := _SPELLINGS.get(letters(name)):
            role, is_exact, suffix = match
            note = suffix or "".join(bracket).strip(")]} ")
            (exact if is_exact else similar).setdefault(role, []).append(Column(place, title, note))
    return similar | exact


def choose_columns(matches: dict[str, list[Column]]) -> dict[str, Column]:
    """One column for each role."""
    for role in COLUMNS:
        if len(matches[role]) > 1:
            first, second = (quoted(column.title) for column in matches[role][:2])
            raise InputError(f"both {first} and {second} could be the {role}. Rename one of them.")
    return {role: columns[0] for role, columns in matches.items()}


def _spellings() -> dict[str, tuple[str, bool, str]]:
    """Each title that is understood: its role, whether it has the first name, and its unit."""
    return {
        name + joint + suffix: (role, name == role, suffix)
        for role, names in _NAMES.items()
        for name in names
        for suffix in ("", *_SUFFIXES.get(role, ()))
        for joint in ("", "in")
    }


_SPELLINGS = _spellings()
