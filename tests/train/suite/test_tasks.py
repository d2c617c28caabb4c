from pathlib import Path

import agents
from merge_env.scenario.presets import PRESETS
from train.suite.tasks import select_tasks


def test_the_manual_lists_the_tasks_as_they_are():
    page = (Path(__file__).parents[3] / "docs" / "suite.md").read_text("utf-8")
    for t in select_tasks("merge-v1"):
        figures = f"{t.control} | {t.episodes:,} | {t.seed}"
        assert f"| `{t.name}` | `{t.scenario}` | {figures} | `{t.rule}` | `{t.best}` |" in page


def test_each_task_names_a_preset_and_agents_that_exist():
    for task in select_tasks("merge-v1"):
        assert task.scenario in PRESETS
        assert {task.rule, task.best} <= set(agents.names())
