"""The rows of a file as arrays of numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any, TextIO
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError
from merge_env.files.reading import file_error, open_text, quoted
from merge_env.limits import MAX_TRAJECTORY_ROWS
from merge_env.readers.tables.cells import EMPTY, UNITS, listing, name_key, plain
from merge_env.readers.tables.header import WHERE, find_header
from merge_env.readers.tables.table import BLOCK, Blocks, Table
from merge_env.readers.tables.values import column_unit, read_numbers, read_stamps
from merge_env.readers.trajectories.options import LAYOUTS, TrajectoryFile, match_header

_NEEDED = "id, time, x and lane"
_FCD = ("id", "x", "y", "lane", "speed", "type")  # the attributes of SUMO's <vehicle>


@dataclass
class Rows:
    """A column for each role, and `line`. Numbers are SI, and NaN if missing.

    A column of text holds indices into its `names`, or −1.
    """

    spec: TrajectoryFile
    table: Table  # without its rows
    columns: dict[str, NDArray[Any]]
    names: dict[str, list[str]] = field(default_factory=dict)
    mended: Counter[str] = field(default_factory=Counter)

    @property
    def layout(self) -> str:
        return self.table.layout

    def __getitem__(self, role: str) -> NDArray[Any]:
        return self.columns[role]

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def take(self, rows: NDArray[Any]) -> None:
        for role in self.columns:  # one by one, so that only one column exists twice
            self.columns[role] = self.columns[role][rows]

    def leave_out(self, rows: NDArray[np.bool_], what: str) -> None:
        if rows.all():
            raise file_error(self.spec.file, f"it has nothing but {what}.")
        if number := int(np.count_nonzero(rows)):
            self.mended[f"{what}, left out"] += number
            self.take(~rows)

    def error(self, row: int, cause: str) -> InputError:
        return file_error(self.spec.file, cause, int(self["line"][row]))


def read_rows(spec: TrajectoryFile) -> Rows:
    with open_text(spec.file, "file of trajectories") as (text, start):
        if not (start.lstrip().startswith("<") and "<fcd-export" in start):
            blocks = Blocks(spec.file, text, partial(match_header, spec), _NEEDED)
            return _collect(spec, blocks.table, blocks)
        if spec.layout not in (None, "sumo"):
            raise file_error(spec.file, f"this is SUMO's output, but layout is {spec.layout!r}.")
        titles = ",".join(["timestep_time", *(f"vehicle_{name}" for name in _FCD)])
        match = find_header(spec.file, [titles], partial(match_header, spec), _NEEDED)[2]
        table = Table(spec.file, {role: match.found[role][0] for role in match.found}, match.layout)
        return _collect(spec, table, _fcd_blocks(table, text))


def _fcd_blocks(table: Table, text: TextIO) -> Iterator[Table]:
    xml, time = expat.ParserCreate(), ""
    rows: list[list[Any]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if tag == "vehicle":
            rows.append([time, *(attributes.get(name, "") for name in _FCD), xml.CurrentLineNumber])
        elif tag == "timestep":
            time = attributes.get("time", "")

    xml.StartElementHandler, part = start, " "
    while part:
        try:
            xml.Parse(part := text.read(100 * BLOCK), not part)
        except expat.ExpatError as error:
            cause = f"the XML is cut short or damaged: {expat.ErrorString(error.code)}."
            raise file_error(table.path, cause, error.lineno) from None
        if rows:
            *cells, lines = zip(*rows, strict=True)
            yield table.with_rows(lines, {r: cells[c.place] for r, c in table.columns.items()})
            rows.clear()


def _collect(spec: TrajectoryFile, table: Table, blocks: Iterable[Table]) -> Rows:
    """Numbers are read block by block. Text and a clock's readings repeat, so each is read once."""
    parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
    codes: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(count().__next__))
    total = 0
    for block in _chosen(spec, blocks):
        if not total and "time" in block.cells and ":" in plain(block.cells["time"][0]):
            codes["time"].clear()  # which makes it a column of text
        if (total := total + len(block.lines)) > MAX_TRAJECTORY_ROWS:
            cause = f"the file has over {MAX_TRAJECTORY_ROWS:,} rows. Split it, or choose by where."
            raise file_error(spec.file, cause)
        parts["line"].append(block.lines.astype(np.int32))
        for role in (role for role in block.cells if not role.startswith(WHERE)):
            if role in (*UNITS, "frame", "tick") and role not in codes:
                numbers = read_numbers(block, role, is_lenient=True)
                parts[role].append(numbers * (column_unit(block, role) or 1.0))
            else:
                cells = block.cells[role].tolist()
                parts[role].append(np.fromiter(map(codes[role].__getitem__, cells), np.int32))
    if not total:
        raise file_error(spec.file, "there is no vehicle in it.")
    rows = Rows(spec, table, {role: np.concatenate(parts.pop(role)) for role in list(parts)})
    texts = {role: np.array(list(known), object) for role, known in codes.items()}
    _set_times(rows, {role: texts.pop(role) for role in ("time", "date") if role in texts})
    for role, names in texts.items():
        _set_names(rows, role, names)
    return rows


