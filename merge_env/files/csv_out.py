"""The one way in which merge-env writes a CSV file."""

import csv
import math
import re
from collections.abc import Iterable
from numbers import Real

import numpy as np

from merge_env.files.atomic import atomic_path
from merge_env.files.reading import FilePath

# Where a spreadsheet could start a formula: at a cell's start, and also after a semicolon, a tab
# or a line break, since a spreadsheet set to another separator starts a new cell there.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')


def write_csv(path: FilePath, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically, as UTF-8. `rows` may be a generator.

    Numbers stay numbers, and None and NaN are empty cells. Text that a spreadsheet would run as a
    formula gets an apostrophe in front. A file that a spreadsheet holds open stops no work.
    """
    with (
        atomic_path(path, spare=True) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else value
    if value is None or isinstance(value, int | Real):
        return value
    return _FORMULA.sub("'", str(value))
