"""Running a policy, wrapper or hook from a user's file, with the modules beside it importable."""

import importlib.machinery
import importlib.util
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from merge_env.checks import check_actions
from merge_env.errors import InputError, unknown_name
from merge_env.evaluation import TripSimulator
from merge_env.files.reading import file_error
from merge_env.hooks.names import find_hook
from merge_env.policy import Policy, as_function
from merge_env.policy.actors import Actor, Memory, make_actor
from merge_env.policy.driver import Wrapped
from merge_env.policy.interface import Interface
from merge_env.scenario import Scenario

USER_CODE = re.compile(r"(?P<file>.+\.py)(:(?P<name>[\w.]*))?", re.DOTALL)

_COMMON_NAMES = ("train", "agents")  # ours, and often the user's too
_OUR_FOLDER = Path(__file__).resolve().parent.parent


def load_user_policy(file: Path, name: str) -> Any:
    """The object called `name` in a file: a policy, or a class that builds one unaided."""
    project = _Project(file)
    with project.running():
        policy = project.find(name)
        policy = policy() if inspect.isclass(policy) else policy
    return policy if isinstance(policy, TripSimulator) else _UserPolicy(policy, project)


def with_user_wrapper(policy: Any, text: str) -> Wrapped:
    """The policy behind the function or wrapper class that `FILE.py[:NAME]` names."""
    if (code := USER_CODE.fullmatch(text)) is None:
        raise InputError(f"Expected wrapper=FILE.py:NAME, got {text!r}.")
    file, name = _locate("wrapper", code)
    project = _Project(file)
    with project.running():
        return Wrapped(policy, project.find(name), project.running)


def load_hook(kind: str, text: str | None) -> Any:
    """What the keyword `kind` takes for `NAME[:OPTION=VALUE,...]` or `FILE.py[:NAME]`."""
    if text is None or (kind, text) == ("observation", "full"):
        return text
    if (code := USER_CODE.fullmatch(text)) is None or kind == "action":
        find_hook(kind, text)
        return text
    file, name = _locate(kind, code)
    return FileHook(file, name, f"{code['file']}:{name}")


def _locate(kind: str, code: re.Match[str]) -> tuple[Path, str]:
    if not (file := Path(os.path.expanduser(code["file"]))).is_file():
        raise InputError(f"Cannot find the {kind} {code['file']!r}: there is no such file.")
    return file, code["name"] or kind


