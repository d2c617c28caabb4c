"""How many workers a command starts unless it is told."""

import os


def usable_cores() -> int:
    """Those that this process may use, which on a shared machine are fewer than it has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
