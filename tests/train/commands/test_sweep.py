import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from merge_env import Drivers
from train.cli import main
from train.sweep.isolation import Outcome

FIXTURE = Path(__file__).parents[2] / "fixtures" / "sweep_v1.json"
TINY = "--steps 600 --tune num_envs=4 --tune batch_size=64 --tune validation_episodes=2"
GRID = f"--algo ppo --seed 1 --scenario replay.toml {TINY} --episodes 4".split()
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
WORKER = f"""
import asyncio, sys
from distributed import Worker
async def serve():
    async with Worker(sys.argv[1], nthreads=1, dashboard=False, **{LOOPBACK}) as worker:
        await worker.finished()
asyncio.run(serve())
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("train.py").write_text("raise SystemExit('the own train.py of the user')")
    Path("cars.csv").write_text("time,lane,speed\n0,main,20\n3,main,18\n7,main,16\n")
    Path("replay.toml").write_text('arrivals = "cars.csv"')
    # This ego is to come from a ramp that has no vehicle, which only its job finds out.
    Path("no_ego.toml").write_text('arrivals = "cars.csv"\nego_lane = "ramp"')


def sweep(*arguments, out="out"):
    status = main(["sweep", *arguments, "--out", out])
    return status, json.loads(Path(out, "sweep.json").read_text())


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def job_processes(pid):
    children = psutil.Process(pid).children()
    return [
        child for child in children if is_alive(child) and "train.sweep.work" in child.cmdline()
    ]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address and two worker processes, each with folders of its own."""
    options = {"n_workers": 0, "protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(**options, **LOOPBACK) as local:
        workers = []
        for name in ("first", "second"):
            (home := tmp_path / name).mkdir()
            command = [sys.executable, "-c", WORKER, local.scheduler_address]
            workers.append(
                subprocess.Popen(
                    command,
                    cwd=home,
                    env=os.environ | {"TMPDIR": str(home)},
                    start_new_session=True,
                )
            )
        try:
            local.wait_for_workers(2, timeout=300)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster):
    address, workers = cluster
    local = sweep(*GRID, out="local")

    def kill_a_busy_worker():
        [job] = wait_for(lambda: job_processes(workers[0].pid) + job_processes(workers[1].pid))
        Path("cars.csv").unlink()  # the job must bring its arrivals along
        job.parent().kill()
        wait_for(lambda: not is_alive(job))

    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_a_busy_worker)
        assert sweep(*GRID, "--scheduler", address, out="remote") == local
        killing.result()
    status, document = local
    [trained] = document["jobs"]
    assert (status, trained["seed"]) == (0, 1)
    assert trained["training"]["steps"] >= 600
    assert main(["benchmark", "--rerun", f"remote/jobs/{trained['name']}"]) == 0


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
def test_after_ctrl_c_on_a_worker_another_takes_its_job(cluster):
    address, workers = cluster

    def interrupt_the_busy_worker():
        [job] = wait_for(lambda: job_processes(workers[0].pid) + job_processes(workers[1].pid))
        assert os.getpgid(job.pid) != job.ppid()
        os.killpg(job.ppid(), signal.SIGINT)  # as a terminal does

    with ThreadPoolExecutor() as pool:
        interrupting = pool.submit(interrupt_the_busy_worker)
        status, document = sweep("--algo", "cbf", "--episodes", "2", "--scheduler", address)
        interrupting.result()
    assert (status, document["jobs"][0]["error"]) == (0, None)


