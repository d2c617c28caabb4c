"""Versioned files: JSON documents, and archives of arrays.

An archive is a NumPy `.npz` with a JSON header, which loads without pickle.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import InputError
from merge_env.files.atomic import atomic_path, writable_file
from merge_env.files.reading import (
    FilePath,
    check_version,
    file_error,
    open_binary,
    read_text,
    reporting_damage,
)
from merge_env.limits import MAX_ARRIVALS_BYTES

_HEADER = "header.json"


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


def write_archive(
    path: FilePath,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    """Write a file of some `kind` (such as "recording") atomically. `header` holds JSON values."""
    stamped = {"format": f"merge-env {kind}", "version": version, **header}
    with (
        atomic_path(writable_file(path)) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr(_HEADER, json.dumps(stamped))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def read_archive(
    path: FilePath, kind: str, newest: int
) -> Iterator[tuple[dict[str, Any], dict[str, NDArray[Any]]]]:
    """The header and the arrays of a file that `write_archive` wrote.

    Build the object inside the block: a missing or unfit entry is then reported as damage.
    """
    foreign = file_error(path, f"this is not a merge-env {kind}.")
    with open_binary(path, kind) as file:
        if not b"PK".startswith(file.read(2)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                names = archive.namelist()
                header = json.loads(archive.read(_HEADER)) if _HEADER in names else None
                if not isinstance(header, dict) or header.get("format") != f"merge-env {kind}":
                    raise foreign
                check_version(path, header.get("version"), newest)
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(
                        archive.open(name), allow_pickle=False
                    )
                    for name in names
                    if name != _HEADER
                }
        except InputError:
            raise
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own errors
            raise file_error(path, f"the {kind} is cut short or damaged.") from error
    with reporting_damage(path, kind):
        yield header, arrays
