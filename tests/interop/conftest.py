import dataclasses
import re
from pathlib import Path

import gymnasium as gym
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "libraries.md"


@pytest.fixture(params=[None, "v0", "v1"], ids=["queue", "freeway", "held"])
def freeway(request, monkeypatch):
    """A test that takes this also runs with its `section` on each version of the freeway."""
    if request.param:
        spec = gym.spec(f"SafeFreewayMerge-{request.param}")
        short = dataclasses.replace(spec, id="Short-v0", kwargs=spec.kwargs | {"max_time": 12})
        monkeypatch.setitem(gym.registry, short.id, short)
    return request.param


@pytest.fixture
def short_fleet(freeway):
    """The keywords of a PettingZoo env with quick episodes of three agents' trips."""
    road = {"scenario": "freeway", "human_share": 0, "max_time": 4} if freeway else {"length": 120}
    held = {"env": "SafeFreewayMerge-v1", "decision_time": 1} if freeway == "v1" else {}
    return {"slots": 2, "vehicles": 3, "dt": 0.5} | road | held


@pytest.fixture
def section(request, tmp_path, monkeypatch):
    """Run the manual's code under a heading of "With your library", and return its variables."""
    monkeypatch.chdir(tmp_path)

    def run(heading):
        start, *parts = PAGE.read_text(encoding="utf-8").split("\n## ")
        [text] = [part for part in parts if part.startswith(f"{heading}\n")]
        if "freeway" in request.fixturenames and (version := request.getfixturevalue("freeway")):
            text = text.replace("SafeMerge-v1", "Short-v0").replace(', scenario="heavy"', "")
            road = f'"freeway_mixed", env="SafeFreewayMerge-{version}", max_time=12, '
            text = text.replace("parallel_env(", f"parallel_env({road}")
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
