"""The files that a command has read, which it must not write over."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from merge_env.errors import InputError

_inputs: ContextVar[set[str] | None] = ContextVar("inputs", default=None)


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
