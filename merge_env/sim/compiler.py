"""How the core is compiled and cached."""

import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they run without Numba's reference counting (_nrt), whose atomic
# operations cost more than the physics. The NumPy error model drops the checks before divisions.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def source_digest(folder: Path) -> str:
    """A fingerprint of the Python files in a folder and below it."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


_DIGEST = source_digest(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """Compile a function into each of its callers, so that short functions cost nothing.

    Called from Python it stays plain Python, and takes records as `np.record`s.
    """
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A kernel that is too large to be worth a copy in each caller."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    return _cached(function, "serial", nogil=True, **_OPTIONS)


def threaded_entry_point(function: Function) -> Function:
    """An entry point whose `numba.prange` loop runs on several threads."""
    return _cached(function, "threaded", parallel=True)


def _cached(function: Function, variant: str, **options: Any) -> Function:
    # Numba names a cache file after the function and checks only the function's own source file.
    # With the digest in the name, an edit to any callee makes a new entry.
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{variant}_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(named))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(**options)(named))
