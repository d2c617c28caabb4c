"""Digests of the user's files behind a result, so that a change in one is seen and named."""

import ast
import hashlib
import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from merge_env.files.reading import note_inputs
from merge_env.scenario import Scenario
from train.user_code import FileHook

Fingerprints = dict[str, str]  # by the words with which a message names each


def with_imports(files: Iterable[Path]) -> list[Path]:
    """The files, and the modules and packages beside them that they import. It runs no code."""
    found = {file: file.resolve().parent for file in files if file.is_file()}
    unread = list(found)
    while unread:
        file = unread.pop()
        for name in _imported(file) if file.suffix == ".py" else ():
            named = found[file] / name.partition(".")[0]
            for module in (named.with_suffix(".py"), *sorted(named.glob("**/*.py"))):
                if module.is_file() and module not in found:
                    found[module] = found[file]
                    unread.append(module)
    return list(found)


def _imported(file: Path) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # running it will name the fault
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module


def fingerprints(
    scenarios: Sequence[Scenario], owners: Mapping[str, Iterable[Any]]
) -> Fingerprints:
    """Of the scenarios' recordings and driver models, and of each owner's files or hooks."""
    digests: dict[str, Any] = {}

    def add(name: str, content: bytes) -> None:
        digests.setdefault(name, hashlib.sha256()).update(content)

    for recording in dict.fromkeys(filter(None, (one.trajectories for one in scenarios))):
        note_inputs(*recording.files())
        add(f"the recording {Path(recording.file).name}", recording.digest().encode())
    drivers = {"the driver_model": dict.fromkeys(one.driver_model for one in scenarios)}
    for owner, parts in {**owners, **drivers}.items():
        for part in (part.file if isinstance(part, FileHook) else part for part in parts):
            for file in with_imports([part]) if isinstance(part, Path) else ():
                add(f"the file {file.name} of {owner}", file.read_bytes())
            if inspect.isfunction(part) and part.__name__ != "<lambda>":  # that shares its line
                with suppress(OSError):  # one typed at a prompt has no source
                    add(f"the code of {owner}", inspect.getsource(part).encode())
    return {name: digest.hexdigest()[:16] for name, digest in digests.items()}


def changed_inputs(stored: Fingerprints, now: Fingerprints) -> str:
    """What has changed, in words, or else nothing. Earlier releases stored no fingerprints."""
    names = [name for name, digest in stored.items() if now.get(name, digest) != digest]
    return " and ".join(f"{name} has changed" for name in names)
