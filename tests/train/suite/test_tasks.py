import itertools
from pathlib import Path

import agents
from merge_env import make_scenario
from merge_env.scenario.env_ids import COST_LIMIT
from merge_env.scenario.presets import PRESETS
from train.suite.run import suite_jobs, suite_plan
from train.suite.tasks import DECISIONS, SUITES, select_tasks
from train.sweep.jobs import Grid


def test_the_manual_lists_the_tasks_as_they_are():
    docs = Path(__file__).parents[3] / "docs"
    names = ("reference/suite.md", "appendix.md")
    page = "".join((docs / name).read_text("utf-8") for name in names)
    for t in itertools.chain(*SUITES.values()):
        figures = f"{t.control} | {t.episodes:,} | {t.seed} | `{t.rule}` |"
        drivers = f", `drivers={t.drivers}`" if t.drivers else ""
        drivers += "".join(f", `{change}`" for change in t.changes)
        figures = f"{t.episodes:,} | {t.seed} |" if t.env else figures
        best = f" `{t.best}` |" if t.best else ""
        assert f"| `{t.name}` | `{t.scenario}`{drivers} | {figures}{best}\n" in page


def test_each_task_names_a_preset_and_agents_that_exist():
    for task in itertools.chain(*SUITES.values()):
        assert task.scenario in PRESETS
        assert {task.rule, task.best} <= {*agents.names(), None}


def test_no_preset_has_the_drivers_of_the_unseen_task_and_nothing_trains_among_them():
    dense, unseen = tasks = select_tasks("merge-v2", ["dense", "unseen"])
    assert all(make_scenario(name).drivers != unseen.build().drivers for name in PRESETS)
    grid = Grid(
        algos=["ppo"],
        scenarios=[],
        alphas=[],
        modes=[],
        seeds=[0],
        training={},
        benchmark={},
        settings=lambda name, _, mode: (make_scenario(name), {"mode": mode}),
    )
    [job] = suite_jobs(grid, tasks)
    assert job.training.scenario == dense.build()
    plan = suite_plan("merge-v2", tasks, None, ["ppo"], [job], Path("out"))
    assert [(run.task, run.spec.file.name) for run in plan.runs] == [(t, job.name) for t in tasks]


def test_the_manual_gives_the_protocol_as_it_is():
    page = (Path(__file__).parents[3] / "docs" / "reference" / "suite.md").read_text("utf-8")
    assert f"`cost_limit`, {COST_LIMIT:g}.\n- Train for {DECISIONS:,} decisions." in page
