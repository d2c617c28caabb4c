"""The rows of a file as arrays, read a chunk at a time so that a large file takes little memory."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError, import_extra
from merge_env.files.reading import TextStream, file_error, open_text, quoted
from merge_env.limits import MAX_TRAJECTORY_ROWS
from merge_env.readers.arrivals.header import letters, plain
from merge_env.readers.arrivals.layout import lane_key
from merge_env.readers.arrivals.numbers import NUMBER, is_number, to_python
from merge_env.readers.arrivals.search import listing
from merge_env.readers.arrivals.table import SUMMARIES
from merge_env.readers.trajectories.header import SPACES, Header, find_header
from merge_env.readers.trajectories.layouts import FACTORS, LAYOUTS, factor
from merge_env.readers.trajectories.options import TrajectoryFile

_CHUNK = 100_000  # rows
_FCD = ("id", "x", "y", "lane", "speed", "type")  # the attributes of SUMO's <vehicle>
_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


@dataclass
class Rows:
    """A column for each role, and `line`. Numbers are SI, and NaN if missing.

    A column of text holds indices into its `names`, or −1.
    """

    spec: TrajectoryFile
    layout: str
    columns: dict[str, NDArray[Any]]
    names: dict[str, list[str]]
    mended: Counter[str] = field(default_factory=Counter)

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
        if count := int(np.count_nonzero(rows)):
            self.mended[f"{what}, left out"] += count
            self.take(~rows)

    def error(self, row: int, cause: str) -> InputError:
        return file_error(self.spec.file, cause, int(self["line"][row]))


def read_rows(spec: TrajectoryFile) -> Rows:
    with open_text(spec.file, "file of trajectories") as text:
        is_fcd = text.head.lstrip().startswith("<") and "<fcd-export" in text.head
        if is_fcd and spec.layout not in (None, "sumo"):
            raise file_error(spec.file, f"this is SUMO's output, but layout is {spec.layout!r}.")
        titles = ",".join(["timestep_time", *(f"vehicle_{name}" for name in _FCD)])
        header = find_header(spec, [titles] if is_fcd else text.head.split("\n"))
        parser = _Parser(spec, header)
        for chunk in (_fcd_chunks if is_fcd else _csv_chunks)(spec, text, header):
            parser.add(chunk)
    return parser.rows()


def _csv_chunks(spec: TrajectoryFile, text: TextStream, header: Header) -> Iterator[Any]:
    """Data frames whose index is the line. A further column catches rows that are too wide."""
    pandas = import_extra("pandas", "recorded")
    clash = header.mark == header.separator
    text.skip_lines(header.line)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pandas.errors.ParserWarning)
            for chunk in pandas.read_csv(
                text,
                sep=r"\s+" if header.separator == SPACES else header.separator,
                names=range(header.width + 1),
                index_col=False,
                decimal="." if clash else header.mark,
                dtype=object if clash else None,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=_CHUNK,
            ):
                yield chunk.set_axis(chunk.index + header.line + 1)
    except pandas.errors.EmptyDataError:
        return
    except pandas.errors.ParserError as error:
        if wide := re.search(r"Expected \d+ fields in line (\d+)", str(error)):
            raise _too_wide(spec, header, int(wide[1]) + header.line) from None
        row = re.search(r"inside string starting at row (\d+)", str(error))
        cause = 'a quote (") opens here and is never closed.' if row else str(error).strip()
        raise file_error(spec.file, cause, int(row[1]) + header.line + 1 if row else None) from None


def _too_wide(spec: TrajectoryFile, header: Header, line: int) -> InputError:
    fix = ", and write decimals with a point" if header.separator == "," else ""
    cause = f"the row has more cells than the header's {header.width}. Name every column{fix}."
    return file_error(spec.file, cause, line)


def _fcd_chunks(spec: TrajectoryFile, text: TextStream, header: Header) -> Iterator[Any]:
    pandas, xml = import_extra("pandas", "recorded"), expat.ParserCreate()
    time, rows, lines = None, [], []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if tag == "vehicle":
            rows.append((time, *map(attributes.get, _FCD), None))
            lines.append(xml.CurrentLineNumber)
        elif tag == "timestep":
            time = attributes.get("time")

    xml.StartElementHandler, block = start, " "
    while block:
        try:
            xml.Parse(block := text.read(2**20), not block)
        except expat.ExpatError as error:
            cause = f"the XML is cut short or damaged: {expat.ErrorString(error.code)}."
            raise file_error(spec.file, cause, error.lineno) from None
        if len(rows) >= _CHUNK or (rows and not block):
            yield pandas.DataFrame(rows, lines, dtype=object)
            rows.clear()
            lines.clear()


class _Parser:
    """Collects the chunks of one file."""

    def __init__(self, spec: TrajectoryFile, header: Header) -> None:
        self._spec, self._header, self._count = spec, header, 0
        self._parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._codes: dict[str, dict[str, int]] = defaultdict(dict)
        self._mended: Counter[str] = Counter()
        self._first_time = ""
        self._clock = header.columns.get("time") or header.columns["frame"]

    def add(self, chunk: Any) -> None:
        chunk = self._vehicle_rows(chunk)
        for title, wanted in (self._spec.where or {}).items():
            codes = self._text(chunk, role := f"where {title}")
            chunk = chunk[codes == self._codes[role].get(wanted, -2)]
        if (wide := chunk[self._header.width].dropna().astype(str).str.strip() != "").any():
            raise _too_wide(self._spec, self._header, wide.idxmax())
        self._count += len(chunk)
        if self._count > MAX_TRAJECTORY_ROWS:
            cause = f"the file has over {MAX_TRAJECTORY_ROWS:,} rows. Split it, or choose by where."
            raise file_error(self._spec.file, cause)
        self._parts["line"].append(chunk.index.to_numpy(np.int32))
        for role in (role for role in self._header.columns if not role.startswith("where ")):
            read = self._numbers if role in (*FACTORS, "frame", "tick") else self._text
            self._parts[role].append(read(chunk, role))

    def rows(self) -> Rows:
        for title, wanted in (self._spec.where or {}).items():
            if wanted not in (seen := self._codes[f"where {title}"]):
                cause = f"no row has {quoted(wanted)} as its {title}. It has {listing(seen)}."
                raise file_error(self._spec.file, cause)
        if not self._count:
            raise file_error(self._spec.file, "there is no vehicle in it.")
        columns = {role: np.concatenate(self._parts.pop(role)) for role in list(self._parts)}
        if "frame" in columns:
            rate = self._spec.frame_rate or LAYOUTS[self._header.layout].frame_rate
            if rate is None:
                raise file_error(self._spec.file, "it counts frames, so give its frame_rate in Hz.")
            columns["time"] = columns.pop("frame") / rate
        names = {role: list(codes) for role, codes in self._codes.items()}
        return Rows(self._spec, self._header.layout, columns, names, self._mended)

    def _vehicle_rows(self, chunk: Any) -> Any:
        """Without empty rows and time steps, comments, totals and the header again."""
        places = [self._header.columns["x"].place, self._clock.place]
        cells = [chunk[place] for place in (*places, self._header.columns["id"].place)]
        odd = cells[0].isna()
        for column in (column for column in (*cells, chunk[0]) if column.dtype.kind not in "iuf"):
            codes, texts = column.factorize()
            words = texts.astype(str).str.contains(r"^\W*(?:[^\W\d]|$)|^#")
            odd |= np.append(words, False)[codes] & (column is not cells[2] or _has_sums(texts))
        suspects = chunk.loc[odd, [0, *places, self._header.columns["id"].place]]
        rows = suspects.astype(str).where(suspects.notna(), "").itertuples(name=None)
        return chunk.drop([line for line, *row in rows if self._is_decoration(*row)])

    def _is_decoration(self, first: str, x: str, time: str, vehicle: str) -> bool:
        if letters(x) == letters(self._header.columns["x"].title):
            return True
        if first.startswith("#") and not is_number(x):
            return True
        is_empty = not letters(x) and (not letters(vehicle) or not letters(time))
        return is_empty or letters(first) in SUMMARIES or letters(vehicle) in SUMMARIES

    def _text(self, chunk: Any, role: str) -> NDArray[np.int32]:
        codes, cells = chunk[self._header.columns[role].place].factorize()
        known, keys = self._codes[role], [lane_key(_tidy(_whole(cell))) for cell in cells]
        numbers = [-1 if key in _EMPTY else known.setdefault(key, len(known)) for key in keys]
        return np.array([*numbers, -1], np.int32)[codes]

    def _numbers(self, chunk: Any, role: str) -> NDArray[np.float64]:
        column = self._header.columns[role]
        cells = chunk[column.place]
        if cells.dtype.kind in "iuf":
            numbers = cells.to_numpy(np.float64)
        else:
            codes, texts = cells.factorize()
            if role == "time" and len(texts) and ":" in str(texts[0]):
                return self._clock_times(cells)
            numbers = np.array([*map(self._number, texts.astype(str)), np.nan])[codes]
        if (bad := abs(numbers) > 1e19).any():
            cell = str(cells.iloc[row := int(bad.argmax())])
            cause = "is not a number that can be used. Correct it, or remove the row."
            if is_number(cell) and not NUMBER[self._header.mark].fullmatch(plain(cell)):
                cause = f"does not have the decimal mark of the other rows, {self._header.mark!r}."
            raise file_error(
                self._spec.file, f"{column.title} {quoted(cell)} {cause}", cells.index[row]
            )
        return numbers * factor(role, column)

    def _number(self, cell: str) -> float:
        """NaN for an empty cell, and infinite for one that is no number."""
        mark = self._header.mark
        if NUMBER[mark].fullmatch(cell) or NUMBER[mark].fullmatch(cell := _tidy(cell)):
            return float(cell.translate(to_python(mark)))
        return np.nan if cell in _EMPTY else np.inf

    def _clock_times(self, cells: Any) -> NDArray[np.float64]:
        pandas, texts = import_extra("pandas", "recorded"), cells.str.replace(",", ".").str.strip()
        self._first_time = self._first_time or texts.dropna().iloc[0]
        if re.match(r"\d{4}-", self._first_time):
            moments = pandas.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
            spans = moments - pandas.Timestamp(0, tz="UTC")
        else:  # a date may have day or month first, which does not matter while it is the same
            texts = texts.str.removeprefix(self._first_time.rpartition(" ")[0] + " ")
            is_plain = texts.str.fullmatch(r"\d+:\d\d:\d\d(\.\d*)?", na=False)
            spans = pandas.to_timedelta(texts.where(is_plain), errors="coerce")
        if (bad := spans.isna() & cells.notna()).any():
            cause = "is no time. Write seconds, 13:05:00.1 or 2024-01-31 13:05:00.1."
            raise file_error(self._spec.file, f"{quoted(cells[bad].iloc[0])} {cause}", bad.idxmax())
        return spans.dt.total_seconds().to_numpy()


def _tidy(cell: str) -> str:
    return plain(cell).replace("−", "-")


def _has_sums(texts: Any) -> bool:
    return any(letters(str(text)) in SUMMARIES for text in texts)


def _whole(cell: Any) -> str:
    """A cell's text, such that 1156, 1156.0 and "1,156" are one."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else repr(cell)
    text = str(cell).strip()
    return re.sub(r"\D", "", text) if re.fullmatch(r"[1-9]\d{0,2}([, '’]\d{3})+", text) else text
