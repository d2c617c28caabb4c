"""The manual's examples run: each page's Python and commands, in order, in an empty folder."""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
import typer

from train.cli import app, main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
COMMANDS = typer.main.get_command(app).commands

# An example runs with these in place of its own sizes.
QUICK_TRAINING = "--steps 1000 --tune num_envs=8 --tune validation_episodes=2"
SMALL = {
    "train": QUICK_TRAINING,
    "benchmark": "--episodes 2 --no-report",
    "sweep": f"{QUICK_TRAINING} --episodes 2 --seed 0 --workers 1",
    "render": "--fps 1 --speed 10",
    "traffic": "--episodes 2 --vehicles 20 --hours 0",
}
SMALL_ALGORITHM = "--decisions 256 --envs 8 --validations 1 --validation-episodes 2"
SIZE_IN_PYTHON = re.compile(r"(\.learn\(|episodes=)[\d_]{3,}")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def commands_in(code):
    lines = re.findall(r"^\$ merge-env (.+)$", code.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def shrunk(words):
    if {"--rerun", "--help"} & set(words):
        return words
    small = SMALL[words[0]].split()
    if words[0] == "render" and not any(word.endswith((".mp4", ".gif")) for word in words):
        return words
    replaced = {flag for flag in small if flag.startswith("--")} - {"--tune"}
    kept = [w for before, w in zip(["", *words], words, strict=False) if not {before, w} & replaced]
    return [*kept, *small]


def needs_more_than_a_folder(words):
    """A screen, a cluster or a long time. Those commands have tests of their own."""
    in_window = words[0] == "render" and not {"--out", "--record", "--csv"} & set(words)
    return in_window or bool({"demo", "keyboard", "--scheduler", "--baselines"} & set(words))


def run_python(code, title, namespace):
    """A block with a title is a file of its own, which gets nothing from the other blocks."""
    if title:
        namespace = {"__name__": "__main__"}
    exec(compile(SIZE_IN_PYTHON.sub(r"\g<1>2", code), title or "example", "exec"), namespace)


def run_copied_algorithm(code, monkeypatch):
    for source, copy in re.findall(r"^\$ cp (\S+) (\S+)$", code, re.MULTILINE):
        shutil.copy(source, copy)
        [arguments] = re.findall(rf"^\$ python {copy} (.+)$", code, re.MULTILINE)
        monkeypatch.setattr(sys, "argv", [copy, *f"{arguments} {SMALL_ALGORITHM}".split()])
        runpy.run_path(copy, run_name="__main__")


# tests/interop runs libraries.md, which needs the extra `interop`, and the notebook is the first
# tutorial. The commands of results/ and the open problems are measurements, which take hours.
EXAMPLES = [
    page
    for page in PAGES
    if re.search(r"^(```python|\$ merge-env)", page.read_text("utf-8"), re.MULTILINE)
    and page.name not in ("libraries.md", "first-episode.md", "open-problems.md")
    and page.parent.name != "results"
]


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES, ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: sys.modules.pop("mine", None))  # several pages have a mine.py
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    namespace = {"__name__": "example"}
    for language, title, code in FENCE.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        if language == "python":
            run_python(code, title, namespace)
        run_copied_algorithm(code, monkeypatch)
        for words in commands_in(code):
            if not needs_more_than_a_folder(words):
                assert main(shrunk(words)) == 0, words


def test_every_command_parses_and_each_has_an_example():
    lines = [words for page in PAGES for words in commands_in(page.read_text("utf-8"))]
    for name, *words in lines:
        if not name.startswith("-") and "--help" not in words:
            COMMANDS[name].make_context(name, words).close()
    assert {words[0] for words in lines} >= set(COMMANDS)


@pytest.mark.slow
def test_the_notebook_is_the_first_tutorial_and_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    tool = runpy.run_path(str(ROOT / "docs" / "tools" / "notebook.py"))
    stored = nbformat.read(tool["PAGE"].with_suffix(".ipynb"), as_version=4)
    assert stored.cells == tool["notebook"]().cells, "Run python docs/tools/notebook.py."
    nbclient.execute(stored, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in stored.cells for output in cell.get("outputs", ())]
    assert "<video" in str(outputs)
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    blocks = FENCE.findall(tool["PAGE"].read_text("utf-8"))
    assert printed == "".join(code for language, _, code in blocks if language == "text")
