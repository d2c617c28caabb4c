"""Writing files so that a crash leaves the old content or the new, never a part."""

import errno
import os
import platform
import re
import shutil
import tempfile
import time
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from merge_env.errors import InputError
from merge_env.files.reading import FilePath, refuse_input

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_WAITS = (0.02, 0.1, 0.4)  # s. On Windows any reader blocks a file, a virus scanner included
_HOST = f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"
# Earlier releases named no owner.
_PARTIAL = re.compile(r"\.partial-(?:([0-9a-f]{8})-(\d{1,9})-)?(?:[0-9a-f]{12}|\w{8})(?:\.\w+)?")
_DAY = 86_400  # s


@contextmanager
def atomic_path(path: FilePath, spare: bool = False) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` when the block ends without error.

    It keeps the suffix, since many writers choose their format by it. An `OSError` names `path`.
    spare: if another program holds `path`, warn and leave the content beside it, and do not raise.
    """
    path = Path(os.path.expanduser(path))
    refuse_input(path)
    partial = path.with_name(f"{_partial_prefix()}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _clear_leftovers(path.parent)
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        (_replace_or_spare if spare else _replace)(partial, path)
    except OSError as error:
        if str(error.filename) == str(partial) or (error.errno in _NO_ROOM and not error.filename):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with suppress(OSError):  # it must not hide the error that stopped the writing
            partial.unlink()


def partial_folder(parent: Path) -> "tempfile.TemporaryDirectory[str]":
    """A temporary folder, which a later process clears if this one is killed."""
    _clear_leftovers(parent)
    return tempfile.TemporaryDirectory(prefix=_partial_prefix(), dir=parent)


def _replace(partial: Path, path: Path) -> None:
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(partial, path)
        time.sleep(wait)
    try:
        os.replace(partial, path)
    except PermissionError as error:
        cause = "Cannot replace a file that is protected, or open in another program"
        raise PermissionError(error.errno, cause, str(path)) from error


def _replace_or_spare(partial: Path, path: Path) -> None:
    spare = path.with_stem(f"{path.stem}.merge-env-new")
    try:
        _replace(partial, path)
    except PermissionError:
        _replace(partial, spare)
        warnings.warn(
            f"{path} is protected, or open in another program. Its new content is in {spare}.",
            stacklevel=1,
        )
    else:
        with suppress(OSError):
            spare.unlink()


def write_bytes(path: FilePath, content: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    write_bytes(path, text.encode())


def missing_folders(folder: Path) -> list[Path]:
    """The folders that making `folder` would create, innermost first."""
    folder = Path(os.path.abspath(folder))
    return [path for path in (folder, *folder.parents[:-1]) if not os.path.lexists(path)]


def writable_folder(path: FilePath) -> Path:
    """Prove that a folder takes files, or can be made. Call this before any long work.

    It makes nothing, so that work which is then refused leaves no empty folder.
    """
    folder = Path(os.path.expanduser(path))
    missing = missing_folders(folder)
    nearest = missing[-1].parent if missing else folder
    try:
        with partial_folder(nearest) as trial:
            Path(trial, *(new.name for new in reversed(missing))).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"Cannot write to the folder {folder}: {cause}.") from error
    return folder


def writable_file(path: FilePath) -> Path:
    """Prove that a file can be written, and is no input of the command, without touching it."""
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        raise InputError(f"Cannot write the file {file}: it is a folder.")
    refuse_input(file)
    writable_folder(file.parent)
    return file


def _partial_prefix() -> str:
    return f".partial-{_HOST}-{os.getpid()}-"


@lru_cache(256)  # once for a folder, however many files go into it
def _clear_leftovers(folder: Path) -> None:
    """Remove the temporary files of a process that died, or, if that is unknown, a day old."""
    for path in folder.glob(".partial-*"):
        with suppress(OSError):
            if (name := _PARTIAL.fullmatch(path.name)) and _abandoned(path, *name.groups()):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _abandoned(path: Path, host: str | None, process: str | None) -> bool:
    if process is None or host != _HOST or os.name != "posix":  # on Windows, any signal kills
        return time.time() - path.stat().st_mtime > _DAY
    try:
        os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    return False
