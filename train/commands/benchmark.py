"""`merge-env benchmark`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from train.commands import options
from train.commands.options import option, read_modes, read_numbers, read_settings
from train.terminal import note

if TYPE_CHECKING:
    from train.benchmark.result_file import StoredResult

_POLICIES = (
    "A built-in agent (ocbf, or with options ocbf:clf_weight=2), a run folder, a policy file, "
    "a Stable-Baselines3 zip or file.py:policy. Name one with LABEL=POLICY. "
    "Add what it was trained through as model.zip:normalize=stats.pkl,wrapper=file.py:wrap."
)
_FREE_IN_A_RERUN = ("rerun", "out", "report", "alphas", "as_json")


def benchmark(
    context: typer.Context,
    policies: Annotated[
        list[str] | None, typer.Argument(metavar="[POLICY]...", help=_POLICIES)
    ] = None,
    scenario: options.ScenarioOption = None,
    arrivals: options.ArrivalsOption = None,
    alpha: options.AlphaOption = None,
    assignments: options.SetOption = None,
    mode: options.ModesOption = None,
    control: options.ControlOption = "ego",
    episodes: options.EpisodesOption = None,
    vehicles: Annotated[
        int | None,
        option("--vehicles", "N", "Vehicles in a fleet episode: 100, or a whole replay."),
    ] = None,
    seed: options.SeedOption = 0,
    rerun: Annotated[
        Path | None, option("--rerun", "FILE", "Repeat a benchmark.json and check its figures.")
    ] = None,
    out: options.OutOption = None,
    report: Annotated[bool, typer.Option(help="With --out, also write the HTML report.")] = True,
    alphas: Annotated[
        list[str] | None,
        option("--report-alphas", "NUMBER,...", "The α of the report's trade-off curves."),
    ] = None,
    as_json: options.JsonOption = False,
    simulator: options.SimulatorOption = "builtin",
) -> None:
    """Compare policies with OCBF on the same episodes.

    With no POLICY it compares the road's main built-in agents, under every filter mode.
    """
    from merge_env.errors import InputError
    from train.benchmark.request import Request, episodes_for
    from train.benchmark.roads import main_agents
    from train.benchmark.run import ALPHAS, run_benchmark
    from train.policies import PolicySpec

    stored = None if rerun is None else _read_rerun(context, rerun, out)
    if stored is None:
        episodes, modes = episodes_for(control, episodes), read_modes(mode)
        first = (modes[0] or "none") if modes else None
        built, settings = read_settings(scenario, arrivals, alpha, assignments, first)
        usual = [settings.pop("mode")]
        if not policies and usual == ["guaranteed"]:
            usual = read_modes(["all"])
        request = Request(
            policies=tuple(map(PolicySpec.parse, policies or main_agents(built, control))),
            scenario=built,
            modes=tuple(modes or usual),
            filter=settings,
            control=control,
            episodes=episodes,
            vehicles=vehicles,
            seed=seed,
            simulator=simulator,
        )
    else:
        request = stored.request
    weights = read_numbers("--report-alphas", alphas) or ALPHAS
    document = run_benchmark(request, out, show=not as_json, report=report, alphas=weights)
    if out is not None:
        note(f"Wrote the results{' and report.html' * report} to {out}.")
    if stored is not None:
        if mismatch := stored.mismatch(document):
            raise InputError(mismatch)
        note(f"The figures are the same as in {stored.path}.")


def _read_rerun(context: typer.Context, path: Path, out: Path | None) -> "StoredResult":
    from merge_env.errors import InputError
    from train.benchmark.result_file import RESULT_NAME, StoredResult

    for parameter in context.command.params:
        name = str(parameter.name)
        source = context.get_parameter_source(name)
        if name not in _FREE_IN_A_RERUN and source is not None and source.name == "COMMANDLINE":
            given = "POLICY" if name == "policies" else parameter.opts[0]
            raise InputError(f"--rerun takes its settings from the file. Leave out {given}.")
    stored = StoredResult.read(path)
    if out is not None and (out / RESULT_NAME).resolve() == stored.path.resolve():
        raise InputError(f"The rerun would overwrite {stored.path}. Give --out another folder.")
    return stored
