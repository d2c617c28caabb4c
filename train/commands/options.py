"""The options that several commands share, and how their text becomes settings."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from train.terminal import json_alone

if TYPE_CHECKING:
    from merge_env.scenario import Scenario
    from train.suite.tasks import SuiteTask


def _keep_stdout_for_json(context: typer.Context, wanted: bool) -> bool:
    if wanted:
        context.with_resource(json_alone())
    return wanted


def _expand_home(value: Any) -> Any:
    """Shells leave the tilde in `--out=~/runs`."""
    return Path(os.path.expanduser(value)) if isinstance(value, Path) else value


def option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, callback=_expand_home)


ScenarioOption = Annotated[
    str | None,
    option(
        "--scenario",
        "NAME|FILE",
        "A TOML file, or a preset: default, light, heavy, busy_ramp, busy_main, noiseless, "
        "imperfect, onramp, onramp_dense, onramp_mixed, onramp_imperfect, freeway, freeway_dense, "
        "freeway_jam, freeway_mixed, freeway_careless, freeway_imperfect.",
    ),
]
EnvOption = Annotated[
    str | None,
    option("--env", "ID", "An env such as SafeFreewayMerge-v1. A stored policy brings its own."),
]
ArrivalsOption = Annotated[
    Path | None, option("--arrivals", "FILE", "A CSV file of arrivals to replay.")
]
AlphaOption = Annotated[
    float | None, option("--alpha", "NUMBER", "The weight of time against energy, from 0 to 1.")
]
SetOption = Annotated[
    list[str] | None,
    option("--set", "NAME=VALUE", "Set any scenario field or filter option. Repeat for more."),
]
ModeOption = Annotated[
    str | None,
    option("--mode", "MODE", "The safety filter: guaranteed (the default), robust, paper or none."),
]
ModesOption = Annotated[
    list[str] | None,
    option("--mode", "MODE,...", "Filters: guaranteed (the default), robust, paper, none, or all."),
]
FiltersOption = Annotated[
    list[str] | None,
    option(
        "--safety-filter",
        "NAME,...",
        "Filters other than ours: rss, predictive or file.py:function.",
    ),
]
ObservationOption = Annotated[
    str | None,
    option(
        "--observation",
        "NAME",
        "What a policy sees: compact, full, kinematics, grid, image or file.py:function.",
    ),
]
RewardOption = Annotated[
    str | None,
    option("--reward", "NAME", "What training learns from: weights:jerk=0.1 or file.py:function."),
]
CostOption = Annotated[
    str | None, option("--cost", "NAME", "The cost of a decision, as file.py:function.")
]
DriverModelOption = Annotated[
    str | None, option("--driver-model", "FILE.py:NAME", "Your own model of the human drivers.")
]
EpisodesOption = Annotated[
    int | None, option("--episodes", "N", "Episodes to measure: 1000, or 100 for a fleet.")
]
ControlOption = Annotated[
    str, option("--control", "ego|fleet", "Drive one vehicle in baseline traffic, or all of them.")
]
SimulatorOption = Annotated[
    str | None,
    option("--simulator", "NAME", "builtin, sumo, sumo:MODEL, recorded:train or recorded:test."),
]
StepsOption = Annotated[
    int | None, option("--steps", "N", "Steps of the env to train for, if not the tuned number.")
]
PenaltyOption = Annotated[
    float,
    option("--intervention-penalty", "NUMBER", "The price of a step that the filter changes."),
]
TuneOption = Annotated[
    list[str] | None, option("--tune", "NAME=VALUE", "Set a hyperparameter. Repeat for more.")
]
SuiteOption = Annotated[
    str | None, option("--suite", "NAME", "Score over fixed tasks: merge-v3, -v2 or -v1.")
]
TasksOption = Annotated[
    list[str] | None, option("--task", "NAME,...", "With --suite, only these of its tasks.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace the folder's run.")]
SeedOption = Annotated[int, option("--seed", "N", "The seed of all that is random.")]
OutOption = Annotated[Path | None, option("--out", "DIR", "The folder to write to.")]
FolderOption = Annotated[Path, option("--out", "DIR", "The folder to write to.")]
JsonOption = Annotated[
    bool,
    typer.Option("--json", help="Print the result as JSON.", callback=_keep_stdout_for_json),
]


def refuse_given(context: typer.Context, names: Iterable[str], cause: str) -> None:
    """Refuse the first of these parameters that is on the command line."""
    from merge_env.errors import InputError

    for given in given_flags(context, names):
        raise InputError(f"{cause} Leave out {given}.")


def warn_unused(context: typer.Context, names: Iterable[str], cause: str) -> None:
    for given in given_flags(context, names):
        warnings.warn(f"{given} had no effect: {cause}", stacklevel=1)


def given_flags(context: typer.Context, names: Iterable[str]) -> Iterator[str]:
    for parameter in context.command.params:
        source = context.get_parameter_source(str(parameter.name))
        if parameter.name in names and source is not None and source.name == "COMMANDLINE":
            yield "POLICY" if parameter.name == "policies" else parameter.opts[0]


def read_tasks(
    context: typer.Context, suite: str | None, names: list[str] | None, episodes: int | None
) -> list["SuiteTask"]:
    """The chosen tasks of a suite, or none without one."""
    from train.suite.tasks import select_tasks

    if suite is None:
        refuse_given(context, ["task"], "There is no --suite.")
        return []
    fixed = ("scenario", "scenarios", "arrivals", "alpha", "alphas", "assignments", "control")
    refuse_given(context, [*fixed, "driver_model"], "A suite's tasks are fixed.")
    return select_tasks(suite, read_list(names), episodes)


def read_settings(
    scenario: str | None = None,
    arrivals: Path | None = None,
    alpha: float | None = None,
    assignments: Iterable[str] | None = None,
    mode: str | None = None,
    env: str | None = None,
    driver_model: str | None = None,
    default_mode: str | None = "guaranteed",
) -> tuple["Scenario", dict[str, Any]]:
    """The checked scenario, and the filter's keywords with `mode` always among them.

    With an `env`, the scenario has its defaults, and the keywords also hold those of
    `ENV_OPTIONS` that --set changes.
    """
    from merge_env.batch.task import Task
    from merge_env.errors import InputError
    from merge_env.files.reading import note_inputs
    from merge_env.scenario.assignments import parse_assignments
    from merge_env.scenario.env_ids import with_env
    from merge_env.scenario.settings import FILTER_OPTIONS, split_options
    from train.benchmark.request import ENV_OPTIONS
    from train.user_code import load_hook

    options = parse_assignments(assignments or ())
    for name, value in {"arrivals": arrivals, "alpha": alpha, "mode": mode}.items():
        if value is not None:
            if name in options:
                raise InputError(f"{name} is given twice, by --{name} and by --set.")
            options[name] = _read_mode(str(value)) if name == "mode" else value
    for name, kind in (("safety_filter", "filter"), ("driver_model", "driver model")):
        if name in options:
            raise InputError(f"Give a {kind} with --{name.replace('_', '-')}, not with --set.")
    if driver_model is not None:
        options["driver_model"] = load_hook("driver_model", driver_model)
    changed = {name: options[name] for name in ENV_OPTIONS if name in options and env}
    preset, options = with_env(env, scenario, options)
    task = Task(**{name: options.pop(name) for name in ENV_OPTIONS[1:] if name in options and env})
    if env and "observation" not in parse_assignments(assignments or ()):
        options.pop("observation", None)
    options.setdefault("mode", default_mode)
    built, settings = split_options(preset, options)
    task.fit([built])
    note_inputs(*(built.trajectories.files() if built.trajectories else ()))
    if not settings.compiled:
        raise InputError('solver="cvxpy" and barriers are for Python; commands use the exact QP.')
    return built, {name: options[name] for name in options if name in FILTER_OPTIONS} | changed


def first_mode(filters: Sequence[str | None]) -> str | None:
    """The mode with which to check the settings, as --mode names it. A hook counts as none."""
    from merge_env.scenario import MODES

    return next((name if name in MODES else "none" for name in filters), None)


def read_modes(texts: Iterable[str] | None) -> list[str | None]:
    """The modes of a list, in which "all" stands for every one."""
    every = ["guaranteed", "robust", "paper", "none"]
    names = [name for item in read_list(texts) for name in (every if item == "all" else [item])]
    return list(dict.fromkeys(map(_read_mode, names)))


def read_filters(modes: Iterable[str] | None, hooks: Iterable[str] | None) -> list[str | None]:
    """Those of --mode, then those of --safety-filter, which takes our modes too."""
    from merge_env.scenario import MODES
    from train.user_code import load_hook

    filters = read_modes(modes)
    for text in hooks or ():
        for name in map(str.strip, re.split(r",(?!\s*\w+=)", text)):  # rss:a=1,b=2 is one
            if name in (*MODES, "none", "all"):
                filters += read_modes([name])
            else:
                load_hook("safety_filter", name)  # so that a bad one stops no long work
                filters.append(name)
    return list(dict.fromkeys(filters))


def read_list(texts: Iterable[str] | None) -> list[str]:
    """The items of an option that may be repeated, or hold several with commas between."""
    lists = ([text] if os.path.exists(text) else text.split(",") for text in texts or ())
    return list(dict.fromkeys(item.strip() for items in lists for item in items))


def read_numbers(flag: str, texts: Iterable[str] | None, kind: type = float) -> list[Any]:
    try:
        return list(dict.fromkeys(kind(item) for item in read_list(texts)))
    except ValueError:
        numbers = "whole numbers" if kind is int else "numbers"
        cause = f"expected {numbers} with commas between, got {','.join(texts or ())!r}."
        raise typer.BadParameter(cause, param_hint=repr(flag)) from None


def _read_mode(text: str) -> str | None:
    """A filter mode by its name, or None for "none"."""
    from merge_env.errors import check_names
    from merge_env.scenario import MODES

    check_names("mode", [text.lower()], (*MODES, "none"))
    return None if text.lower() == "none" else text.lower()
