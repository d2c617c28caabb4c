"""Running SUMO inside this process, on any road."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout
from typing import Any

from merge_env.errors import InputError, import_extra

_ONE_SIMULATION = threading.Lock()  # libsumo's state is global to the process


def load_libsumo() -> Any:
    with redirect_stdout(None):  # it prints advice on pyarrow's version, for outputs we never write
        return import_extra("libsumo", "sumo")


@contextmanager
def simulation(command: list[str], seed: int) -> Iterator[Any]:
    """The module libsumo, started."""
    sumo = load_libsumo()
    with _ONE_SIMULATION:
        if sumo.isLoaded():
            raise InputError("libsumo runs one simulation at a time: call libsumo.close() first.")
        try:
            with _loadable(command) as flags:
                sumo.start([*flags, f"--seed={seed % 2**31}"])
            yield sumo
        except (sumo.TraCIException, sumo.FatalTraCIError) as error:
            raise InputError(f"SUMO cannot run this scenario: {error}") from error
        finally:
            sumo.close()


@contextmanager
def _loadable(command: list[str]) -> Iterator[list[str]]:
    """The command in a form that SUMO can start on within the block.

    SUMO splits a path at commas, and reads more into some other signs. From a folder with such a
    name the files are loaded by their bare names. Other threads see that change of folder too.
    """
    options = dict(flag.split("=", 1) for flag in command if "=" in flag)
    folder = os.path.dirname(options["--net-file"])
    if re.fullmatch(r"[\w/\\:.~ -]*", folder, re.ASCII):
        yield command
    else:
        with chdir(folder):
            yield [flag.replace(folder + os.sep, "") for flag in command]
