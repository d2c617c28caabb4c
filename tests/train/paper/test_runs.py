import subprocess
import sys
import time

import psutil

from train.paper.runs import Run, Sample, measure


def test_two_processes_give_the_figures_of_one():
    runs, sample = [Run.of("ocbf", {"alpha": alpha}) for alpha in (0.1, 0.5)], Sample(2, 10, seed=3)
    alone, shared = (
        {run: result.objective for run, result, _ in measure(runs, sample, workers)}
        for workers in (1, 2)
    )
    assert alone == shared
    assert alone[runs[0]].mean < alone[runs[1]].mean


def test_the_workers_end_when_their_parent_is_terminated():
    code = """
from train.paper.runs import Run, Sample, measure
for _ in measure([Run.of("ocbf", {"alpha": a}) for a in (0.1, 0.5)], Sample(2, 2, 0), 2):
    input("measured\\n")
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        assert parent.stdout.readline().strip() == b"measured"
        children = psutil.Process(parent.pid).children()
        assert len(children) >= 2
        parent.terminate()
    deadline = time.monotonic() + 60
    while (left := list(filter(is_alive, children))) and time.monotonic() < deadline:
        time.sleep(0.05)
    for child in left:
        child.kill()
    assert left == []


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
