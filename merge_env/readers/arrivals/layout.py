"""What a user says about an arrivals file: which column is which, and which lanes to take."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from merge_env.errors import InputError
from merge_env.files.reading import quoted
from merge_env.readers.arrivals.header import ROLES, letters, plain
from merge_env.scenario.arrivals import COLUMNS

_LANE_NAMES = {
    **dict.fromkeys(("main", "mainline", "mainroad"), 0),
    **dict.fromkeys(("ramp", "onramp"), 1),
}


class Layout:
    """`read_arrivals`'s `columns` and `lanes`, checked."""

    def __init__(self, columns: Any = None, lanes: Any = None) -> None:
        self.columns = {} if columns is None else _columns(columns)  # an empty title: no column
        self.lanes = None if lanes is None else _lanes(lanes)

    def lane(self, cell: str) -> int | None:
        """0 for the main road, 1 for the ramp, None for anything else."""
        return usual_lane(cell) if self.lanes is None else self.lanes.get(lane_key(cell))


@lru_cache(maxsize=64)
def usual_lane(cell: str) -> int | None:
    """The lane that a cell means if the user names none."""
    text = plain(cell)
    if re.fullmatch(r"\+?[01]([.,]0*)?(e[+-]?0+)?", text):
        return int(text.lstrip("+")[0])
    return None if re.search(r"\d", text) else _LANE_NAMES.get(letters(text))


@lru_cache(maxsize=1024)
def lane_key(cell: str) -> str:
    """A lane's name, such that 6, 06 and 6.0 are one."""
    text = plain(cell)
    if re.fullmatch(r"[+-]?[0-9]{1,9}([.,]0*)?|[+-]?[0-9][.,][0-9]+e\+?0[0-9]?", text):
        return f"{float(text.replace(',', '.')):.12g}"
    return text


def _columns(columns: Any) -> dict[str, str]:
    example = '{"time": "Global_Time (ms)"}'
    if not isinstance(columns, Mapping):
        raise InputError(f"columns must be a mapping like {example}, got {columns!r:.60}.")
    for role, title in columns.items():
        if role not in ROLES:
            raise InputError(
                f"The keys of columns are {', '.join(ROLES)}, as in {example}, got {role!r:.60}."
            )
        if not isinstance(title, str | None) or (role in COLUMNS and not plain(title or "")):
            raise InputError(f"The {role} in columns must be a column's title, got {title!r:.60}.")
    return {role: (title or "").strip() for role, title in columns.items()}


def _lanes(lanes: Any) -> dict[str, int]:
    if not isinstance(lanes, Mapping) or not lanes:
        raise InputError(
            f'lanes must be a mapping like {{6: "main", 7: "ramp"}}, got {lanes!r:.60}.'
        )
    numbers: dict[str, int] = {}
    for name, meaning in lanes.items():
        number = usual_lane(str(meaning))
        if number is None or isinstance(name, tuple):
            raise InputError(
                'lanes must lead from each lane of the file to "main" or "ramp", '
                f"got {name!r:.40} to {meaning!r:.40}."
            )
        if numbers.setdefault(lane_key(str(name)), number) != number:
            raise InputError(f"lanes makes {quoted(str(name))} both main and ramp.")
    return numbers
