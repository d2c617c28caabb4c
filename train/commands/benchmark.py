"""`merge-env benchmark`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from train.commands import options
from train.commands.options import (
    option,
    read_filters,
    read_modes,
    read_numbers,
    read_settings,
    read_tasks,
    refuse_given,
    warn_unused,
)
from train.terminal import note

if TYPE_CHECKING:
    from train.benchmark.result_file import StoredResult
    from train.suite.result_file import StoredSuite

_POLICIES = (
    "A built-in agent (ocbf, or with options ocbf:clf_weight=2), a run folder, a policy file, "
    "a Stable-Baselines3 zip or file.py:policy. Name one with LABEL=POLICY. "
    "Add what it was trained through as model.zip:normalize=stats.pkl,wrapper=file.py:wrap."
)
_FREE_IN_A_RERUN = ("rerun", "out", "report", "alphas", "as_json", "overwrite")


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
        Path | None, option("--rerun", "FILE", "Repeat a stored result and check its figures.")
    ] = None,
    out: options.OutOption = None,
    report: Annotated[bool, typer.Option(help="With --out, also write the HTML report.")] = True,
    alphas: Annotated[
        list[str] | None,
        option("--report-alphas", "NUMBER,...", "The alphas of the report's trade-off curves."),
    ] = None,
    as_json: options.JsonOption = False,
    simulator: options.SimulatorOption = "builtin",
    suite: options.SuiteOption = None,
    task: options.TasksOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another suite's result in --out.")
    ] = False,
    safety_filter: options.FiltersOption = None,
    observation: options.ObservationOption = None,
    reward: options.RewardOption = None,
) -> None:
    """Compare policies with OCBF on the same episodes.

    With no POLICY it compares the road's main built-in agents, under every filter mode.
    With --safety-filter it compares the filters, under the shipped policy and a hostile one.
    """
    from merge_env.errors import InputError
    from merge_env.files.lock import locked
    from train.benchmark.lineups import lineup
    from train.benchmark.request import Request, episodes_for
    from train.benchmark.run import run_benchmark
    from train.policies import PolicySpec, is_hook, observing, trained_behind
    from train.suite.measuring import runs_of
    from train.suite.result_file import Plan, StoredSuite
    from train.suite.run import run_suite
    from train.user_code import load_hook

    context.with_resource(locked(out))
    stored = None if rerun is None else _read_rerun(context, rerun, out)
    if isinstance(stored, StoredSuite):
        return _check_rerun(stored, run_suite(stored.plan, out, not as_json, overwrite=overwrite))
    tasks = read_tasks(context, suite, task, episodes)
    specs = [observing(PolicySpec.parse(text), observation) for text in policies or ()]
    if observation is not None and not any(spec.file for spec in specs):
        raise InputError("--observation is for a policy of your own. Built-in agents keep theirs.")
    if load_hook("reward", reward) is not None:
        warn_unused(context, ["reward"], "a reward shapes training, and no figure here.")
    filters = read_filters(mode, safety_filter)
    if suite is not None:
        fixed = ("mode", "vehicles", "seed", "simulator")
        refuse_given(context, fixed, "A suite's tasks are fixed.")
        runs = [run for one in tasks for spec in specs for run in runs_of(one, spec, filters)]
        run_suite(Plan(suite, tasks, episodes, runs), out, not as_json, overwrite=overwrite)
        return warn_unused(context, ["alphas", "report"], "a suite has no report.")
    if stored is None:
        episodes = episodes_for(control, episodes)
        first = None if not filters else "none" if is_hook(filters[0]) else filters[0] or "none"
        built, settings = read_settings(scenario, arrivals, alpha, assignments, first)
        usual = [settings.pop("mode")]
        if usual == ["guaranteed"] and not filters:
            usual = [trained_behind(spec, built) for spec in specs] or read_modes(["all"])
        road = lineup(built)
        main = [*road.baselines, road.rule, road.trained_for(control)]
        if safety_filter:
            main = [road.trained_for(control), "hostile"]
        request = Request(
            policies=tuple(specs or map(PolicySpec.parse, main)),
            scenario=built,
            modes=tuple(dict.fromkeys(filters or usual)),
            filter=settings,
            control=control,
            episodes=episodes,
            vehicles=vehicles,
            seed=seed,
            simulator=simulator,
        )
    else:
        request = stored.request
    weights = read_numbers("--report-alphas", alphas)
    document = run_benchmark(request, out, show=not as_json, report=report, alphas=weights)
    if out is not None:
        note(f"Wrote the results{' and report.html' * report} to {out}.")
    if out is None or not report:
        warn_unused(context, ["alphas"], "no report was asked for.")
    _check_rerun(stored, document)


def _read_rerun(
    context: typer.Context, path: Path, out: Path | None
) -> "StoredResult | StoredSuite":
    from merge_env.errors import InputError
    from train.benchmark.result_file import RESULT_NAME, StoredResult
    from train.results import suite_file
    from train.suite import result_file

    settings = context.params.keys() - _FREE_IN_A_RERUN
    refuse_given(context, settings, "--rerun takes its settings from the file.")
    file = suite_file(path)
    stored = result_file.StoredSuite.read(file) if file else StoredResult.read(path)
    name = result_file.RESULT_NAME if file else RESULT_NAME
    if out is not None and (out / name).resolve() == stored.path.resolve():
        raise InputError(f"The rerun would overwrite {stored.path}. Give --out another folder.")
    return stored


def _check_rerun(stored: "StoredResult | StoredSuite | None", document: dict[str, Any]) -> None:
    from merge_env.errors import InputError

    if stored is not None:
        if mismatch := stored.mismatch(document):
            raise InputError(mismatch)
        note(f"The figures are the same as in {stored.path}.")
