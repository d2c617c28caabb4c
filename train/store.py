"""Finished work, kept so that an interrupted command carries on where it stopped."""

import hashlib
import io
import itertools
import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import merge_env
from merge_env.errors import InputError
from merge_env.evaluation import episode_seeds
from merge_env.evaluation.episodes import about_env
from merge_env.evaluation.results import TOTALS, Result, make_result
from merge_env.files.atomic import partial_folder, writable_folder
from merge_env.policy.setting import Setting
from merge_env.scenario import Scenario
from merge_env.scenario.assignments import hook_name
from train.fingerprints import fingerprints, with_imports
from train.machine import library_versions


class Store:
    """A folder for each job. One that exists is whole, and its job is finished."""

    def __init__(self, folder: Path) -> None:
        self.folder = writable_folder(folder)

    def save(self, name: str, files: dict[str, bytes]) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial_folder(self.folder) as scratch:
                job = Path(scratch, name).resolve()
                for relative, content in files.items():
                    file = (job / relative).resolve()
                    if not file.is_relative_to(job):
                        raise InputError(f"A worker sent {relative!r}, which is outside its job.")
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(content)
                if not (self.folder / name).exists():
                    job.rename(self.folder / name)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.folder / name)) from error


class Evaluation(NamedTuple):
    """One call of `evaluate`."""

    policy: str
    arguments: tuple[tuple[str, Any], ...]
    files: tuple[Path, ...] = ()  # the user's; the modules beside them count too

    @property
    def name(self) -> str:
        facts = merge_env.__version__, TOTALS, self.policy, self.arguments
        digest = hashlib.sha256(json.dumps(facts, default=_plain).encode())
        code = (sorted(file.parent.glob("*.py")) for file in self.files if file.suffix == ".py")
        folders = {file.resolve().parent for file in self.files}
        packages = (
            file for file in with_imports(self.files) if file.resolve().parent not in folders
        )
        for file in filter(Path.is_file, itertools.chain(self.files, *code, packages)):
            digest.update(file.read_bytes())
        return f"measurement-{digest.hexdigest()[:16]}"


class Measurements:
    """The evaluations that are done. With a command's folder, they outlast its process."""

    def __init__(self, out: Path | None = None) -> None:
        self._store = None if out is None else Store(out / "measurements")
        self._known: dict[Evaluation, Result] = {}
        self.versions: dict[str, str] = {}  # of the libraries that made them

    def find(self, evaluation: Evaluation) -> Result | None:
        if evaluation not in self._known and self._store is not None:
            job = self._store.folder / evaluation.name
            with suppress(OSError, ValueError, EOFError):  # one that is lost is measured again
                self.versions |= json.loads((job / "versions.json").read_bytes())
                totals = np.load(job / "totals.npy")
                self._known[evaluation] = _result(totals, **dict(evaluation.arguments))
        return self._known.get(evaluation)

    def add(
        self, evaluation: Evaluation, result: Result, versions: dict[str, str] | None = None
    ) -> Result:
        self._known[evaluation] = result
        self.versions |= versions or library_versions()
        if self._store is not None:
            np.save(totals := io.BytesIO(), result._totals)
            made = json.dumps(self.versions).encode()
            with suppress(OSError):  # the work goes on, and its last write reports a full disk
                self._store.save(
                    evaluation.name, {"totals.npy": totals.getvalue(), "versions.json": made}
                )
        return result

    def discard(self) -> None:
        if self._store is not None:
            for job in self._store.folder.glob("measurement-*"):
                shutil.rmtree(job)
            with suppress(OSError):
                self._store.folder.rmdir()


def _plain(value: Any) -> Any:
    if not isinstance(value, Scenario):
        return hook_name(value)
    recording = value.trajectories
    if value.driver_model is not None:
        return value.to_dict() | fingerprints([value], {})
    return value.to_dict() | ({} if recording is None else {"recording": recording.digest()})


def _result(totals: Any, episodes: int, seed: int, control: str, **options: Any) -> Result:
    simulator, _ = options.pop("simulator", "builtin"), options.pop("vehicles")
    setting = Setting.of(None, options.pop("env", None), options.pop("scenario", None), options)
    seeds, about = episode_seeds(seed, episodes), about_env(setting, simulator)
    return make_result(totals, setting.scenario, setting.filter, control, seeds, **about)