def _chosen(spec: TrajectoryFile, blocks: Iterable[Table]) -> Iterator[Table]:
    """The rows that `where` asks for."""
    where, seen = spec.where or {}, defaultdict[str, set[str]](set)
    for block in blocks:
        for title, wanted in where.items():
            keys = {cell: _key(cell) for cell in set(block.cells[WHERE + title])}
            seen[title].update(keys.values())
            is_wanted = [keys[cell] == wanted for cell in block.cells[WHERE + title]]
            block = block.select(np.array(is_wanted, bool))
        if len(block.lines):
            yield block
    for title, wanted in where.items():
        if wanted not in seen[title]:
            cause = f"no row has {quoted(wanted)} as its {title}."
            raise file_error(spec.file, f"{cause} It has {listing(sorted(seen[title]))}.")


def _set_times(rows: Rows, texts: dict[str, NDArray[Any]]) -> None:
    rate, column = rows.spec.frame_rate, rows.table.columns.get("time")
    if "time" in texts:
        pairs = rows["time"] + (rows.columns.get("date", np.zeros(1)) * len(texts["time"]))
        _, first, again = np.unique(pairs, return_index=True, return_inverse=True)
        cells = {role: names[rows[role][first]] for role, names in texts.items()}
        rows.columns["time"] = read_stamps(rows.table.with_rows(rows["line"][first], cells))[again]
    elif column is None:
        if (rate := rate or LAYOUTS[rows.layout].frame_rate) is None:
            raise file_error(rows.spec.file, "it counts frames, so give its frame_rate in Hz.")
        rows.columns["time"] = rows.columns.pop("frame") / rate
    elif rate and not (column.note or column.usual) and not (rows["time"] % 1 > 0).any():
        rows.columns["time"] = rows["time"] / rate  # frames, whatever their title says
    rows.columns.pop("date", None)


def _set_names(rows: Rows, role: str, cells: NDArray[Any]) -> None:
    """Ids are text, so that 0.1 is not 0.10, unless all of them are whole numbers."""
    keys, known = list(map(_key, cells)), dict[str, int]()
    if role == "id" and not all(key.isdecimal() or key in EMPTY for key in keys):
        keys = ["" if plain(cell) in EMPTY else cell.strip(" \t\ufeff") for cell in cells]
    numbers = [-1 if key in EMPTY else known.setdefault(key, len(known)) for key in keys]
    rows.columns[role], rows.names[role] = np.array(numbers, np.int32)[rows[role]], list(known)


def _key(cell: str) -> str:
    """A cell's text, such that 1156, 1156.0 and "1,156" are one."""
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}([, '’]\d{3})+", text := plain(cell))
    return name_key(re.sub(r"\D", "", text) if is_grouped else text)
