"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from merge_env.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` when the block ends without error.

    It keeps the suffix, since many writers choose their format by it.
    """
    path = Path(os.path.expanduser(path))
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):  # it must not hide the error that stopped the writing
            partial.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with atomic_path(path) as partial:
        partial.write_bytes(text.encode())


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Create a folder and prove that it takes files. Call this before any long work."""
    folder = Path(os.path.expanduser(path))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"Cannot write to the folder {folder}: {cause}.") from error


def writable_file(path: str | os.PathLike[str]) -> Path:
    """Create a file's folder and prove that the file can be written, without touching it."""
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        raise InputError(f"Cannot write the file {file}: it is a folder.")
    writable_folder(file.parent)
    return file
