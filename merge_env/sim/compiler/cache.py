"""Keeping an entry point's machine code on disk, under a digest of the source behind it."""

import collections
import contextlib
import functools
import gc
import hashlib
import re
import sys
import threading
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.errors import NumbaError

from merge_env.sim.compiler.linking import OPTIONS, EntryPipeline, Kernel
from merge_env.sim.compiler.versions import blame_numba

_QUIET_TIME = 3.0  # s; loading from the cache takes less
_FOLDER, _CORE = Path(__file__).parents[1], __name__.rsplit(".", 2)[0]
# Read now, since a file that is edited later is no longer the code that runs.
_SOURCES = {
    ".".join([_CORE, *path.relative_to(_FOLDER).with_suffix("").parts]): path.read_bytes()
    for path in sorted(_FOLDER.rglob("*.py"))
}
_IMPORT = re.compile(rf"^ *from ({re.escape(_CORE)}\S*) import (\([^)]*|.*)", re.MULTILINE)
# By the module of a `chosen_by` kernel, its field of `Params` and a kind: where the versions are.
IMPLEMENTERS: dict[tuple[str, str, Any], set[str]] = collections.defaultdict(set)


@functools.cache
def _imports_of(module: str) -> set[str]:
    """`from a import b` needs the module a, or in the package a its __init__ and perhaps b."""
    found = _IMPORT.findall(_SOURCES[module].decode())
    inside = {f"{a}.{b}" for a, names in found for b in re.findall(r"\w+", f"{names} __init__")}
    packages = {f"{name}.__init__" for name in inside}
    return ({a for a, _ in found} | inside | packages) & _SOURCES.keys()


def modules_behind(module: str, dtype: Any) -> list[str]:
    """The core's modules that an entry point can reach, when its first records have this type.

    They are those that its module imports, at any depth, and those that `chosen_by` picks. So one
    road's code is not behind another's. Where that cannot be told, they are all.
    """
    fields = [(name, dtype[name]) for name in dtype.names or ()]
    if not any((part, kind) in fields for _, part, kind in IMPLEMENTERS):
        return list(_SOURCES)
    reached = [module]
    for name in reached:
        if name not in _SOURCES:
            return list(_SOURCES)
        chosen = (IMPLEMENTERS.get((name, *field), ()) for field in fields)
        reached += _imports_of(name).union(*chosen).difference(reached)
    return sorted(reached)


def _files_outside(function: Any) -> list[str]:
    """The files outside the core that have kernels which a function's module has imported."""
    reached = {function.__code__.co_filename: function.__globals__}
    for names in (waiting := [function.__globals__]):
        for kernel in [value.function for value in names.values() if isinstance(value, Kernel)]:
            if kernel.__module__ not in _SOURCES and kernel.__code__.co_filename not in reached:
                reached[kernel.__code__.co_filename] = kernel.__globals__
                waiting.append(kernel.__globals__)
    return [file for file in list(reached)[1:] if Path(file).is_file()]


def _named(function: Any, dtype: Any) -> Any:
    """A copy whose name depends on the source behind it and on the kind of its records.

    Numba names a cache file after the function and checks only the function's own source file,
    and it tells records apart by numbers that differ from process to process. So without the name,
    an edit to a callee would run stale code, and one road could be linked to another's.
    """
    source = b"".join(_SOURCES[name] for name in modules_behind(function.__module__, dtype))
    source += b"".join(Path(file).read_bytes() for file in _files_outside(function))
    digest = hashlib.sha256(source + str(dtype.descr).encode()).hexdigest()[:12]
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{digest}"
    return named


def load_or_compile(function: Any, dtype: Any, arguments: tuple[Any, ...]) -> Any:
    """Numba's dispatcher of an entry point, ready for these arguments."""
    named, signature = _named(function, dtype), tuple(map(numba.typeof, arguments))
    options: Any = OPTIONS | {"nogil": True, "pipeline_class": EntryPipeline}
    with _at_work(), blame_numba():
        dispatcher = None
        try:
            dispatcher = numba.njit(cache=True, **options)(named)
            with _one_process_at_a_time(Path(dispatcher.stats.cache_path, named.__qualname__)):
                dispatcher.compile(signature)
        except NumbaError:
            raise
        except Exception:  # the cache is read-only, full or damaged, each with errors of its own
            if dispatcher is None or not dispatcher.signatures:
                dispatcher = numba.njit(**options)(named)
                dispatcher.compile(signature)
        return dispatcher


@contextlib.contextmanager
def _one_process_at_a_time(path: Path) -> Iterator[None]:
    """The workers of a sweep start together. One of them compiles, and the others load its code.

    Where the system has no such locks, they all compile.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.lockf(stack.enter_context(open(f"{path}.wait", "w")), fcntl.LOCK_EX)
        yield


_said = threading.Event()


@contextlib.contextmanager
def _at_work() -> Iterator[None]:
    notice = threading.Timer(_QUIET_TIME, _say_compiling)
    notice.start()
    collecting = gc.isenabled()
    gc.disable()  # Numba makes millions of objects, and looking through them adds 5%
    try:
        yield
    finally:
        notice.cancel()
        if collecting:
            gc.enable()


def _say_compiling() -> None:
    if not _said.is_set() and sys.stderr is not None:
        _said.set()
        print("merge-env is compiling what this run needs. It does so only once.", file=sys.stderr)
