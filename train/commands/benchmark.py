"""`merge-env benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from train.commands import options
from train.commands.options import first_mode, option, read_settings
from train.terminal import note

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
    simulator: options.SimulatorOption = None,
    suite: options.SuiteOption = None,
    task: options.TasksOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another suite's result in --out.")
    ] = False,
    safety_filter: options.FiltersOption = None,
    observation: options.ObservationOption = None,
    reward: options.RewardOption = None,
    env: options.EnvOption = None,
    cost: options.CostOption = None,
    driver_model: options.DriverModelOption = None,
) -> None:
    """Compare policies with OCBF on the same episodes.

    With no POLICY it compares the road's main built-in agents, under every filter mode.
    With --safety-filter it compares the filters, under the shipped policy and a hostile one.
    """
    from merge_env.backends.base import DEFAULT
    from merge_env.files.lock import locked
    from train.benchmark.request import Request, episodes_for, lineup
    from train.benchmark.run import run_benchmark
    from train.policies import PolicySpec, choose_env, parse_policies, trained_behind
    from train.results import read_stored
    from train.suite.run import Plan, StoredSuite, run_suite
    from train.suite.tasks import runs_of
    from train.user_code import load_hook

    context.with_resource(locked(out))
    if rerun is not None:
        fixed_by_file = context.params.keys() - _FREE_IN_A_RERUN
        options.refuse_given(context, fixed_by_file, "--rerun takes its settings from the file.")
    stored = None if rerun is None else read_stored(rerun)
    if isinstance(stored, StoredSuite):
        return note(stored.confirm(run_suite(stored.plan, out, not as_json, overwrite=overwrite)))
    tasks = options.read_tasks(context, suite, task, episodes)
    specs = parse_policies(policies, observation)
    if load_hook("reward", reward) is not None:
        options.warn_unused(context, ["reward"], "a reward shapes training, and no figure here.")
    filters = options.read_filters(mode, safety_filter)
    if suite is not None:
        fixed = ("mode", "vehicles", "seed", "simulator", "env", "cost")
        options.refuse_given(context, fixed, "A suite's tasks are fixed.")
        runs = [run for one in tasks for spec in specs for run in runs_of(one, spec, filters)]
        run_suite(Plan(suite, tasks, episodes, runs), out, not as_json, overwrite=overwrite)
        return options.warn_unused(context, ["alphas", "report"], "a suite has no report.")
    if stored is None:
        episodes = episodes_for(control, episodes)
        env, assignments = choose_env(env, specs, assignments)
        given = scenario, arrivals, alpha, assignments
        built, settings = read_settings(*given, first_mode(filters), env, driver_model)
        usual = [settings.pop("mode")]
        if usual == ["guaranteed"] and not filters:
            usual = [trained_behind(spec, built) for spec in specs] or options.read_modes(["all"])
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
            simulator=DEFAULT if simulator is None else simulator,
            env=env,
            cost=cost,
        )
    else:
        request = stored.request
    weights = options.read_numbers("--report-alphas", alphas)
    document = run_benchmark(request, out, show=not as_json, report=report, alphas=weights)
    if out is not None:
        note(f"Wrote the results{' and report.html' * report} to {out}.")
    if out is None or not report:
        options.warn_unused(context, ["alphas"], "no report was asked for.")
    if stored is not None:
        note(stored.confirm(document))
