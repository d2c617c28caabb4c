"""Versioned files of arrays: a NumPy `.npz` with a JSON header, which loads without pickle."""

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
    reporting_damage,
)

_HEADER = "header.json"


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
    content = _read(path, kind, newest)
    with reporting_damage(path, kind):
        yield content


def _read(path: FilePath, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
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
                return header, {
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
