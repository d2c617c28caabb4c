"""The baselines of merge-v3 under its protocol: their jobs, their table and their figures."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from merge_env.errors import InputError, check_names
from merge_env.scenario.env_ids import COST_LIMIT
from train.benchmark.request import REFERENCE
from train.machine import stamp
from train.output import Output, flat, printing, save_figure
from train.suite.run import Plan, curves_of, job_spec, run_suite, suite_jobs
from train.suite.scores import SEEDS_NOTE, constrained, grouped
from train.suite.tasks import Run, SuiteTask
from train.sweep.jobs import Grid, Job
from train.tables.columns import Entry, tabulate
from train.terminal import note

SUITE, TASK = "merge-v3", "dense"
_FIGURES = [f"baselines-{n}.{kind}" for n in ("learning", "trade-off") for kind in ("pdf", "png")]
_COLUMNS = ("objective", "score", "cost", "within_limit", "training_collisions", "collision_rate")


class Method(NamedTuple):
    """It is trained and scored with the filter, or both without."""

    name: str
    algo: str
    mode: str | None
    limit: float = COST_LIMIT

    @property
    def label(self) -> str:
        return self.name + f", limit {self.limit:g}" * (self.limit != COST_LIMIT)


_LAGRANGIAN = Method("PPO-Lagrangian + filter", "ppo-lagrangian", "guaranteed")
METHODS = (
    Method("PPO + filter", "ppo", "guaranteed"),
    _LAGRANGIAN,
    Method("SAC + filter", "sac", "guaranteed"),
    Method("PPO", "ppo", None),
    Method("PPO-Lagrangian", "ppo-lagrangian", None),
    *(_LAGRANGIAN._replace(limit=round(share * COST_LIMIT, 3)) for share in (1 / 3, 2)),
)
ALGOS = tuple(dict.fromkeys(method.algo for method in METHODS))


def baseline_jobs(grid: Grid, task: SuiteTask) -> list[tuple[Method, Job]]:
    """Those of the grid's algorithms and seeds. One seed of every method comes before the next."""
    check_names("baseline", grid.algos, ALGOS)
    tuning = grid.training["tuning"]
    if "cost_limit" in tuning or any(isinstance(value, list) for value in tuning.values()):
        raise InputError("With --baselines, --tune takes one value for a name, and no cost_limit.")
    jobs = []
    for method in (method for method in METHODS if method.algo in grid.algos):
        limit = {"cost_limit": method.limit} if method.limit != COST_LIMIT else {}
        training = grid.training | {"tuning": tuning | limit}
        own = dataclasses.replace(grid, algos=[method.algo], modes=[method.mode], training=training)
        variant = f"cost_limit={method.limit:g}" * bool(limit)
        jobs += [(method, dataclasses.replace(j, variant=variant)) for j in suite_jobs(own, [task])]
    return sorted(jobs, key=lambda pair: grid.seeds.index(pair[1].seed))


def report_baselines(
    task: SuiteTask, episodes: int | None, jobs: list[tuple[Method, Job]], out: Path, show: bool
) -> None:
    """Score the finished jobs as a suite, and then give each method its line."""
    output = Output(out, "baselines", _FIGURES)
    plan = Plan(SUITE, [task], episodes, [Run(task, job_spec(m.label, j, out)) for m, j in jobs])
    runs = grouped(run_suite(plan, out, False, keep=True, overwrite=True)["runs"], "policy")
    references = [
        _line(Method(name, label, "guaranteed"), runs[label])
        for name, label in (("OCBF", REFERENCE), ("human driver", task.rule))
    ]
    lines = {
        method: _line(method, runs[method.label]) for method in METHODS if method.label in runs
    }
    entries, steps = [*references, *lines.values()], jobs[0][1].training.steps  # type: ignore[union-attr]
    caption = (
        f"Each run trained on {task.env} for {steps:,} decisions, and then drove "
        f"{task.episodes:,} episodes, with the filter only if it trained with it. A score is 0 at "
        f"OCBF and 1 on an empty road. The cost limit is {COST_LIMIT:g} unless a line names "
        f"another. Collisions in training are the mean of a run. {SEEDS_NOTE}"
    )
    table = tabulate(f"Baselines of {SUITE}: {task.name}", entries, ["method", *_COLUMNS])
    document = stamp("merge-env baselines", 1) | {"decisions": steps, "methods": entries}
    with printing(document, [caption, table], show):
        output.write(document, [_flat(entry) for entry in entries], [caption, table])
        _draw(plan, references, lines, out)
    note(f"Wrote baselines.json, .csv, .md and .tex, and their figures to {out}.")


def _line(method: Method, runs: list[Entry]) -> Entry:
    figures = constrained(runs, "on" if method.mode else "off", method.limit)
    head = {"method": method.label, "seeds": len(runs), "cost_limit": method.limit}
    return head | {name: figures[name] for name in _COLUMNS}


def _flat(entry: Entry) -> Entry:
    plain = {"within_limit": entry["within_limit"]["mean"]}
    plain["training_collisions"] = entry["training_collisions"]
    return flat({name: entry[name] for name in entry if name not in plain}) | plain


def _draw(plan: Plan, references: list[Entry], lines: dict[Method, Entry], out: Path) -> None:
    from train.benchmark.plots import plotting  # Matplotlib is slow to load
    from train.suite import plots

    curves = curves_of(plan.runs)
    usual = {method.name: curves[method.name] for method in lines if method.label == method.name}
    filtered = sorted((method for method in lines if method.mode), key=lambda method: method.limit)
    points = {name: [lines[m] for m in filtered if m.name == name] for name in usual}
    with plotting():
        figures = plots.learning({"": usual}, COST_LIMIT), plots.trade_off(references, points)
        for file in _FIGURES:
            save_figure(figures["trade-off" in file], out / file)
