import copy
import json
from pathlib import Path

import pytest

from train.sweep.run import summarise, table

FIXTURE = Path(__file__).parents[2] / "fixtures" / "sweep_v1.json"


def test_a_cell_has_the_interval_over_its_finished_seeds():
    job = json.loads(FIXTURE.read_text())["jobs"][0]
    jobs = [copy.deepcopy(job) for _ in range(3)]
    for seed, objective in zip(jobs, (36, 37, 38), strict=True):
        seed["result"]["objective"]["mean"] = objective
    document = summarise([*jobs, job | {"result": None}])
    [cell] = document["cells"]
    assert cell["seeds"] == 3
    assert cell["objective"]["high"] == pytest.approx(37 + 4.303 / 3**0.5, abs=1e-3)  # t, 2 d.o.f.
    assert "37.00 ± 2.48" in table(document).lines[0]


def test_a_job_from_before_a_metric_was_added_is_summarised_without_it():
    jobs = json.loads(FIXTURE.read_text())["jobs"]
    del jobs[0]["result"]["jerk"]
    document = summarise(jobs)
    assert table(document).lines
    assert document["cells"][0]["jerk"] is None
    assert document["cells"][0]["objective"]["mean"] > 0


def test_variants_are_never_averaged_together():
    stored = json.loads(FIXTURE.with_name("sweep_v2.json").read_text())
    document = summarise(stored["jobs"])
    assert [cell["variant"] for cell in document["cells"]] == ["width=4", "width=8"]
    assert "ppo width=8" in table(document).lines[1]
