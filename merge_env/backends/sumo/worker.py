"""SUMO in a process of its own, since libsumo runs one simulation in each.

The worker reads requests from its standard input, and ends when that closes. So it ends with the
process that started it, even if that one is killed.
"""

import os
import pickle
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from typing import IO, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.sumo.session import Session, Setup
from merge_env.errors import InputError, MissingExtraError

_TIME_TO_END = 5.0  # s


class Worker:
    """A `Session` in another process, which starts with the first episode."""

    def __init__(self, motion: np.dtype) -> None:
        self._motion = motion
        self._process: Any = None
        self._owed = 0  # answers that have not been read

    def begin(self, setup: Setup, seed: int) -> None:
        if self._owed or (self._process and self._process.poll() is not None):
            self.close()  # a step was interrupted, or the worker was killed
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            self._end = weakref.finalize(self, _end, self._process, os.getpid())
        self._send((setup, seed, self._motion))

    def send(self, motions: NDArray[Any]) -> None:
        self._send(motions.tobytes())

    def receive(self, motions: NDArray[Any]) -> None:
        while self._owed:
            try:
                answer = pickle.load(self._process.stdout)
            except (EOFError, pickle.UnpicklingError):
                self._give_up()
            self._owed -= 1
            if isinstance(answer, Exception):
                self.close()
                raise answer
        motions.view(np.uint8)[:] = np.frombuffer(answer, np.uint8)

    def close(self) -> None:
        if self._process is not None:
            self._process, self._owed = None, 0
            self._end()

    def __getstate__(self) -> dict[str, Any]:
        if self._process is not None:
            raise InputError("An env that is running in SUMO cannot be copied or pickled.")
        return {"_motion": self._motion, "_process": None, "_owed": 0}

    def _send(self, request: Any) -> None:
        if self._process is None:
            raise InputError("The env has been closed. Call reset() to start SUMO again.")
        self._owed += 1
        try:
            _write(request, self._process.stdin)
        except OSError:
            self._give_up()

    def _give_up(self) -> NoReturn:
        process = self._process
        self.close()
        raise RuntimeError(
            f"SUMO's process ended with status {process.returncode}. reset() starts a new one."
        ) from None


def _write(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _end(process: Any, parent: int) -> None:
    if os.getpid() != parent:  # a fork's copy
        return
    with suppress(OSError):
        _write(None, process.stdin)  # a fork may hold the pipe open
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()
    try:
        process.wait(_TIME_TO_END)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    session, motion = Session(), None
    while (request := pickle.load(requests)) is not None:
        try:
            if isinstance(request, bytes):
                rows = bytearray(request)
                session.receive(np.frombuffer(rows, motion))
                _write(rows, answers)
            else:
                setup, seed, motion = request
                session.begin(setup, seed)
                _write(None, answers)
        except (InputError, MissingExtraError, RuntimeError) as error:
            return _write(error, answers)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), open(os.dup(1), "wb") as out:
        os.dup2(2, 1)  # what SUMO prints must not get among the answers
        _serve(sys.stdin.buffer, out)
