"""From what a user types to name a policy or a filter, to the policy or the filter."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import agents
from merge_env.errors import InputError, check_names, unknown_name
from merge_env.evaluation import simulates_trips
from merge_env.hooks.names import find_hook
from merge_env.policy.driver import with_hooks
from merge_env.policy.loading import RUN_POLICY, load_policy, policy_path
from merge_env.policy.setting import own_filter
from merge_env.scenario import MODES, Scenario
from merge_env.scenario.assignments import parse_assignments, parse_options
from train.terminal import printable
from train.user_code import USER_CODE, load_hook, load_user_policy, with_user_wrapper

_HOOKS = ("observation", "action")
_ADAPTERS = ("wrapper", "normalize", *_HOOKS)
_ADAPTER = re.compile(rf"([:,])({'|'.join(_ADAPTERS)})=")


@dataclass(frozen=True)
class PolicySpec:
    """A policy's label, and its source: `NAME[:OPTION=VALUE,...]`, `FILE.py[:NAME]` or a path.

    `:wrapper=FILE.py[:NAME]`, `:normalize=FILE`, `:observation=HOOK` and `:action=meta` may follow,
    with commas between them. After a hook's own colon, an option that the hook takes is its own.
    """

    label: str
    source: str

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        """Read `[LABEL=]SOURCE`. Both may hold "=", so the longest source that exists wins."""
        starts = [0, *(sign.end() for sign in re.finditer("=", _split(text)[0]))]
        if (option := re.search(r"\.(?:zip|npz|py)(?::[\w.]+)?:(\w+)=", text)) is not None:
            check_names("option of a policy's file", [option[1]], _ADAPTERS)
        start = next((start for start in starts if _exists(text[start:])), None)
        if start is None:
            raise _not_found(_split(text)[0])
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
        return _file(_split(self.source)[0])

    @property
    def files(self) -> list[Path]:
        """Those that `load` opens, but for what their code imports."""
        source, adapters = _split(self.source)
        paths = filter(None, map(_file, (source, *_with_files(adapters).values())))
        return [path / RUN_POLICY if path.is_dir() else path for path in paths]

    @property
    def name(self) -> str | None:
        """Which built-in agent it is, if any."""
        return self.source.partition(":")[0] if self.file is None else None

    def seen_from(self, folder: Path) -> "PolicySpec":
        """The spec as it was meant when typed in another folder, if its files are still there."""
        if os.path.abspath(folder) == os.getcwd():
            return self
        source, adapters = _split(self.source)
        adapters |= {name: _moved(path, folder) for name, path in _with_files(adapters).items()}
        names = sorted(adapters, key=_HOOKS.__contains__)  # hooks last, so that they take no option
        options = ",".join(f"{name}={adapters[name]}" for name in names)
        return PolicySpec(self.label, _moved(source, folder) + (options and f":{options}"))

    def load(self, scenario: Scenario) -> Any:
        source, adapters = _split(self.source)
        policy = _load(source, scenario, adapters.get("normalize"))
        if simulates_trips(policy):
            for name in adapters:
                raise InputError(
                    f"{source} simulates whole trips by itself, so it takes no {name}."
                )
        if "wrapper" in adapters:
            policy = with_user_wrapper(policy, adapters["wrapper"])
        return with_hooks(policy, **{kind: load_hook(kind, adapters.get(kind)) for kind in _HOOKS})


def _with_files(adapters: dict[str, str]) -> dict[str, str]:
    """All but the built-in hooks."""
    return {n: text for n, text in adapters.items() if n not in _HOOKS or USER_CODE.fullmatch(text)}


def _split(source: str) -> tuple[str, dict[str, str]]:
    """What names the policy itself, and the values of the options that follow it."""
    policy, *rest = _ADAPTER.split(source)
    pairs: list[tuple[str, str]] = []
    for sign, name, value in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        if pairs and _is_built_in(pairs[-1][0], longer := f"{pairs[-1][1]}{sign}{name}={value}"):
            pairs[-1] = pairs[-1][0], longer
        else:
            pairs.append((name, value))
    if len(adapters := dict(pairs)) != len(pairs):
        raise InputError(f"An option is given twice in {source!r}.")
    return policy, adapters


def _is_built_in(kind: str, text: str) -> bool:
    with suppress(InputError):
        return kind in _HOOKS and find_hook(kind, text) is not None
    return False


def _load(source: str, scenario: Scenario, normalize: str | None) -> Any:
    file, code = _file(source), USER_CODE.fullmatch(source)
    if normalize is not None and (file is None or code):
        raise InputError(
            "normalize is for a Stable-Baselines3 zip. In your own code, open the zip with "
            "merge_env.load_policy(path, normalize=...)."
        )
    if file is None:
        name, _, options = source.partition(":")
        return agents.make(name, scenario, **parse_options(options))
    if not file.exists():
        raise _no_file(source)
    if code:
        return load_user_policy(file, code["name"] or "policy")
    return load_policy(file, False if str(normalize).lower() == "false" else normalize)


def _moved(source: str, folder: Path) -> str:
    if _file(source) is None:
        return source
    moved = os.path.join(os.path.abspath(folder), os.path.expanduser(source))
    return moved if _exists(moved) else source


def _file(source: str) -> Path | None:
    if source.partition(":")[0] in agents.names():
        return None
    code = USER_CODE.fullmatch(source)
    return Path(os.path.expanduser(code["file"])) if code else policy_path(source)


def _exists(source: str) -> bool:
    source, _ = _split(source)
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


def is_hook(name: str | None) -> bool:
    """A filter is one of our modes, None, or a hook such as "rss" or "mine.py:function"."""
    return name is not None and name not in MODES


def seen_from(folder: Path, hook: str) -> str:
    """A hook as it was meant when typed in another folder."""
    return PolicySpec("", hook).seen_from(folder).source if USER_CODE.fullmatch(hook) else hook


def hook_files(hooks: Iterable[str | None]) -> list[Path]:
    found = (USER_CODE.fullmatch(hook or "") for hook in hooks)
    return [Path(code["file"]).expanduser() for code in found if code]


def trained_behind(spec: PolicySpec, scenario: Scenario) -> str:
    """The hook that a run folder names, or else our filter. A user's code must be named again."""
    stored = bool(spec.files) and spec.files[0].suffix == ".npz"
    hook: Any = own_filter(spec.load(scenario), {}).get("safety_filter") if stored else None
    if callable(hook):
        hook()  # refuses, with the remedy
    return hook or "guaranteed"


