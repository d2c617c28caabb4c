"""The hooks that are known by name. A name never opens a user's file."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from merge_env.errors import InputError, check_names
from merge_env.scenario.assignments import parse_options

# Each is a class that takes keyword options.
BUILT_IN: dict[str, dict[str, str]] = {
    "safety_filter": {
        "rss": "merge_env.hooks.filters:RSS",
        "predictive": "merge_env.hooks.filters:Predictive",
    },
    "observation": {
        "compact": "merge_env.hooks.observations:Compact",
        "kinematics": "merge_env.hooks.observations:Kinematics",
        "grid": "merge_env.hooks.observations:Grid",
        "image": "merge_env.hooks.observations:Image",
    },
    "reward": {"weights": "merge_env.hooks.weights:Weights"},
    "cost": {},
    "driver_model": {},
    "action": {"meta": "merge_env.hooks.meta:MetaActions"},
}


def find_hook(kind: str, given: Any) -> Callable[..., Any]:
    """The function for a keyword's value: itself, or what a class or `NAME:OPTION=VALUE` builds."""
    if isinstance(given, Mapping) and kind == "reward":
        return _build(kind, "weights", given)
    if isinstance(given, str):
        name, _, text = given.partition(":")
        if name.endswith(".py"):
            raise InputError(f"In Python, {kind} takes the function itself, not {given!r}.")
        if BUILT_IN[kind]:
            return _build(kind, name, parse_options(text))
    if not callable(given) or kind == "action":
        names = [f"a name ({', '.join(BUILT_IN[kind])})"] * bool(BUILT_IN[kind])
        wanted = " or ".join(["a function"] * (kind != "action") + names)
        raise InputError(f"{kind} must be {wanted}, got {given!r:.80}.")
    hook: Any = given() if inspect.isclass(given) else given
    return hook


def stored_hook(kind: str, name: str) -> Any:
    """What a name in a stored file stands for. A user's code stays unopened, and refuses to run."""
    return name if name.partition(":")[0] in (*BUILT_IN[kind], "full") else NotGiven(kind, name)


class NotGiven:
    """A user's hook that a stored file names."""

    def __init__(self, kind: str, name: str) -> None:
        self._kind, self.hook_name = kind, name

    def __call__(self, *_: Any) -> NoReturn:
        flag = "--" + self._kind.replace("_", "-")
        typed = "FILE.py:NAME" if self.hook_name.endswith("()") else self.hook_name
        raise InputError(
            f"It was trained with the {self._kind} {self.hook_name}, and code runs only if you "
            f"name it. Give {flag} {typed} in a command, or {self._kind}= in Python."
        )


def _build(kind: str, name: str, options: Mapping[str, Any]) -> Callable[..., Any]:
    check_names(kind, [name], BUILT_IN[kind])
    build = pkgutil.resolve_name(BUILT_IN[kind][name])
    check_names(f"option of {name}", options, inspect.signature(build).parameters)
    return build(**options)
