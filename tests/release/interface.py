"""Reading the public interface: names, signatures and flags."""

import contextlib
import dataclasses
import inspect
import io
import pkgutil
import re

from train.cli import main


def parameters(target):
    """Each parameter's name, kind and default, or None for what cannot be called."""
    if inspect.isclass(target):
        target = target.__init__
    if not inspect.isfunction(target) and not inspect.ismethod(target):
        return None
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(target).parameters.values()
    ]


def members(target):
    if not inspect.isclass(target):
        return []
    fields = dataclasses.fields(target) if dataclasses.is_dataclass(target) else ()
    return sorted({*dir(target), *(field.name for field in fields)})


def resolve(path):
    """The object at `module:name.member`. A dataclass's field gives None."""
    owner, _, name = path.rpartition(".")
    if ":" in owner and name in members(parent := pkgutil.resolve_name(owner)):
        return getattr(parent, name, None)
    return pkgutil.resolve_name(path)


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main([*command.split(), "--help"]) == 0
    rows = re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.MULTILINE)
    return sorted({flag for row in rows for flag in re.findall(r"(?<!\w)--?[a-z][a-z-]*", row)})
