import copy
import json
from pathlib import Path

import pytest

from train.sweep.summary import print_summary, summarise

FIXTURE = Path(__file__).parents[2] / "fixtures" / "sweep_v1.json"


def test_a_cell_has_the_interval_over_its_finished_seeds(capsys):
    job = json.loads(FIXTURE.read_text())["jobs"][0]
    jobs = [copy.deepcopy(job) for _ in range(3)]
    for seed, objective in zip(jobs, (36, 37, 38), strict=True):
        seed["result"]["objective"]["mean"] = objective
    document = summarise([*jobs, job | {"result": None}])
    [cell] = document["cells"]
    assert cell["seeds"] == 3
    assert cell["objective"]["high"] == pytest.approx(37 + 4.303 / 3**0.5, abs=1e-3)  # t, 2 d.o.f.
    print_summary(document)
    assert "37.00 ± 2.48" in capsys.readouterr().out
