import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest

import merge_env.sim.compiler
from merge_env.sim.compiler import cache, entry_point, linking, versions
from merge_env.sim.world import compile_world

CALLER = """
from toy.below.callee import answer
from toy.compiler import entry_point

@entry_point
def ask(params):
    return answer()
"""
CALLEE = """
from toy.compiler import kernel

@kernel
def answer():
    return {}
"""
ASK = """
import numpy
from toy.caller import ask

print(ask(numpy.zeros(1)), *(sum(d.stats.cache_hits.values()) for d in ask.compiled.values()))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


def toy_package(folder, answer):
    package = folder / "toy"
    (package / "below").mkdir(parents=True)
    (package / "compiler").mkdir()
    for file in Path(merge_env.sim.compiler.__file__).parent.glob("*.py"):
        text = file.read_text("utf-8").replace("merge_env.sim", "toy")
        (package / "compiler" / file.name).write_text(text, "utf-8")
    (package / "caller.py").write_text(CALLER)
    (package / "below/callee.py").write_text(CALLEE.format(answer))
    return package


def start(folder, before="", **variables):
    env = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    command = [sys.executable, "-B", "-c", before + ASK]
    return subprocess.Popen(command, cwd=folder, env=env, text=True, stdout=subprocess.PIPE)


def ask(*arguments, **named):
    return start(*arguments, **named).communicate()[0].split()


def test_the_cache_is_used_until_a_callee_in_another_folder_changes(tmp_path):
    package = toy_package(tmp_path, 1)
    assert ask(tmp_path) == ["1", "0"]
    assert ask(tmp_path) == ["1", "1"]
    (package / "below/callee.py").write_text(CALLEE.format(2))
    assert ask(tmp_path) == ["2", "0"]


def test_a_change_to_a_callee_outside_the_core_is_seen_too(tmp_path):
    package = toy_package(tmp_path, 0)
    (package / "caller.py").write_text(CALLER.replace("toy.below.callee", "outside"))
    for answer in (1, 2):
        (tmp_path / "outside.py").write_text(CALLEE.format(answer))
        assert ask(tmp_path) == [str(answer), "0"]


@pytest.mark.parametrize(("scenario", "road"), [("default", "queue"), ("onramp", "freeway")])
def test_an_edit_to_one_road_leaves_the_others_code_alone(scenario, road):
    dtype = compile_world(merge_env.make_scenario(scenario)).params.dtype
    behind = cache.modules_behind("merge_env.sim.calls.ego", dtype)
    assert {name.split(".")[3] for name in behind if name.count(".") > 3} == {road}
    parts = ("step", "filter.guard", "vehicle.imperfect", f"roads.{road}.gaps", "compiler.linking")
    assert {f"merge_env.sim.{name}" for name in parts} <= set(behind)


def test_the_core_has_no_form_of_import_that_the_digest_cannot_follow():
    files = Path(merge_env.sim.__file__).parent.rglob("*.py")
    short = re.compile(r"^ *(from \.|from merge_env import|import merge_env)", re.MULTILINE)
    assert [file for file in files if short.search(file.read_text("utf-8"))] == []


def test_of_processes_that_start_together_one_compiles(tmp_path):
    pytest.importorskip("fcntl")
    toy_package(tmp_path, 6)
    answers = [process.communicate()[0].split() for process in [start(tmp_path), start(tmp_path)]]
    assert sorted(answers) == [["6", "0"], ["6", "1"]]


def test_a_numba_that_breaks_the_compiler_is_named_with_those_that_work(monkeypatch):
    @entry_point
    def broken(params):
        return 0

    monkeypatch.setattr(versions, "NEWEST", tuple(numba.version_info.short))
    monkeypatch.setattr(linking._Whole, "finalize", lambda self: self.gone_in_this_version)
    with pytest.raises(AttributeError):
        broken(np.zeros(1))
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=(9, 0)))
    with pytest.raises(RuntimeError, match=r"Numba 0\.61 to 0\.\d+ are known to work"):
        broken(np.zeros(1))


def test_pip_installs_only_a_numba_that_is_known_to_work():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    (major, minor), oldest = versions.NEWEST, "{}.{}".format(*versions.OLDEST)
    assert f"numba>={oldest},<{major}.{minor + 1}" in project["project"]["dependencies"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    blocked = Path(toy_package(tmp_path, 3), "__pycache__")
    blocked.touch()  # a file in the folder's place stops root too
    assert ask(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["3", "0"]


def test_neither_a_full_disk_nor_a_damaged_cache_stops_a_kernel(tmp_path):
    pytest.importorskip("resource")
    package = toy_package(tmp_path, 4)
    assert ask(tmp_path, before=FULL_DISK) == ["4", "0"]
    ask(tmp_path)
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = package.rglob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        assert ask(tmp_path) == ["4", "0"]


def test_a_long_compilation_says_that_it_is_at_work(tmp_path, capfd):
    toy_package(tmp_path, 5)
    ask(tmp_path, before="import toy.compiler; toy.compiler.cache._QUIET_TIME = 0")
    assert capfd.readouterr().err.count("is compiling") == 1
