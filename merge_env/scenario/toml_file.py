"""Scenario files: TOML, read as editors save it, with the line of each setting kept for errors."""

import os
import re
import tomllib
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from merge_env.errors import InputError, check_names, unknown_name
from merge_env.files.reading import FilePath, check_version, file_error, quoted, read_text
from merge_env.limits import MAX_SCENARIO_BYTES
from merge_env.readers.trajectories.options import KEYS, check_option
from merge_env.scenario.arrivals import COLUMNS
from merge_env.scenario.drivers import TRAITS, as_drivers

_VERSION = 3  # 2 lets [arrivals] name a file; 3 has [drivers] and [trajectories]
_ABOVE = " The scenario's own settings must stand above [{}]."
_KEY = r"""[ \t\[]*["']?([^\s="'.\]#][^="'.\]#]*)"""

# What a line that is not TOML looks like, and how to mend it.
_FIXES = {
    r"^<": "This is XML; a scenario file has a line name = value for each setting.",
    r"[“”„‘’]": 'Use straight quotes (").',
    r'= *".*\\': "Write a path with / or in single quotes.",
    r"= *-?\d+,\d+ *(#|$)": "Write decimals with a point, and a pair as [15, 20].",
    r"= *(\(|\d+ *(,|-|\.\.) *\d)": "Write a pair as [15, 20].",
    r"= *-?\.\d": "Write a zero before the point.",
    r"= *-?[\d.]+ *[a-zA-Z%]": "Leave the unit out: lengths are in m, times in s, rates in veh/h.",
    r"= *(#|$)": "Give it a value, or remove the line.",
    r"= *[^\W\d]": "Put text in quotes.",
    r"^[^=]*[,;\t][^=]*$": "If this is a list of arrivals, pass it as arrivals.",
    r"^[^=]*$": "Write each setting as name = value, and start a comment with #.",
}


class ArrivalsFile(NamedTuple):
    """The arguments of `read_arrivals`. The file is read once the speed limits are known."""

    file: Path
    columns: Any = None
    lanes: Any = None


@dataclass
class ScenarioFile:
    """The settings in a file, `preset` among them, and the line of each."""

    path: FilePath
    settings: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)

    def error(self, name: str, cause: object) -> InputError:
        return file_error(self.path, cause, self.lines.get(name))


def read_scenario_file(path: FilePath) -> ScenarioFile:
    """A file's settings. `Scenario` checks their names and values."""
    lines = [
        _tidy(line) for line in read_text(path, "scenario file", MAX_SCENARIO_BYTES).split("\n")
    ]
    document = _parse(path, lines)
    file = ScenarioFile(path)
    for number, line in enumerate(lines, 1):
        if start := re.match(_KEY, line):
            file.lines.setdefault(_word(start[1]), number)
    for key, value in document.items():
        if (name := _word(key)) in file.settings:
            raise file.error(name, f"{name} is set twice, the second time as {quoted(key)}.")
        file.settings[name] = value
    if not file.settings:
        raise file_error(path, "the scenario file sets nothing.")
    check_version(path, file.settings.pop("version", _VERSION), _VERSION, file.lines.get("version"))
    file.settings = {name: _value(file, name, value) for name, value in file.settings.items()}
    return file


def _tidy(line: str) -> str:
    """Undo what copying from a page adds: a code fence, and no-break spaces outside quotes."""
    if line.startswith("```"):
        return ""
    return re.sub(r"""("[^"]*"|'[^']*')|\s""", lambda match: match[1] or " ", line)


