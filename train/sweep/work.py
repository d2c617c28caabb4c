"""The process of one job: `python -m train.sweep.work SCRATCH`. See `isolation`."""

import contextlib
import dataclasses
import json
import os
import shutil
import sys
import threading
from pathlib import Path

from merge_env.errors import InputError, MissingExtraError
from train.benchmark.request import Request
from train.benchmark.run import run_benchmark
from train.learning.settings import HOOKS, TrainSettings
from train.learning.training import train
from train.policies import observing, seen_from
from train.sweep.isolation import INPUT_NAME, OUTPUT_NAME
from train.user_code import load_hook


def _work(scratch: Path) -> None:
    job = json.loads((scratch / INPUT_NAME).read_text("utf-8"))
    (scratch / OUTPUT_NAME).mkdir()
    request, origin = Request.from_dict(job["benchmark"]), Path(job.get("folder", scratch))
    trained = job["training"] or {}
    with contextlib.chdir(origin):
        hooks = {kind: load_hook(kind, trained.get(kind)) for kind in HOOKS}
        drivers = load_hook("driver_model", request.scenario.driver_model) if trained else None
    with contextlib.chdir(scratch / OUTPUT_NAME):
        if trained:
            settings = dataclasses.replace(TrainSettings.from_dict(trained), **hooks)
            train(settings.among(drivers), ".")
        seen = trained.get("observation") and seen_from(origin, trained["observation"])
        specs = tuple(observing(spec, seen) for spec in request.policies)
        request = dataclasses.replace(request, policies=specs, origin=origin)
        run_benchmark(request, Path(), show=False, report=False)


def die_with_parent(scratch: Path) -> None:
    """End this process when the parent's end of stdin closes.

    The pipe moves off stdin first. On Windows a DLL that is being loaded looks at stdin, and would
    wait for ever behind a read that is blocked there.
    """
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        os.read(pipe, 1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    die_with_parent(folder)
    try:
        _work(folder)
    except (InputError, MissingExtraError) as error:
        sys.exit(str(error))
