"""Versioned JSON files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from merge_env.files.reading import FilePath, check_version, file_error, read_text, reporting_damage
from merge_env.limits import MAX_ARRIVALS_BYTES


@contextmanager
def read_document(path: FilePath, kind: str, stamp: str, newest: int) -> Iterator[dict[str, Any]]:
    """The content of a file whose `format` is `stamp`. Errors call the file a `kind`.

    Build the object inside the block: a missing or unfit entry is then reported as damage.
    """
    text = read_text(path, kind, MAX_ARRIVALS_BYTES)  # it may hold replayed arrivals
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"the {kind} is cut short or damaged.") from error
    if not isinstance(document, dict) or document.get("format") != stamp:
        raise file_error(path, f"this is not a merge-env {kind}.")
    check_version(path, document.get("version"), newest)
    with reporting_damage(path, kind):
        yield document
