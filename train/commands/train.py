"""`merge-env train`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from train.commands import options
from train.commands.options import given_flags, option, read_list, read_settings
from train.terminal import note, print_json, printable

_Algo = Annotated[str, option("--algo", "NAME", "ppo, sac or ppo-lagrangian.")]
_Scenarios = Annotated[
    list[str] | None,
    option("--scenario", "NAME|FILE,...", "Presets or TOML files. Each episode draws one of them."),
]
_Mode = Annotated[
    str | None,
    option("--mode", "MODE", "The filter: guaranteed, robust, paper or none (the Lagrangian's)."),
]
_Way = Annotated[
    str,
    option(
        "--way", "NAME", "How to learn with the filter: projection, penalty, interval, adaptive."
    ),
]
_SafetyFilter = Annotated[
    str | None, option("--safety-filter", "NAME", "In place of ours: rss or file.py:function.")
]
_Out = Annotated[Path | None, option("--out", "DIR", "The run folder. The default is runs/ALGO.")]
_Resume = Annotated[
    bool, typer.Option("--resume", help="Carry on the folder's run, with its stored settings.")
]


def train(
    context: typer.Context,
    algo: _Algo = "ppo",
    control: options.ControlOption = "ego",
    scenario: _Scenarios = None,
    arrivals: options.ArrivalsOption = None,
    alpha: options.AlphaOption = None,
    assignments: options.SetOption = None,
    mode: _Mode = None,
    intervention_penalty: options.PenaltyOption = 0.0,
    steps: options.StepsOption = None,
    seed: options.SeedOption = 0,
    tune: options.TuneOption = None,
    out: _Out = None,
    resume: _Resume = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    way: _Way = "projection",
    safety_filter: _SafetyFilter = None,
    observation: options.ObservationOption = None,
    reward: options.RewardOption = None,
    cost: options.CostOption = None,
    env: options.EnvOption = None,
    driver_model: options.DriverModelOption = None,
) -> None:
    """Train a policy, and keep the best of its checkpoints.

    After Ctrl-C or a kill, the same command with --resume carries on.
    """
    from merge_env.errors import InputError
    from merge_env.scenario.assignments import parse_assignments
    from train.benchmark.request import ENV_OPTIONS
    from train.learning import training
    from train.learning.run_folder import RunFolder
    from train.learning.settings import HOOKS, TrainSettings, usual_mode
    from train.user_code import load_hook

    texts = {kind: context.params[kind] for kind in HOOKS}
    hooks = {kind: load_hook(kind, text) for kind, text in texts.items() if text is not None}
    usual = ("guaranteed" if env else usual_mode(algo)) if safety_filter is None else None
    names: Sequence[str | None] = read_list(scenario)
    (built, keywords), *others = (
        read_settings(name, arrivals, alpha, assignments, mode, env, default_mode=usual)
        for name in names or [None]
    )
    settings = TrainSettings(
        algo=algo,
        control=control,
        scenario=built,
        other_scenarios=[other for other, _ in others],
        mode=keywords.pop("mode"),
        env=env,
        env_options={name: keywords.pop(name) for name in ENV_OPTIONS if name in keywords},
        filter=keywords,
        steps=steps,
        seed=seed,
        intervention_penalty=intervention_penalty,
        way=way,
        tuning=parse_assignments(tune or ()),
        **hooks,
    )
    folder = RunFolder(out or Path("runs", algo if control == "ego" else f"{algo}-fleet"))
    free = {"out", "resume", "overwrite", "as_json", "driver_model", *texts}
    chosen = context.params.keys() - free
    if resume and not any(given_flags(context, chosen)):  # a user's hooks must be named again
        if (stored := folder.read()) is None:
            raise InputError(f"There is no run to resume in {folder.path}.")
        settings = dataclasses.replace(stored.settings, **hooks)
    settings = settings.among(load_hook("driver_model", driver_model))
    try:
        summary = training.train(settings, folder.path, resume, overwrite, show_progress=True)
    except KeyboardInterrupt:
        if folder.record.exists():
            note(f"To carry on, give --resume and --out {folder.path}.")
        raise
    print_json(summary)
    if not as_json:
        print(_in_words(summary))


def _in_words(summary: dict[str, Any]) -> str:
    starved = ""
    if summary.get("training_starved"):
        starved = "{training_starved:,} more episodes were left out: their ego never entered.\n"
    return (
        "Trained for {steps:,} steps, with {training_violations:,} violations and "
        "{training_collisions:,} collisions in {training_episodes:,} trips.\n"
        + starved
        + "The best checkpoint, at {best_steps:,} steps, has a validation objective of "
        "{validation_objective:.2f} (OCBF: {ocbf_objective:.2f})"
        + (", and a cost of {validation_cost:.2f}" if summary.get("validation_cost") else "")
        + ".\nIts policy is {file}; `merge-env benchmark` measures it on new episodes."
    ).format(**summary, file=printable(summary["policy"]))
