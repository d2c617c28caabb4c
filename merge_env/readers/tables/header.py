"""Finding a table's header: which column is which, and in what unit."""

import csv
import re
from collections.abc import Callable, Mapping
from functools import cache
from itertools import product
from typing import NamedTuple

from merge_env.files.reading import FilePath, file_error, quoted
from merge_env.readers.tables.cells import UNITS, letters, listing, plain, unit_factor

HEADER_LINES = 200  # how far down the header may stand
SPACES = " "
WHERE = "where "  # begins a role that only chooses rows, so its column may have another too

# Besides a vehicle's id, these may hold a detector's, or a class of vehicles.
VAGUE_IDS = ("id", "vehicle", "veh", "car", "track")
_THINGS = ("vehicle", "veh", "car", "track", "trajectory", "object")
_CLEAR_IDS = map("".join, product(_THINGS, ("id", "no", "number")))
# The usual titles. Those before a `|` win over those after it.
TITLES = {
    "time": "time|timestamp datetime t",
    "lane": "lane|lane_id lane_name lane_index",
    "speed": "speed|velocity v",
    "date": "date|day datum",
    "id": f"{' '.join(_CLEAR_IDS)}|{' '.join(VAGUE_IDS)}",
}
_OTHER_KINDS = {
    r"\s*<(!doctype html|html|table)": "a web page. Save its table as CSV.",
    r"\s*<[?!a-z]": "an XML file. Convert it to CSV; for SUMO's output, use its tool xml2csv.py.",
    r'\s*(\[\s*)?\{\s*"': "a JSON file. Convert it to CSV, with a row for each vehicle.",
}


class Column(NamedTuple):
    place: int
    title: str
    note: str  # a unit or a format, from the title or from a row of units
    usual: str = ""  # the unit that the data set's makers use


class Match(NamedTuple):
    """What a reader makes of a line's cells, if they were the header."""

    found: dict[str, list[Column]]
    missing: list[str]  # as a message names them
    advice: str = ""
    layout: str = ""
    is_row: bool = False  # the first of a data set that has no header


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:  # a unit in brackets belongs to the title before it
        return re.split(r"\s+(?![\s(\[])", line.strip())
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def find_header(
    path: FilePath, lines: list[str], match: Callable[[list[str]], Match], needed: str
) -> tuple[int, str, Match]:
    """The first line in which nothing is missing, with its separator. Spaces are tried last."""
    nearest: tuple[tuple[int, int], int, list[str], Match] | None = None
    for separators in (",;\t|", SPACES):
        for (number, line), separator in product(enumerate(lines[:HEADER_LINES], 1), separators):
            if len(cells := split(line, separator)) < 2:
                continue
            found, titles = match(cells), [cell.strip() for cell in cells if cell.strip()]
            if not found.missing and not (found.is_row and nearest and nearest[3].found):
                _check_columns(path, number, found.found)
                return number, separator, found
            are_words = len(titles) > 1 and all(letters(text)[:1].isalpha() for text in titles)
            is_likely = len(found.found) > 1 if separator == SPACES else found.found or are_words
            rank = len(found.found), len(titles)
            if is_likely and found.missing and (nearest is None or rank > nearest[0]):
                nearest = rank, number, titles, found
    refuse_other_kinds(path, lines)
    if nearest is None:
        cause = (
            f"there is no header in the first {HEADER_LINES} lines. Name the columns {needed}, "
            "with commas, semicolons or tabs between them."
        )
        raise file_error(path, cause, 1)
    _, number, titles, found = nearest
    cause = (
        f"the header {quoted(lines[number - 1].rstrip())} has no column "
        f"{' or '.join(found.missing)}. Its columns are {listing(map(quoted, titles))}."
    )
    raise file_error(path, f"{cause} {found.advice}", number)


def refuse_other_kinds(path: FilePath, lines: list[str]) -> None:
    """Say what a file is, if its start shows that it is no table."""
    start = " ".join(line[:100] for line in lines[:10]).lower()
    for pattern, kind in _OTHER_KINDS.items():
        if re.match(pattern, start):
            raise file_error(path, f"this is {kind}")


