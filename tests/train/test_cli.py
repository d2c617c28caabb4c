import importlib.metadata
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import typer

from merge_env.errors import InputError, MissingExtraError
from train import cli
from train.commands.options import JsonOption, OutOption
from train.terminal import print_json


@pytest.fixture
def run_command(monkeypatch, capfd):
    """Runs a function as the only command. Gives the status, stdout and stderr."""

    def run(command, *arguments):
        monkeypatch.setattr(cli, "app", typer.Typer())
        cli.app.command()(command)
        return cli.main(arguments or ["--"]), *capfd.readouterr()

    return run


def test_help_lists_every_command_and_loads_no_heavy_library():
    code = "import sys; from train.cli import main; main(['--help']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    words = set(done.stdout.split())
    assert {"benchmark", "demo", "render", "reproduce", "sweep", "train"} <= words
    assert not {"torch", "cvxpy", "sympy", "pygame", "matplotlib", "numba"} & words


@pytest.mark.parametrize("arguments", [[], ["-h"], ["train", "-h"]])
def test_no_arguments_or_h_show_the_help(capsys, arguments):
    assert cli.main(arguments) == 0
    assert "Usage: merge-env" in capsys.readouterr().out


def test_the_version_is_the_installed_one(capsys):
    assert cli.main(["--version"]) == 0
    assert capsys.readouterr().out == f"merge-env {importlib.metadata.version('merge-env')}\n"


def test_a_tilde_that_the_shell_left_is_the_home_folder(run_command):
    def command(out: OutOption = None):
        print(out)

    assert run_command(command, "--out=~/runs")[1] == f"{Path.home() / 'runs'}\n"


@pytest.mark.parametrize("kind", [InputError, MissingExtraError, PermissionError])
def test_bad_input_is_one_line_without_control_codes(run_command, kind):
    def command():
        raise kind("first\n  second \x1b[2J")

    assert run_command(command) == (1, "", "Error: first second \\x1b[2J\n")


def test_a_bug_keeps_its_traceback(run_command):
    def command():
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run_command(command)


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [(["benchmrk"], "benchmark"), (["benchmark", "--episods", "3"], "--episodes")],
)
def test_a_misspelt_command_or_flag_names_the_nearest(capsys, arguments, hint):
    assert cli.main(arguments) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert hint in line


def test_ctrl_c_is_one_line_and_the_shells_status(run_command):
    def command():
        raise KeyboardInterrupt

    assert run_command(command) == (130, "", "Interrupted.\n")


@pytest.mark.filterwarnings("always")
def test_a_repeated_warning_is_one_line(run_command):
    def command():
        for _ in range(2):
            warnings.warn("mind\nthe gap", stacklevel=1)

    assert run_command(command) == (0, "", "Warning: mind the gap\n")


def test_stdout_holds_strict_json_alone_whatever_else_prints(run_command):
    def command(as_json: JsonOption = False):
        print("from Python")
        os.write(1, b"from C\n")
        print_json({"ends": (float("-inf"), 1.5)})

    _, out, err = run_command(command, "--json")
    assert json.loads(out) == {"ends": [None, 1.5]}
    assert err == "from Python\nfrom C\n"
    assert run_command(command)[1] == "from Python\nfrom C\n"
