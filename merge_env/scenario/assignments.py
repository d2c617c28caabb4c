"""Settings as text: `NAME=VALUE`, in a command or after the name of a hook or an agent."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from merge_env.errors import InputError

_WORDS = {"none": None, "true": True, "false": False}


def hook_name(hook: Any) -> str:
    """Its label in tables and stored files. That of a user's code is never a built-in name."""
    if isinstance(hook, str):
        return hook
    if isinstance(hook, Mapping):
        return "weights:" + ",".join(f"{name}={value}" for name, value in sorted(hook.items()))
    return getattr(hook, "hook_name", "") or f"{getattr(hook, '__name__', type(hook).__name__)}()"


def parse_options(text: str) -> dict[str, Any]:
    """Assignments with commas between, as in `sigma=6,16,clf_weight=2`."""
    return parse_assignments(filter(None, re.split(r",(?=\s*[\w-]+\s*=)", text)))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """A value is a number, numbers such as `15,20`, `none`, `true`, `false`, or else text."""
    values = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise InputError(f"Expected NAME=VALUE, got {assignment!r}.")
        name = name.replace("-", "_")
        if name in values:
            raise InputError(f"{name} is set twice.")
        values[name] = _value(text)
    return values


def _value(text: str) -> Any:
    with suppress(ValueError):
        numbers = [_number(part) for part in text.strip("[]()").split(",")]
        return numbers if len(numbers) > 1 else numbers[0]
    return _WORDS.get(text.lower(), text.strip("\"'"))


def _number(text: str) -> float:
    try:
        return int(text)
    except ValueError:
        return float(text)