def _parse(path: FilePath, lines: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except (ValueError, RecursionError) as error:
        cause, _, where = str(error).partition(" (at ")
    # Before Python 3.14 the message alone holds the line.
    if not (place := re.match(r"line (\d+)", where)):
        raise file_error(path, f"this is not valid TOML ({cause:.60}). Is a bracket or quote open?")
    line = lines[int(place[1]) - 1].strip()
    fixes = (fix for pattern, fix in _FIXES.items() if re.search(pattern, line[:200]))
    fix = "It is set twice." if "overwrite" in cause else next(fixes, f"{cause}.")
    raise file_error(path, f"{quoted(line)} is not valid TOML. {fix}", int(place[1]))


def _word(text: str) -> str:
    """A name or a choice as `Scenario` spells it: `Worst-case` is `worst_case`."""
    return re.sub(r"[- ]", "_", unicodedata.normalize("NFKC", text).strip().lower())


def _value(file: ScenarioFile, name: str, value: Any) -> Any:
    if name == "arrivals" and isinstance(value, dict):
        return _arrivals_table(file, value)
    if name == "arrivals":
        return _beside(file, value) if isinstance(value, str) else value
    if name == "trajectories":
        return _trajectories_table(file, value if isinstance(value, dict) else {"file": value})
    if name == "drivers" and isinstance(value, dict):
        return _drivers_table(file, value)
    if isinstance(value, dict):
        cause = f"{quoted(name)} is a table. Write each setting as name = value, with no [section]."
        raise file.error(name, cause)
    if isinstance(value, str) and re.fullmatch(r"-?[\d.]+", value):
        raise file.error(name, f"{name} is the text {quoted(value)}. Write numbers without quotes.")
    return _word(value) if isinstance(value, str) and value.strip()[:1].isalpha() else value


def _drivers_table(file: ScenarioFile, table: dict[str, Any]) -> dict[str, Any]:
    """`[drivers]` replaces traits. Each is checked here, where its line is known."""
    traits: dict[str, Any] = {}
    for key, value in table.items():
        name = _word(key)
        line = name if name in file.lines and name not in file.settings else "drivers"
        if name in traits:
            raise file.error(
                line, f"drivers.{name} is set twice, the second time as {quoted(key)}."
            )
        traits[name] = _word(value) if isinstance(value, str) else value
        try:
            as_drivers({name: traits[name]})
        except InputError as error:
            above = "" if name in (*TRAITS, "preset") else _ABOVE.format("drivers")
            raise file.error(line, f"{error}{above}") from None
    return traits


def _trajectories_table(file: ScenarioFile, table: dict[str, Any]) -> dict[str, Any]:
    """`[trajectories]` names a recording, and says how to read it."""
    entries = {_word(key): value for key, value in table.items()}
    for key, value in entries.items():
        try:
            check_names("key of [trajectories]", [key], KEYS)
            check_option(key, value)
        except InputError as error:
            above = "" if key in KEYS else _ABOVE.format("trajectories")
            line = key if key in file.lines and key not in file.settings else "trajectories"
            raise file.error(line, f"{error}{above}") from None
    if isinstance(name := entries.get("file"), str):
        entries["file"] = _beside(file, name, "trajectories")
    return entries


def _arrivals_table(file: ScenarioFile, table: dict[str, Any]) -> ArrivalsFile | dict[str, Any]:
    """`[arrivals]` lists the vehicles, or names a file and says how to read it."""
    entries = {_word(key): value for key, value in table.items()}
    is_listed = any(isinstance(entries.get(name), list) for name in COLUMNS)
    for key, value in entries.items():
        if is_listed:  # further columns do no harm, but a setting would be lost
            is_known = key in COLUMNS or (isinstance(value, list) and key != "entry_speed")
        else:
            is_known = key in ArrivalsFile._fields
        if not is_known:
            error = unknown_name(
                "key of [arrivals]", key, COLUMNS if is_listed else ArrivalsFile._fields
            )
            cause = f"{error}{_ABOVE.format('arrivals')}"
            raise file.error(key if key in file.lines else "arrivals", cause)
    if is_listed:
        return table
    if not isinstance(name := entries.get("file"), str):
        raise file.error("arrivals", '[arrivals] needs the name of a file, as in file = "a.csv".')
    if isinstance(columns := entries.get("columns"), dict):
        columns = {_word(role): title for role, title in columns.items()}
    return ArrivalsFile(_beside(file, name), columns, entries.get("lanes"))


def _beside(file: ScenarioFile, name: str, key: str = "arrivals") -> Path:
    """The path of a file, which counts from the scenario file's folder on any system."""
    if not name.strip() or re.search(r"[\0-\x1f]", name):
        cause = f"{key} {quoted(name)} is no file name. Write a path with / or in single quotes."
        raise file.error(key, cause)
    folder = Path(os.path.expanduser(file.path)).parent
    return folder / os.path.expanduser(name.replace("\\", "/"))
