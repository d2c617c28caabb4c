"""Training a policy into a run folder."""

import dataclasses
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from merge_env.backends.base import ForTraining
from merge_env.errors import InputError, import_extra
from merge_env.files.reading import FilePath
from train.fingerprints import fingerprints
from train.learning.run_folder import RunFolder, StoredRun
from train.learning.settings import HOOKS, TrainSettings
from train.terminal import progress


def train(
    settings: TrainSettings,
    folder: FilePath,
    resume: bool = False,
    overwrite: bool = False,
    show_progress: bool = False,
) -> dict[str, Any]:
    """Train, and return the run's summary as JSON values. The same settings give the same policy.

    resume: carry on the folder's run from its last checkpoint, or start one if there is none.
        The result is the same as if it had not stopped. A finished run is only summarised.
    overwrite: replace the folder's run. With neither, a folder that has one is refused.

    Stable-Baselines3 draws from the global random numbers, so run one training in a process at a
    time.
    """
    if resume and overwrite:
        raise InputError("Give --resume or --overwrite, not both.")
    first, *others = map(ForTraining().fit, settings.scenarios)  # a recording has its own road
    settings = dataclasses.replace(settings, scenario=first, other_scenarios=others)
    hooks = {f"the {kind}": [getattr(settings, kind)] for kind in HOOKS}
    run = RunFolder(folder)
    wanted = StoredRun(settings, None, fingerprints(settings.scenarios, hooks))
    with run.locked():
        stored = None if overwrite else run.run_to_resume(wanted, resume)
        summary = None if stored is None else stored.summary
        if summary is None:
            with progress(100) if show_progress else nullcontext(lambda *_: None) as report:
                summary = _train(wanted, run, stored is not None, report)
    return summary | {"policy": str(run.policy)}


def _train(
    wanted: StoredRun, run: RunFolder, resume: bool, report: Callable[[str, int], None]
) -> dict[str, Any]:
    report("Loading and compiling", 0)
    for module in ("stable_baselines3", "tensorboard"):
        import_extra(module, "train")
    from train.learning.session import Session, one_thread

    with one_thread():
        session = Session(wanted.settings, run, resume)
        if not (resume and run.checkpoint.exists()):
            run.start(wanted)
        summary = session.run(report)
    run.write(wanted._replace(summary=summary))
    return summary
