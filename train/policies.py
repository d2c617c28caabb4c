"""From what a user types to name a policy, to the policy."""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import agents
from merge_env.errors import InputError, unknown_name
from merge_env.policy.loading import load_policy
from merge_env.scenario import Scenario
from train.assignments import parse_assignments
from train.terminal import printable
from train.user_code import load_user_policy

_USER_CODE = re.compile(r"(?P<file>.+\.py)(:(?P<name>[\w.]*))?", re.DOTALL)


@dataclass(frozen=True)
class PolicySpec:
    """A policy's label, and its source: `NAME[:OPTION=VALUE,...]`, `FILE.py[:NAME]` or a path."""

    label: str
    source: str

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        """Read `[LABEL=]SOURCE`. Both may hold "=", so the longest source that exists wins."""
        starts = [0, *(sign.end() for sign in re.finditer("=", text))]
        start = next((start for start in starts if _exists(text[start:])), None)
        if start is None:
            raise _not_found(text)
        label, source = text[: max(start - 1, 0)].strip(), text[start:]
        if source in agents.names() and os.path.isdir(source):
            warnings.warn(
                f"{source} means the built-in agent. For your folder, write ./{source}.",
                stacklevel=2,
            )
        return cls(printable(label or source.rstrip("/\\") or source), source)

    @property
    def file(self) -> Path | None:
        """The file or folder that holds the policy, unless it is built in."""
        return _file(self.source)

    @property
    def name(self) -> str | None:
        """Which built-in agent it is, if any."""
        return self.source.partition(":")[0] if self.file is None else None

    def seen_from(self, folder: Path) -> "PolicySpec":
        """The spec as it was meant when typed in another folder, if its file is still there."""
        if self.file is None or os.path.abspath(folder) == os.getcwd():
            return self
        source = os.path.join(os.path.abspath(folder), os.path.expanduser(self.source))
        return PolicySpec(self.label, source) if _exists(source) else self

    def load(self, scenario: Scenario) -> Any:
        if self.file is None:
            name, _, options = self.source.partition(":")
            assignments = re.split(r",(?=\s*[\w-]+=)", options) if options else []
            return agents.make(name, scenario, **parse_assignments(assignments))
        if not self.file.exists():
            raise _no_file(self.source)
        if code := _USER_CODE.fullmatch(self.source):
            return load_user_policy(self.file, code["name"] or "policy")
        return load_policy(self.file)


def _file(source: str) -> Path | None:
    if source.partition(":")[0] in agents.names():
        return None
    code = _USER_CODE.fullmatch(source)
    return Path(os.path.expanduser(code["file"] if code else source))


def _exists(source: str) -> bool:
    file = _file(source)
    return bool(source) and (file is None or os.path.exists(file))


def _not_found(text: str) -> InputError:
    if "," in text and all(map(_exists, text.split(","))):
        return InputError(f"Put spaces between the policies in {text!r}, not commas.")
    # A single letter before the colon is a Windows drive.
    if word := re.fullmatch(r"(?:[^:]*=)?(?![A-Za-z]:)([\w-]*)(:.*)?", text):
        return unknown_name("agent", word[1], agents.names())
    return _no_file(text)


def _no_file(text: str) -> InputError:
    return InputError(f"Cannot find the policy {text!r}: there is no such file or folder.")
