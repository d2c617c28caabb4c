"""`merge-env sweep`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from train.commands import options
from train.commands.options import option, read_list, read_numbers, read_settings
from train.terminal import note


def _axis(name: str, metavar: str, help: str) -> Any:
    return typer.Option(f"--{name}", f"--{name}s", metavar=f"{metavar},...", help=help)


_Algos = Annotated[
    list[str] | None,
    _axis(
        "algo", "NAME", "ppo (the default), sac, ppo-lagrangian, or a built-in agent to measure."
    ),
]
_Seeds = Annotated[
    list[str] | None, _axis("seed", "N", "Training seeds: 0,1,2, or five for merge-v3.")
]
_Alphas = Annotated[list[str] | None, _axis("alpha", "NUMBER", "Weights of time against energy.")]
_Scenarios = Annotated[list[str] | None, _axis("scenario", "NAME", "Presets or TOML files.")]
_Ways = Annotated[
    list[str] | None, _axis("way", "NAME", "projection (the default), penalty, interval, adaptive.")
]
_Tune = Annotated[
    list[str] | None,
    option("--tune", "NAME=VALUE,...", "Set a hyperparameter, or try several values of it."),
]
_BenchmarkSeed = Annotated[
    int, option("--benchmark-seed", "N", "The seed of the episodes on which all jobs are measured.")
]
_Workers = Annotated[
    int | None, option("--workers", "N", "Local processes; one a core by default.")
]
_Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Run the jobs on this Dask cluster.")
]
_Baselines = Annotated[
    bool,
    typer.Option("--baselines", help="Train merge-v3's baselines, and make their table and plots."),
]
_SET_BY_BASELINES = ("suite", "task", "mode", "safety_filter", "ways", "observation", "reward")


def sweep(
    context: typer.Context,
    algos: _Algos = None,
    seeds: _Seeds = None,
    alphas: _Alphas = None,
    scenarios: _Scenarios = None,
    mode: options.ModesOption = None,
    arrivals: options.ArrivalsOption = None,
    assignments: options.SetOption = None,
    control: options.ControlOption = "ego",
    intervention_penalty: options.PenaltyOption = 0.0,
    steps: options.StepsOption = None,
    tune: _Tune = None,
    episodes: options.EpisodesOption = None,
    benchmark_seed: _BenchmarkSeed = 0,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    out: options.FolderOption = Path("runs/sweep"),
    as_json: options.JsonOption = False,
    suite: options.SuiteOption = None,
    task: options.TasksOption = None,
    ways: _Ways = None,
    safety_filter: options.FiltersOption = None,
    observation: options.ObservationOption = None,
    reward: options.RewardOption = None,
    env: options.EnvOption = None,
    baselines: _Baselines = False,
    driver_model: options.DriverModelOption = None,
) -> None:
    """Train and benchmark every combination of some settings.

    --set NAME=A,B tries both values.

    The same command again skips the jobs that are finished, and retries those that failed.
    """
    from merge_env.errors import InputError
    from merge_env.files.lock import locked
    from merge_env.scenario.assignments import parse_assignments
    from merge_env.scenario.drivers import SPREADS
    from merge_env.scenario.env_ids import with_env
    from train.benchmark.request import episodes_for
    from train.suite.baselines import ALGOS, SUITE, TASK, baseline_jobs, report_baselines
    from train.suite.run import run_suite, suite_jobs, suite_plan
    from train.suite.tasks import DECISIONS, TRAINING_SEEDS
    from train.sweep.jobs import Grid, split_axes
    from train.sweep.run import run_sweep
    from train.user_code import load_hook

    if baselines:
        options.refuse_given(context, _SET_BY_BASELINES, "The baselines are fixed.")
        suite, task = SUITE, [TASK]
    usual_seeds: Sequence[int] = [0, 1, 2]
    if tasks := options.read_tasks(context, suite, task, episodes):
        options.refuse_given(context, ["benchmark_seed", "env"], "A suite's tasks are fixed.")
        if env := tasks[0].env:
            steps, usual_seeds = DECISIONS if steps is None else steps, TRAINING_SEEDS
    pairs = {"arrivals", "entry_speed", *(f"drivers.{name}" for name in SPREADS)}
    fixed, changes = split_axes(assignments or (), pairs)
    if any(text.startswith(("arrivals=", "mode=", "alpha=")) for text in changes[0]):
        raise InputError("Vary mode with --mode, alpha with --alpha, and arrivals with --scenario.")
    filters = options.read_filters(mode, safety_filter)
    replays: dict[str, Any] = {}  # by scenario, so that a long file is read once
    others = [text for text in fixed if not text.startswith("arrivals=")]

    def settings(scenario: str, alpha: float | None, usual: str | None, *change: str) -> Any:
        given = (usual or "none") if filters else None  # or else the env's own comes first
        replay, rest = (replays[scenario], others) if scenario in replays else (arrivals, fixed)
        built, keywords = read_settings(
            scenario, replay, alpha, [*rest, *change], given, env, driver_model, usual
        )
        replays[scenario] = built.arrivals
        return built, keywords

    grid = Grid(
        algos=read_list(algos) or (ALGOS if baselines else ["ppo"]),
        scenarios=read_list(scenarios) or [str(with_env(env, None, {})[0] or "default")],
        alphas=read_numbers("--alpha", alphas),
        modes=filters,
        changes=changes,
        seeds=read_numbers("--seed", seeds, int) or usual_seeds,
        ways=read_list(ways) or ["projection"],
        settings=settings,
        env=env,
        training={
            "steps": steps,
            "intervention_penalty": intervention_penalty,
            "observation": load_hook("observation", observation),
            "reward": load_hook("reward", reward),
            "tuning": parse_assignments(tune or ()),
        },
        benchmark={
            "control": control,
            "episodes": episodes_for(control, episodes),
            "seed": benchmark_seed,
        },
    )
    if baselines:
        methods = baseline_jobs(grid, tasks[0])
        jobs = [job for _, job in methods]
    else:
        jobs = suite_jobs(grid, tasks) if tasks else grid.jobs()
    context.with_resource(locked(out))
    document = run_sweep(jobs, out, workers, scheduler, show=not (as_json or tasks))
    note(f"Wrote sweep.json, .csv, .md and .tex, and a folder for each job to {out}.")
    if not any(job.training for job in jobs):
        names = "seeds", "steps", "tune", "ways", "intervention_penalty", "observation", "reward"
        options.warn_unused(context, names, "built-in agents are measured once, and not trained.")
    if failed := sum(job["error"] is not None for job in document["jobs"]):
        raise InputError(
            f"{failed} of {len(document['jobs'])} jobs failed; their logs are in {out / 'jobs'}. "
            "The same command tries them again."
        )
    if baselines:
        report_baselines(tasks[0], episodes, methods, out, show=not as_json)
    elif suite is not None:
        plan = suite_plan(suite, tasks, episodes, grid.algos, jobs, out)
        run_suite(plan, out, show=not as_json, keep=True, overwrite=True)
