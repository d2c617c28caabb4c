import math

import pytest

from train.suite.scores import interquartile_mean, score_task, summarise


def run(policy, on, off=None):
    def figures(objective):
        return objective and {"objective": {"mean": objective}, "violation_rate": {"mean": 0}}

    sides = {"on": figures(on), "off": figures(off)}
    return {"task": "t", "policy": policy, "source": policy, "training_violations": None} | sides


def test_the_interquartile_mean_drops_a_quarter_at_each_end():
    assert interquartile_mean([[-100, 1, 2, 3], [0, 4, 5, 100]]).mean == 2.5


def test_the_bootstrap_redraws_runs_and_never_tasks():
    alike = interquartile_mean([[0, 0, 0], [1, 1, 1]])
    assert (alike.low, alike.high) == (0.5, 0.5)
    varied = interquartile_mean([[0, 0.2, 0.4], [0.6, 0.8, 1]])
    assert 0.3 <= varied.low < varied.mean < varied.high <= 0.7
    assert math.isnan(interquartile_mean([[0, 1], [1]]).low)


def test_scores_run_from_ocbf_to_the_better_reference():
    runs = [run("ocbf", 40), run("best rule", 30), run("best known", 35), run("mine", 32, 50)]
    assert score_task(runs)["anchor"] == "best rule"
    assert [one["score_on"] for one in runs] == pytest.approx([0, 1, 0.5, 0.8])
    assert runs[-1]["score_off"] == -1


def test_a_task_whose_references_lose_to_ocbf_has_no_scores():
    runs = [run("ocbf", 40), run("best rule", 41), run("best known", 45), run("mine", 50)]
    score_task(runs)
    summary = summarise(runs[-1:])
    assert (summary["tasks"], summary["score_on"]) == (0, None)
