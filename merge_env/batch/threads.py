"""Running compiled code, which releases the GIL, on several threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


class Threads:
    """The caller's thread and `count` − 1 of its own, which end with it.

    Numba's threads are not used: one pool serves the whole process there, and it survives neither
    a fork nor two callers at once.
    """

    def __init__(self, count: int) -> None:
        self.count = min(count, os.cpu_count() or 1)
        self._pool: ThreadPoolExecutor | None = None
        self._owner = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.count,)

    def share(self, function: Callable[..., int], parts: int, *arguments: Any) -> int:
        """Call `function(*arguments, start, end)` for each thread's share of the parts, and sum."""
        if self.count == 1:
            return function(*arguments, 0, parts)
        if self._pool is None or self._owner != os.getpid():  # a forked child has no threads
            self._pool, self._owner = ThreadPoolExecutor(self.count - 1), os.getpid()
        ends = [k * parts // self.count for k in range(self.count + 1)]
        others = [
            self._pool.submit(function, *arguments, *ends[k : k + 2]) for k in range(1, self.count)
        ]
        return function(*arguments, *ends[:2]) + sum(other.result() for other in others)