class FileHook:
    """A function in a user's file, or a class that builds one unaided. A pickle has its path."""

    def __init__(self, file: Path, name: str, hook_name: str) -> None:
        self.file, self._name, self.hook_name = file.absolute(), name, hook_name
        self._project = _Project(file)
        with self._project.running():
            found = self._project.find(name)
            self._function: Any = found() if inspect.isclass(found) else found
            if not callable(self._function):
                raise InputError(f"{name} must be a function, got {self._function!r:.60}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.file, self._name, self.hook_name)

    def __str__(self) -> str:
        return self.hook_name

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __call__(self, *arguments: Any) -> Any:
        with self._project.running():
            return self._function(*arguments)

    def space(self, scenario: Scenario) -> Any:
        with self._project.running():
            return self._function.space(scenario) if hasattr(self._function, "space") else None


class _Project:
    """The modules of a user's folder. They are in `sys.modules` only while that code runs.

    So the user's `train` and `agents` never meet ours, nor one folder's `utils` another's.
    """

    def __init__(self, file: Path) -> None:
        self._file, self._folder = file, file.resolve().parent
        self._name = file.stem if file.stem not in sys.modules else f"user_{file.stem}"
        self._modules: dict[str, ModuleType] = {}
        self._names = {self._name}
        if self._folder != _OUR_FOLDER:
            for entry in self._folder.iterdir():
                self._claim(entry)

    def _claim(self, entry: Path) -> None:
        name = entry.name.removesuffix(".py")
        if name in _COMMON_NAMES and entry.is_dir():
            if not any(entry.rglob("*.py")):
                return
            if not any(path.exists() for path in (entry / "__init__.py", entry.with_suffix(".py"))):
                # Python prefers any installed package to a folder without __init__.py.
                spec = importlib.machinery.ModuleSpec(name, None, is_package=True)
                spec.submodule_search_locations = [str(entry)]
                self._modules[name] = importlib.util.module_from_spec(spec)
        if name in _COMMON_NAMES or (name not in sys.modules and _is_code(entry)):
            self._names.add(name)

    def find(self, name: str) -> Any:
        """Run the file, and look up a name, which may have dots."""
        spec: Any = importlib.util.spec_from_file_location(self._name, self._file.resolve())
        found = sys.modules[self._name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(found)
        for part in name.split("."):
            if not hasattr(found, part):
                known = [known for known in dir(found) if not known.startswith("_")]
                raise unknown_name("name", part, known)
            found = getattr(found, part)
        return found

    @contextmanager
    def running(self) -> Iterator[None]:
        hidden = self._swap(self._modules)
        sys.path.insert(0, str(self._folder))
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self._one_line(error) from error
        finally:
            sys.path.remove(str(self._folder))
            self._modules = self._swap(hidden)

    def _swap(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        loaded = self._names & sys.modules.keys()
        packages = tuple(f"{name}." for name in loaded)
        if packages:
            loaded |= {name for name in list(sys.modules) if name.startswith(packages)}
        taken = {name: sys.modules.pop(name) for name in loaded}
        sys.modules.update(modules)
        return taken

    def _one_line(self, error: BaseException) -> InputError:
        """The error, at the last line of the user's own code that it passed through."""
        if isinstance(error, SyntaxError) and error.filename:
            return file_error(error.filename, f"SyntaxError: {error.msg}", error.lineno)
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SystemExit):
            cause = 'the code exits. Put its script part under `if __name__ == "__main__":`.'
        for frame in reversed(traceback.extract_tb(error.__traceback__)):
            path = Path(frame.filename)
            if path.is_relative_to(self._folder):
                inside = path.relative_to(self._folder)
                if inside.parts[0].removesuffix(".py") in {*self._names, self._file.stem}:
                    return file_error(self._file.parent / inside, cause, frame.lineno)
        return file_error(self._file, cause)


def _is_code(entry: Path) -> bool:
    return entry.suffix == ".py" or (entry.is_dir() and any(entry.glob("*.py")))


class _UserPolicy(Policy):
    def __init__(self, policy: Any, project: _Project) -> None:
        super().__init__()
        self._policy, self._project = policy, project
        self._act: Any = None

    def for_scenario(self, scenario: Scenario) -> Self:
        adapted = super().for_scenario(scenario)
        adapted._act = None
        return adapted

    def without_filter(self) -> Self:
        if not isinstance(self._policy, Policy):
            return self
        with self._project.running():
            return type(self)(self._policy.without_filter(), self._project)

    def choose_hooks(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return self._policy.choose_hooks(given) if isinstance(self._policy, Policy) else dict(given)

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        with self._project.running():
            self._act = self._act or as_function(self._policy, self.scenario)
            return check_actions(
                self._act(observations), len(observations), self.scenario.action_size
            )

    def make_actor(self, interface: Interface) -> Actor:
        with self._project.running():
            actor = make_actor(self._policy, interface)

        def act(observations: Any, memories: Sequence[Memory]) -> Any:
            with self._project.running():
                actions = actor.act(observations, memories)
                if interface.wrapped or not interface.action_space.shape:
                    return actions
                checked = check_actions(actions, len(observations), *interface.action_space.shape)
                # Stored benchmarks were measured with float32. Indices stay whole, to be noticed.
                floats = np.asarray(actions).dtype.kind == "f"
                return checked.astype(np.float32) if floats else actions

        return Actor(act, actor.remembers)
