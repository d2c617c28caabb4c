from train.paper.runs import Run, Sample, measure


def test_two_processes_give_the_figures_of_one():
    runs, sample = [Run.of("ocbf", {"alpha": alpha}) for alpha in (0.1, 0.5)], Sample(2, 10, seed=3)
    alone, shared = (
        {one.run: one.result.objective for one in measure(runs, sample, workers)}
        for workers in (1, 2)
    )
    assert alone == shared
    assert alone[runs[0]].mean < alone[runs[1]].mean
