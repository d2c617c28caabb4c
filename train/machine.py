"""What a command runs on: the libraries' versions, and the cores."""

import os
import platform
import sys
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import merge_env

_ALWAYS = ("gymnasium", "numba", "numpy", "scipy")
_IF_USED = ("cvxpy", "libsumo", "sb3_contrib", "stable_baselines3", "torch")


def library_versions() -> dict[str, str]:
    """Of merge-env, Python, and the libraries that this process has computed with."""
    versions = {"merge-env": merge_env.__version__, "python": platform.python_version()}
    for name in (*_ALWAYS, *(name for name in _IF_USED if name in sys.modules)):
        try:
            versions[name] = version(name)
        except PackageNotFoundError:  # on the path without being installed, as SUMO often is
            versions[name] = "unknown"
    return versions


def usable_cores() -> int:
    """The cores that this process may use, which on a shared machine are fewer than it has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stamp(name: str, version: int) -> dict[str, Any]:
    """How a stored result begins."""
    return {"format": name, "version": version, "versions": library_versions()}
