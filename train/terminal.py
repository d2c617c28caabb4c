"""What commands print: results on stdout, and everything else on stderr."""

import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

_NARROWEST_NAMES, _LONGEST_WORD = 12, 30  # columns
_documents: list[Any] = []


def console(stderr: bool = False) -> "Console":
    """A console that takes all text literally, so that a user's `[b]` stays `[b]`."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_table(title: str, headings: Sequence[str], lines: Iterable[Sequence[str]]) -> None:
    """Print a table of names, then figures. A narrow terminal folds the names and cuts nothing."""
    from rich import box
    from rich.table import Table

    screen = console()
    headings, *lines = (  # as the stream will show them, since the layout needs their widths
        [cell.encode(screen.encoding, "backslashreplace").decode(screen.encoding) for cell in line]
        for line in (headings, *lines)
    )
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(headings[0], overflow="fold")
    for heading in headings[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    for line in lines:
        table.add_row(*line)
    figures = sum(
        max(len(part) for cell in (column.header, *column.cells) for part in str(cell).split("\n"))
        + 2
        for column in table.columns[1:]
    )
    # A name's indent is folded with its first word.
    words = [word for line in lines for word in re.findall(r"^ *\S+|\S+", line[0])]
    word = max(map(len, words), default=0)
    names = max(_NARROWEST_NAMES, min(word, _LONGEST_WORD))
    screen.width = max(screen.width, figures + names)
    screen.print(f"\n{title}", style="bold")
    screen.print(table)


@contextmanager
def progress(total: int) -> Iterator[Callable[[str, int], None]]:
    """A bar on stderr, if that is a terminal. Yields a function of what is under way and done."""
    from rich import progress as bars

    screen = console(stderr=True)
    if not screen.is_terminal:  # some versions of rich print an empty line for a disabled bar
        yield lambda doing, done: None
        return
    columns = (
        bars.SpinnerColumn("line" if screen.options.ascii_only else "dots"),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=screen, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda doing, done: bar.update(task, description=doing, completed=done)


def printable(text: str) -> str:
    """Text on one line, with control codes spelt out."""
    line = " ".join(part.strip() for part in text.splitlines())
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def note(text: str) -> None:
    """Print one line on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def to_json(document: Any) -> str:
    """Strict JSON, in which NaN and the infinities are null."""
    return json.dumps(_finite(document), indent=2, allow_nan=False) + "\n"


def print_json(document: Any) -> None:
    """Print a command's result as it ends, if it was given --json. A later one replaces it."""
    _documents[:] = [document]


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
        sys.stdout.writelines(map(to_json, _documents))
        sys.stdout.flush()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
