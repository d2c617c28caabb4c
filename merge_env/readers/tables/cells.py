"""The spellings of one cell: a word, a unit or a lane."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

DAY = 86_400.0
FOOT = 0.3048
EMPTY = {"", "-", "na", "n/a", "nan", "null", "none", "#n/a"}

# Factors to SI units, which are spelt as `letters` leaves them.
_TIME = {
    "s sec secs second seconds": 1.0,
    "ms msec millis milliseconds": 1e-3,
    "us μs microseconds": 1e-6,
    "ns nanoseconds": 1e-9,
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days": DAY,
}
_SPEED = {
    "ms ms1 mps msec mpers metrespersecond meterspersecond": 1.0,
    "kmh kmh1 kph kmph kmhr kmperh kilometresperhour kilometersperhour кмч": 1 / 3.6,
    "mph mih mihr milesperhour": 0.44704,
    "fts fps ftsec feetpersecond": FOOT,
}
_LENGTH = {"m metres meters": 1.0, "cm": 0.01, "km": 1000.0, "ft feet": FOOT, "mi miles": 1609.344}
UNITS = {
    role: {name: factor for names, factor in units.items() for name in names.split()}
    for roles, units in (("time", _TIME), ("speed v vy", _SPEED), ("x y length", _LENGTH))
    for role in roles.split()
}

_LANE_NAMES = {"main": 0, "mainline": 0, "mainroad": 0, "ramp": 1, "onramp": 1}
# Joining files leaves byte-order marks inside, and DOS tools end a file with Ctrl-Z.
_TIDY = str.maketrans("−", "-", "\0\ufeff\x1a")
_MOST_LISTED = 40


def plain(text: str) -> str:
    """Text in lower case, without padding, and with full-width and such forms made ordinary."""
    return unicodedata.normalize("NFKC", text).translate(_TIDY).strip().casefold()


@lru_cache(maxsize=4096)
def letters(text: str) -> str:
    """Only the letters and digits, so that `km/h`, `km_h` and `KMH` are one spelling."""
    return re.sub(r"[\W_]+", "", plain(text))


def unit_factor(role: str, note: str) -> float | None:
    """The factor to SI units that a note such as `km/h` or `in seconds` names, if it names one."""
    return UNITS.get(role, {}).get(letters(note).removeprefix("in"))


@lru_cache(maxsize=1024)
def name_key(cell: str) -> str:
    """The name of a lane, a type or a site, such that 6, 06 and 6.0 are one."""
    text = plain(cell)
    if re.fullmatch(r"[+-]?(\d{1,15}([.,]0*)?(e[+-]?0+)?|\d[.,]\d+e\+?0\d?)", text):
        return f"{float(text.replace(',', '.')) + 0.0:.15g}"
    return text


def usual_lane(cell: str) -> int | None:
    """0 for the main road and 1 for the ramp, if the user names no lanes."""
    key = name_key(cell)
    return {"0": 0, "1": 1}.get(key) if re.search(r"\d", key) else _LANE_NAMES.get(letters(key))


def listing(items: Iterable[str]) -> str:
    """Items for a message, cut short if they are many."""
    shown = list(items)
    more = f" and {len(shown) - _MOST_LISTED:,} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more
