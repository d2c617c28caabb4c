"""Scenario files."""

import os
import tomllib
from typing import Any


def read_scenario_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `Scenario` fields that a TOML file sets."""
    with open(path, "rb") as file:
        return tomllib.load(file)
