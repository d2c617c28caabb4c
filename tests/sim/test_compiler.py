import os
import shutil
import subprocess
import sys
from pathlib import Path

import merge_env.sim.compiler

CALLER = """
from toy.callee import answer
from toy.compiler import entry_point

@entry_point
def ask():
    return answer()
"""
CALLEE = """
from toy.compiler import kernel

@kernel
def answer():
    return {}
"""
ASK = "from toy.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"


def toy_package(folder, answer):
    package = folder / "toy"
    package.mkdir()
    shutil.copy(merge_env.sim.compiler.__file__, package)
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(answer))
    return package


def ask(folder, **variables):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", ASK]
    return subprocess.check_output(command, cwd=folder, env=env, text=True).split()


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    package = toy_package(tmp_path, 1)
    assert ask(tmp_path) == ["1", "0"]
    assert ask(tmp_path) == ["1", "1"]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert ask(tmp_path) == ["2", "0"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    blocked = Path(toy_package(tmp_path, 3), "__pycache__")
    blocked.touch()  # a file in the folder's place stops root too
    assert ask(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["3", "0"]
