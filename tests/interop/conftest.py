import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "libraries.md"


@pytest.fixture
def section(tmp_path, monkeypatch):
    """Run the manual's code under a heading of "With your library", and return its variables."""
    monkeypatch.chdir(tmp_path)

    def run(heading):
        start, *parts = PAGE.read_text(encoding="utf-8").split("\n## ")
        [text] = [part for part in parts if part.startswith(f"{heading}\n")]
        variables = {"__name__": "example"}
        for code in re.findall(r"^```python\n(.*?)^```$", start + text, re.MULTILINE | re.DOTALL):
            exec(compile(code, PAGE.name, "exec"), variables)
        return variables

    return run


@pytest.fixture
def watch():
    """From a torch module to a function that says whether it has learned: changed, and finite."""

    def start(module):
        before = [weights.detach().clone() for weights in module.parameters()]

        def has_learned():
            pairs = list(zip(before, module.parameters(), strict=True))
            finite = all(now.isfinite().all() for _, now in pairs)
            return finite and any((then != now).any() for then, now in pairs)

        return has_learned

    return start
