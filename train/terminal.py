"""What commands print: results on stdout, and everything else on stderr."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

_documents: list[str] = []


def console(stderr: bool = False) -> "Console":
    """A console that takes all text literally, so that a user's `[b]` stays `[b]`."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Text on one line, with control codes spelt out."""
    line = " ".join(part.strip() for part in text.splitlines())
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def note(text: str) -> None:
    """Print one line on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def to_json(document: Any, indent: int | None = 2) -> str:
    """Strict JSON, in which NaN and the infinities are null."""
    return json.dumps(_finite(document), indent=indent, allow_nan=False) + "\n"


def print_json(document: Any) -> None:
    """Print a command's result, if it was given --json."""
    _documents.append(to_json(document))


@contextmanager
def json_alone() -> Iterator[None]:
    """Keep stdout for `print_json`. Whatever else prints there, even C code, goes to stderr."""
    _documents.clear()
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(stdout, 1)
        os.close(stdout)
        sys.stdout.writelines(_documents)
        sys.stdout.flush()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