def test_a_failed_job_loses_no_other_and_is_the_only_one_run_again(capsys, monkeypatch):
    grid = ["--algo", "cbf", "--scenario", "no_ego.toml,light", "--episodes", "4", "--workers", "1"]
    status, document = sweep(*grid)
    failed, finished = document["jobs"]
    assert status == 1
    assert failed["error"].endswith("arrivals has no such vehicle.")
    assert failed["error"] in Path("out/jobs", f"{failed['name']}.failed.log").read_text()
    assert "1 of 2 jobs failed" in capsys.readouterr().err
    with open("out/sweep.csv", newline="") as file:
        objectives = [row["objective"] for row in csv.DictReader(file)]
    assert objectives == ["", str(finished["result"]["objective"]["mean"])]

    started = []
    crash = Outcome({}, error=failed["error"])
    monkeypatch.setattr("train.sweep.run.run_isolated", lambda job, _: started.append(job) or crash)
    assert sweep(*grid) == (status, document)
    assert [json.loads(job)["benchmark"]["scenario"]["ego_lane"] for job in started] == ["ramp"]
    assert sweep(*grid, "--set", "length=300")[1]["cells"] == []

    files = {"benchmark.json": Path("out/jobs", finished["name"], "benchmark.json").read_bytes()}
    monkeypatch.setattr("train.sweep.run.run_isolated", lambda *_: Outcome(files))
    assert sweep(*grid)[0] == 0
    assert not Path("out/jobs", f"{failed['name']}.failed.log").exists()

    old = json.loads(FIXTURE.read_text())
    for part in ("jobs", "cells"):
        assert old[part][0].keys() <= document[part][0].keys()


def test_several_values_of_a_setting_are_an_axis_but_a_pair_is_one_value(monkeypatch):
    jobs = []
    monkeypatch.setattr(
        "train.sweep.run.run_sweep", lambda given, *_, **__: jobs.extend(given) or {"jobs": []}
    )
    settings = ["drivers=aggressive,cautious", "drivers.politeness=0", "drivers.politeness=0.5"]
    flags = [f"--set={text}" for text in (*settings, "drivers.time_gap=1,2")]
    assert main(["sweep", "--algo", "ocbf", "--scenario", "freeway", *flags]) == 0
    assert [job.benchmark.scenario.drivers for job in jobs] == [
        Drivers.named(name, politeness=politeness, time_gap=(1, 2))
        for name in ("aggressive", "cautious")
        for politeness in (0, 0.5)
    ]
    assert jobs[-1].cell["variant"] == "drivers=cautious drivers.politeness=0.5"


def test_a_scheduler_that_does_not_answer_is_one_line(capsys, monkeypatch):
    monkeypatch.setattr("train.sweep.run._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert main(["sweep", "--scheduler", address]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"Error: Cannot reach a Dask scheduler at {address}")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--algo ppo,sca", "Did you mean 'sac'"),
        ("--alpha 0.1,7", "alpha must be between"),
        ("--seeds 1,two", "expected whole numbers"),
        ("--scenario light,haevy", "Did you mean 'heavy'"),
        ("--algo ppo,sac --tune n_epochs=2", "hyperparameter of ego sac"),
        ("--mode paper --set mode=robust", "given twice"),
        ("--workers 0", "--workers must be at least 1"),
        ("--workers 2 --scheduler=", "Leave it out"),
        ("--scheduler=", "--scheduler is empty"),
        ("--out train.py", "it is a file"),
    ],
)
def test_bad_input_is_refused_before_any_job(capsys, monkeypatch, arguments, cause):
    monkeypatch.setattr("train.sweep.run._start", None)
    assert main(["sweep", *arguments.split()]) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_an_agents_missing_extra_is_one_line_before_any_job(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "sumo", None)
    monkeypatch.setattr("train.sweep.run.run_locally", None)
    assert main(["sweep", "--algo", "ppo,human", "--control", "fleet"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "merge-env[sumo]" in line


@pytest.mark.parametrize(
    "source", ["--scenario replay.toml", "--arrivals cars.csv", "--set arrivals=cars.csv"]
)
def test_all_jobs_share_one_copy_of_a_replay(monkeypatch, source):
    jobs = []
    monkeypatch.setattr(
        "train.sweep.run.run_sweep", lambda given, *_, **__: jobs.extend(given) or {"jobs": []}
    )
    assert main(["sweep", "--algo", "ppo,cbf", "--alpha", "0.1,0.2", *source.split()]) == 0
    assert len(jobs) == 8
    assert len({(id(job.replay), id(job.benchmark.scenario.arrivals)) for job in jobs}) == 1
    assert json.loads(jobs[-1].replay)["speed"] == [20, 18, 16]
    assert '"speed"' not in jobs[0].message
