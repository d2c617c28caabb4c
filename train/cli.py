"""The `merge-env` command: its subcommands, and how their errors reach the user."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from train.commands.benchmark import benchmark
from train.commands.demo import demo
from train.commands.render import render
from train.commands.reproduce import reproduce
from train.commands.sweep import sweep
from train.commands.traffic import traffic
from train.commands.train import train
from train.terminal import note

_INTERRUPTED = 130  # what typer, like a shell, makes of Ctrl-C

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from merge_env import __version__

        print(f"merge-env {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    """Train, benchmark and render merging policies behind a safety filter."""
    from merge_env.files.reading import guarding_inputs

    context.with_resource(guarding_inputs())


for command in (demo, train, benchmark, render, traffic, reproduce, sweep):
    app.command()(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # cp1252 lacks α, and stderr does this already
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _one_line_warnings()
        try:
            status = app(arguments or ["--help"], prog_name="merge-env", standalone_mode=False)
        except typer.TyperException as error:
            note(f"Error: {error.format_message()}")
            return error.exit_code
        except Exception as error:
            from merge_env.errors import InputError, MissingExtraError

            if not isinstance(error, InputError | MissingExtraError | OSError):
                raise
            note(f"Error: {error}")
            return 1
    if status == _INTERRUPTED:
        note("Interrupted.")
    return status or 0


def _one_line_warnings() -> Any:
    shown = set()

    def show(message: Warning | str, *_where: Any, **_more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"Warning: {message}")

    return show