def choose_env(
    env: str | None, specs: Iterable[PolicySpec], assignments: Iterable[str] | None
) -> tuple[str | None, list[str]]:
    """--env and --set, or else what a stored policy brings; of two, the one with the filter."""
    given = list(assignments or ())
    stored: list[Any] = []
    for spec in specs if env is None else ():
        if spec.name and agents.is_trained(spec.name):
            stored.append(agents.make(spec.name))
        elif spec.file and spec.files[0].suffix == ".npz":
            stored.append(load_policy(spec.file))
    if not (stored := [policy for policy in stored if policy.env]):
        return env, given
    first, changed = max(stored, key=lambda policy: policy.env), parse_assignments(given)
    return first.env, given + [f"{k}={x}" for k, x in first.env_options.items() if k not in changed]


def observing(spec: PolicySpec, observation: str | None) -> PolicySpec:
    """A user's policy with that observation. A built-in agent keeps its own."""
    if observation is None or spec.file is None:
        return spec
    sign = "," if "=" in spec.source.partition(spec.file.name)[2] else ":"
    return PolicySpec(spec.label, f"{spec.source}{sign}observation={observation}")


def parse_policies(texts: Iterable[str] | None, observation: str | None) -> list[PolicySpec]:
    specs = [observing(PolicySpec.parse(text), observation) for text in texts or ()]
    if observation is not None and not any(spec.file for spec in specs):
        raise InputError("--observation is for a policy of your own. Built-in agents keep theirs.")
    return specs


def check_labels(given: Iterable[PolicySpec]) -> tuple[PolicySpec, ...]:
    """Each policy once, under a label of its own."""
    specs = tuple(dict.fromkeys(given))
    label, count = Counter(spec.label for spec in specs).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two policies are labelled {label!r}. Rename one with LABEL=POLICY.")
    return specs
