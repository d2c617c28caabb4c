"""The process of one job: `python -m train.sweep.work SCRATCH`. See `isolation`."""

import contextlib
import json
import os
import shutil
import sys
import threading
from pathlib import Path

from merge_env.errors import InputError, MissingExtraError
from merge_env.files.atomic import writable_folder
from train.benchmark.request import Request
from train.benchmark.run import run_benchmark
from train.learning.settings import TrainSettings
from train.learning.training import train
from train.sweep.isolation import INPUT_NAME, OUTPUT_NAME


def _work(scratch: Path) -> None:
    job = json.loads((scratch / INPUT_NAME).read_text("utf-8"))
    with contextlib.chdir(writable_folder(scratch / OUTPUT_NAME)):
        if job["training"]:
            train(TrainSettings.from_dict(job["training"]), ".")
        run_benchmark(Request.from_dict(job["benchmark"]), Path(), show=False, report=False)


def _die_with_parent(scratch: Path) -> None:
    os.read(sys.stdin.fileno(), 1)  # returns only when the parent's end of the pipe closes
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    threading.Thread(target=_die_with_parent, args=[folder], daemon=True).start()
    try:
        _work(folder)
    except (InputError, MissingExtraError) as error:
        sys.exit(str(error))
