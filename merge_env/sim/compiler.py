"""How the core is compiled and cached."""

import functools
import gc
import hashlib
import sys
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.errors import NumbaError
from numba.extending import overload, typeof_impl
from numba.np.numpy_support import as_dtype

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they run without Numba's reference counting (_nrt), whose atomic
# operations cost more than the physics. The NumPy error model drops the checks before divisions.
# Numba's wrappers for calls from Python and from C would only lengthen the compilation.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: Any = _OPTIONS | {"no_cpython_wrapper": True}
_INLINED: Any = _INNER | {"forceinline": True}
_QUIET_TIME = 3.0  # s; loading from the cache takes less


def source_digest(*files: Path) -> str:
    """A fingerprint of some source files."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


_DIGEST = source_digest(*Path(__file__).parent.rglob("*.py"))


class _Kernel:
    """Plain Python when Python calls it, and compiled once for each kind of argument otherwise.

    Numba's own `register_jitable` compiles a function anew for each kind of caller.
    """

    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @functools.cached_property
    def compiled(self) -> Any:
        return numba.njit(**_INLINED)(self._function)


typeof_impl.register(_Kernel)(lambda kernel, _: numba.typeof(kernel.compiled))


def kernel(function: Function) -> Function:
    """Compile a function into each of its callers, so that short functions cost nothing.

    Called from Python it stays plain Python, and takes records as `np.record`s.
    """
    return cast(Function, _Kernel(function))


def routine(function: Function) -> Function:
    """A kernel that is too large to be worth a copy in each caller."""
    overload(function, jit_options=_INNER, strict=False)(lambda *kinds: _named(function, kinds))
    return function


def chosen_by(part: str) -> Callable[[Function], Function]:
    """Declare a kernel that each kind of `p.<part>` writes for itself, with `implements`.

    `p` is the last argument. The choice is made while compiling, so it costs nothing in a step,
    and no code is compiled for the kinds that are not in use.
    """

    def declare(declaration: Function) -> Function:
        versions: dict[Any, Callable[..., Any]] = {}

        def call(*arguments: Any) -> Any:
            return versions[arguments[-1].dtype[part]](*arguments)

        def choose(*kinds: Any) -> Any:
            return _named(versions[as_dtype(kinds[-1].typeof(part))], kinds)

        overload(call, jit_options=_INLINED, strict=False)(choose)
        vars(call).update(versions=versions)
        call.__doc__ = declaration.__doc__
        return cast(Function, call)

    return declare


def implements(declaration: Function, dtype: Any) -> Callable[[Function], Function]:
    """Make a function the version of a `chosen_by` declaration for one kind of record."""

    def register(function: Function) -> Function:
        vars(declaration)["versions"][dtype] = function
        return declaration

    return register


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk.

    The first argument is an array of records, or a named tuple with `params`. Each kind of those
    records is compiled and cached by itself.
    """
    return _entry_point(function, lambda dispatcher: dispatcher)


def hot_entry_point(function: Function) -> Function:
    """An entry point whose arguments must have the same types and layouts at every call.

    It skips Numba's look at them, which takes longer than one env's step.
    """
    return _entry_point(function, lambda dispatcher: dispatcher.compile(dispatcher.signatures[0]))


def bind(entry: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """An entry point with all its arguments, which then runs without a line of Python."""
    return functools.partial(vars(entry)["code_for"](arguments), *arguments)


def _entry_point(function: Function, unwrap: Callable[[Any], Any]) -> Function:
    compiled: dict[Any, Callable[..., Any]] = {}

    def code_for(arguments: tuple[Any, ...]) -> Callable[..., Any]:
        dtype = getattr(arguments[0], "params", arguments[0]).dtype
        if (code := compiled.get(dtype)) is None:
            code = compiled[dtype] = unwrap(_compile(function, dtype, arguments))
        return code

    def call(*arguments: Any) -> Any:
        return code_for(arguments)(*arguments)

    vars(call).update(compiled=compiled, code_for=code_for)
    call.__doc__ = function.__doc__
    return cast(Function, call)


def _named(function: Any, kinds: Any) -> Any:
    """A copy whose name depends on the core's source and on the kinds of its arguments.

    Numba names a cache file after the function and checks only the function's own source file,
    and it tells records apart by numbers that differ from process to process. So without the name,
    an edit to a callee would run stale code, and one road could be linked to another's.
    """
    named = types.FunctionType(function.__code__, function.__globals__)
    digest = hashlib.sha256(f"{_DIGEST}{kinds}".encode()).hexdigest()[:12]
    named.__qualname__ = f"{function.__name__}_{digest}"
    return named


def _compile(function: Any, dtype: Any, arguments: tuple[Any, ...]) -> Any:
    named, signature = _named(function, dtype.descr), tuple(map(numba.typeof, arguments))
    notice = threading.Timer(_QUIET_TIME, _say_compiling)
    notice.start()
    collecting = gc.isenabled()
    gc.disable()  # Numba makes millions of objects, and looking through them takes seconds
    try:
        dispatcher = None
        try:
            dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(named)
            dispatcher.compile(signature)
        except NumbaError:
            raise
        except Exception:  # the cache is read-only, full or damaged, each with errors of its own
            if dispatcher is None or not dispatcher.signatures:
                dispatcher = numba.njit(nogil=True, **_OPTIONS)(named)
                dispatcher.compile(signature)
        return dispatcher
    finally:
        notice.cancel()
        if collecting:
            gc.enable()


_said = threading.Event()


def _say_compiling() -> None:
    if not _said.is_set() and sys.stderr is not None:
        _said.set()
        print("merge-env is compiling its core. Later runs start at once.", file=sys.stderr)