def _check_columns(path: FilePath, line: int, found: dict[str, list[Column]]) -> None:
    roles: dict[int, str] = {}
    for role, ((place, title, note, _), *others) in found.items():
        if others:
            cause = f"both {quoted(title)} and {quoted(others[0].title)} could be the {role}."
            raise file_error(path, f"{cause} Rename one of them.", line)
        if role in (*UNITS, "lane") and roles.setdefault(place, role) != role:
            cause = f"{quoted(title)} cannot be both the {roles[place]} and the {role}."
            raise file_error(path, cause, line)
        if unit_factor(role, name_and_note(title)[1]) not in (None, unit_factor(role, note)):
            raise file_error(path, f"{quoted(title)} is not in {quoted(note)}. Keep one.", line)


def match_columns(
    cells: list[str], usual: Mapping[str, str], given: Mapping[str, str]
) -> dict[str, list[Column]]:
    """The columns for each role. The titles that the user has `given` replace the `usual` ones."""
    found = {role: _titled(cells, role, title) for role, title in given.items() if title}
    taken = {c.place for role in found if not role.startswith(WHERE) for c in found[role]}
    free = [(place, *name_and_note(cell)) for place, cell in enumerate(cells) if place not in taken]
    for role in (role for role in usual if role not in given):
        spellings, unit = _spellings(role, usual[role]), name_and_note(usual[role])[1]
        ranked: dict[float, list[Column]] = {}
        for place, name, bracket in free:
            if spelling := spellings.get(letters(name)):
                column = Column(place, cells[place].strip(), spelling[1] or bracket, unit)
                ranked.setdefault(spelling[0], []).append(column)
        found[role] = ranked[min(ranked)] if ranked else []
    return {role: columns for role, columns in found.items() if columns}


def name_and_note(title: str) -> tuple[str, str]:
    name, *bracket = re.split(r"[(\[{]", plain(title), maxsplit=1)
    return name, "".join(bracket).strip(")]} ")


@cache
def _spellings(role: str, titles: str) -> dict[str, tuple[float, str]]:
    """The rank and the unit of each spelling. A title wins over itself with a unit after it."""
    spellings: dict[str, tuple[float, str]] = {}
    suffixes = ["", *UNITS.get(role, ()), *(("utc", "local") if role == "time" else ())]
    for rank, names in enumerate(map(str.split, name_and_note(titles)[0].split("|"))):
        for name, suffix, joint in product(names, suffixes, ("", "in")):
            own = rank + 0.5 * bool(suffix and len(names) == 1)
            spellings.setdefault(letters(name) + (suffix and joint + suffix), (own, suffix))
    return spellings


def _titled(cells: list[str], role: str, wanted: str) -> list[Column]:
    """The columns with a title that the user gave, which may have a unit added in brackets."""
    readings = [(plain(wanted), "")]
    if added := re.fullmatch(r"(.+?) *[(\[]([^(\[]*)[)\]]", plain(wanted)):
        readings.append((added[1], added[2].strip()))
    for spelling in (plain, lambda title: letters(name_and_note(title)[0])):
        for name, note in readings if spelling is plain else readings[-1:]:
            if found := [
                Column(place, title.strip(), note or _own_note(role, title))
                for place, title in enumerate(cells)
                if spelling(title) == spelling(name) != ""
            ]:
                return found
    return []


def _own_note(role: str, title: str) -> str:
    """The unit or format in a title such as `Zeit [s]`, `vel_km_h` or `SpeedKmh`."""
    name, bracket = name_and_note(title)
    if bracket or role not in UNITS:
        return bracket
    words = re.split(r"[\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))
    endings = ["".join(words[start:]) for start in range(1, len(words))]
    endings.append(_spellings(role, TITLES.get(role, role)).get(letters(name), (0, ""))[1])
    return next((ending for ending in endings if ending in UNITS[role]), "")
