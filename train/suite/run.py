"""A whole suite: measure what is not yet measured, score, print and write."""

from collections import defaultdict
from pathlib import Path

from merge_env.errors import InputError
from merge_env.files.atomic import writable_file, writable_folder, write_text
from merge_env.files.csv_out import write_csv
from train.benchmark.markup import write_tables
from train.benchmark.request import REFERENCE
from train.policies import PolicySpec
from train.suite.measuring import BEST, RULE, Measurements, Run, obstacle, references
from train.suite.result_file import RESULT_NAME, Plan, describe
from train.suite.scores import Entry
from train.suite.tables import caption, run_lines, tables
from train.terminal import console, note, print_json, print_table, to_json

FILES = (RESULT_NAME, "suite.csv", "suite.md", "suite.tex")


def run_suite(plan: Plan, out: Path | None, show: bool = True, keep: bool = False) -> Entry:
    """Returns the result file's content. Each measurement is in `out` as soon as it is taken.

    keep: leave the measurements there at the end too, for a later suite to use.
    """
    paths = [writable_file(out / name) for name in FILES] if out else []
    runs = _with_references(plan)
    skipped = {run: {"skipped": cause} for run in plan.runs if (cause := obstacle(run))}
    _refuse_idle_policies(plan.runs, skipped)
    store = Measurements(out and writable_folder(out / "measurements"))
    if done := sum(store.find(run) is not None for run in runs):
        note(f"Reusing {done} of {len(runs)} measurements.")
    measured = []
    for count, run in enumerate(runs, 1):
        figures = skipped.get(run) or store.find(run) or store.take(run)
        cause = figures.get("skipped")
        end = f"skipped: {cause}" if cause else "measured."
        note(f"[{count}/{len(runs)}] {run.spec.label} on {run.task.name} {end}")
        measured.append((run, figures))
    document = describe(plan, measured, out or Path.cwd())
    print_json(document)  # whatever becomes of the files
    try:
        if paths:
            _write(paths, document)
            note(f"Wrote suite.json, .csv, .md and .tex to {out}.")
    finally:
        if show:
            console().print(caption(document))
            for table in tables(document):
                print_table(table.title, table.headings, table.lines)
    if not keep:
        store.discard()
    return document


def _with_references(plan: Plan) -> list[Run]:
    runs: list[Run] = []
    for task in plan.tasks:
        given = [run for run in plan.runs if run.task == task and run not in references(task)]
        for _, spec in given:
            if spec.label in (REFERENCE, RULE, BEST):
                raise InputError(f"The label {spec.label!r} is the suite's own. Choose another.")
        runs += dict.fromkeys([*references(task), *given])
    return runs


def _refuse_idle_policies(runs: list[Run], skipped: dict[Run, dict[str, str]]) -> None:
    """One that fits no task is more likely broken than misplaced."""
    causes: dict[PolicySpec, list[str]] = defaultdict(list)
    for run in runs:
        causes[run.spec].append(skipped[run]["skipped"] if run in skipped else "")
    for spec, own in causes.items():
        if all(own):
            raise InputError(f"{spec.source} can drive none of the tasks: {own[0]}")


def _write(paths: list[Path], document: Entry) -> None:
    result, rows, markdown, latex = paths
    write_text(result, to_json(document))
    lines = run_lines(document)
    write_csv(rows, lines[0], (line.values() for line in lines))
    write_tables(markdown, latex, tables(document), caption(document))
