"""What every reader of a user's file shares: opening it, decoding it and naming its faults.

A command's inputs are noted as they are opened, so that it does not write over them.
"""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, BinaryIO, TextIO, TypeAlias

from charset_normalizer import CharsetMatch, from_bytes

from merge_env.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

# Names, numbers and separators are ASCII, on which the legacy code pages agree. Reading them all
# as Western can only garble titles, comments and columns that are not read.
_RANKS = {"utf_8": 0, "cp1252": 1, "latin_1": 2}
_RANKS |= dict.fromkeys(("utf_16", "utf_16_le", "utf_16_be", "utf_32"), 3)
_HEAD = 2**18  # bytes
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_inputs: ContextVar[set[str] | None] = ContextVar("inputs", default=None)


def file_error(path: FilePath, cause: object, line: int | None = None) -> InputError:
    """The error for a fault in a file, in the form `file, line 3: cause`."""
    where = "" if line is None else f", line {line}"
    return InputError(f"{_shown(path)}{where}: {cause}")


def quoted(text: str) -> str:
    """Text from a file for a message: short, on one line and without control codes."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def check_version(path: FilePath, found: object, newest: int, line: int | None = None) -> None:
    """Refuse a format version that this release cannot read."""
    if type(found) is not int or found < 1:
        cause = f"version must be a whole number from 1 up, got {found!r:.40}."
        raise file_error(path, cause, line)
    if found > newest:
        raise file_error(
            path,
            f"the file has format version {found}, and this release reads up to version "
            f"{newest}. Upgrade merge-env.",
            line,
        )


@contextmanager
def reporting_damage(path: FilePath, kind: str) -> Iterator[None]:
    """Blame the file for a missing or unfit entry that is met inside the block."""
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        cause = f"it lacks {error}." if isinstance(error, KeyError) else error
        raise file_error(path, f"the {kind} is damaged: {cause}") from error


@contextmanager
def open_binary(path: FilePath, kind: str) -> Iterator[BinaryIO]:
    """Open a file for reading. `kind` says in an error what the file was meant to be."""
    if "\0" in os.fspath(path):
        raise InputError(f"Cannot read the {kind} {_shown(path)}: that is no file name.")
    note_inputs(path)
    try:
        with open(os.path.expanduser(path), "rb", _HEAD) as file:
            yield file
    except (OSError, UnicodeEncodeError) as error:
        cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", error)
        raise InputError(f"Cannot read the {kind} {_shown(path)}: {cause}.") from None


def read_text(path: FilePath, kind: str, max_bytes: int) -> str:
    """A text file's content, whatever its encoding, with every line ending in `\\n`."""
    with open_text(path, kind, max_bytes) as (text, _):
        # Joining files leaves byte-order marks inside, and DOS tools end a file with Ctrl-Z.
        return text.read().replace("\ufeff", "").removesuffix("\x1a")


@contextmanager
def open_text(path: FilePath, kind: str, max_bytes: int = 0) -> Iterator[tuple[TextIO, str]]:
    """A text file, which may be gzipped, and its start. With a limit, the start is all of it."""
    with open_binary(path, kind) as file:
        try:
            stream: Any = file
            if stream.peek().startswith(b"\x1f\x8b"):
                stream = io.BufferedReader(gzip.GzipFile(fileobj=file), _HEAD)
            if max_bytes:
                stream = io.BytesIO(start := stream.read(max_bytes + 1))
                if len(start) > max_bytes:
                    cause = f"the {kind} is above the limit of {max_bytes / 1e6:g} MB."
                    raise file_error(path, cause)
            elif len(start := stream.peek()) == _HEAD:  # cut it between two characters
                start = start[: next((n for n in range(_HEAD, 0, -4) if start[n - 1] < 128), 0)]
            match = _decode(path, kind, start)
            encoding = "utf_8_sig" if match.encoding == "utf_8" else match.encoding
            with io.TextIOWrapper(stream, encoding, "replace") as text:
                yield text, str(match)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise file_error(path, "the gzip archive is cut short or damaged.") from None


def _decode(path: FilePath, kind: str, data: bytes) -> CharsetMatch:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise file_error(path, f"this is {what}. Save the {kind} as plain text.")
    # The library ranks readings as prose, and a table of numbers is none. So all that are valid
    # count, and `_RANKS` orders them. One that is full of zeros is of a wider encoding.
    found = from_bytes(data, threshold=100, cp_isolation=list(_RANKS), preemptive_behaviour=False)
    match = min(found, key=lambda m: (str(m).count("\0") > len(data) / 4, _RANKS[m.encoding]))
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) and not match.bom:
        raise file_error(path, "the text is cut short or damaged.")
    if not str(match).strip():
        raise file_error(path, f"the {kind} is empty.")
    return match


def _shown(path: FilePath) -> str:
    name = os.fspath(path)
    return name if name.isprintable() and name else repr(name)


@contextmanager
def guarding_inputs(active: bool = True) -> Iterator[None]:
    """Turn it off to read a file that is meant to be replaced, such as a run's checkpoint."""
    token = _inputs.set(set() if active else None)
    try:
        yield
    finally:
        _inputs.reset(token)


def note_inputs(*paths: str | os.PathLike[str]) -> None:
    """`open_binary` notes each file. A command also notes those that it will open later."""
    if (inputs := _inputs.get()) is not None:
        inputs.update(os.path.abspath(os.path.expanduser(path)) for path in paths)


def refuse_input(path: str | os.PathLike[str]) -> None:
    for read in _inputs.get() or ():
        with suppress(OSError):
            if os.path.samefile(path, read):
                cause = "is an input of this command, which would overwrite it"
                raise InputError(f"{path} {cause}. Write to another file or folder.")
