"""What every reader of a user's file shares: opening it, decoding it and naming its faults."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, TypeAlias

from merge_env.errors import InputError
from merge_env.files.inputs import note_inputs

FilePath: TypeAlias = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD = 2**18  # bytes
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
}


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
        with open(os.path.expanduser(path), "rb") as file:
            yield file
    except (OSError, UnicodeEncodeError) as error:
        cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", error)
        raise InputError(f"Cannot read the {kind} {_shown(path)}: {cause}.") from None


def read_text(path: FilePath, kind: str, max_bytes: int) -> str:
    """A text file's content, whatever its encoding, with every line ending in `\\n`."""
    with open_binary(path, kind) as file:
        too_large = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if too_large else file.read(max_bytes + 1)  # a pipe has no size
    if too_large or len(data) > max_bytes:
        raise file_error(path, f"the {kind} is above the limit of {max_bytes / 1e6:g} MB.")
    return TextStream(path, kind, data).read()


@contextmanager
def open_text(path: FilePath, kind: str) -> Iterator["TextStream"]:
    """`read_text` for a file that is too large to hold. Its start decides the encoding."""
    with open_binary(path, kind) as file:
        yield TextStream(path, kind, file.read(_HEAD), file)


class TextStream(io.TextIOBase):
    """The text of some first bytes, which is `head`, and then that of the `rest` of a file."""

    def __init__(self, path: FilePath, kind: str, data: bytes, rest: BinaryIO | None = None):
        for start, what in _NOT_TEXT.items():
            if data.startswith(start):
                raise file_error(path, f"this is {what}. Save the {kind} as plain text.")
        self._path, self._rest = path, rest
        encoding = _encoding(data, rest is None)
        is_wide = encoding.startswith(("utf-16", "utf-32"))
        decoder = codecs.getincrementaldecoder(encoding)("strict" if is_wide else "replace")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self.head = self._held = self._decode(data.removeprefix(codecs.BOM_UTF8), rest is None)
        if not self.head or self.head.isspace():
            raise file_error(path, f"the {kind} is empty.")

    def skip_lines(self, count: int) -> None:
        """Pass over some lines of the head."""
        self._held = "".join(self._held.split("\n", count)[count:])

    def read(self, size: int | None = -1) -> str:
        """Some more text, whatever the size, and none only at the end."""
        text, self._held = self._held, ""
        while not text and self._rest is not None:
            data = self._rest.read(_HEAD)
            text, self._rest = self._decode(data, not data), self._rest if data else None
        return text

    def _decode(self, data: bytes, is_last: bool) -> str:
        try:
            text = self._decoder.decode(data, is_last)
        except UnicodeDecodeError as error:
            cause = f"the {error.encoding} text is cut short or damaged."
            raise file_error(self._path, cause) from None
        # Joining files leaves byte-order marks inside, and DOS tools end a file with Ctrl-Z.
        return text.replace("\ufeff", "").removesuffix("\x1a")


def _encoding(data: bytes, is_whole: bool) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, is_whole)
    except UnicodeDecodeError:
        # Names, numbers and separators are ASCII, on which the legacy code pages agree. A wrong
        # guess can only garble titles, comments and columns that are not read.
        return "cp1252"
    return "utf-8"


def _shown(path: FilePath) -> str:
    name = os.fspath(path)
    return name if name.isprintable() and name else repr(name)
