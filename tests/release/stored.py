"""What is done with a release's stored files, and the figures that come of it.

Each case runs in a copy of stored/, beside a copy of tests/fixtures.
"""

import contextlib
import io
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np

import merge_env
from train.cli import main

TINY = (
    "--steps 1500 --tune num_envs=4 --tune n_steps=16 --tune batch_size=32 --tune width=4 "
    "--tune validation_episodes=2 --tune checkpoint_steps=1000"
)
RUNS = {
    "ppo": f"train --scenario heavy --set barrier_gain=2 --seed 1 {TINY} --out ppo",
    "sac": f"train --algo sac --control fleet --set length=150 {TINY} --tune buffer_size=40 "
    "--tune gradient_steps=2 --out sac",
}
SWEEP = f"sweep --algo ppo,cbf --seed 1 --scenario replay.toml --episodes 3 {TINY} --out sweep"
BENCHMARK = (
    "benchmark ocbf:clf_weight=2 mine=mine.py:policy --scenario replay.toml --control fleet "
    "--mode paper --set barrier_gain=2 --episodes 2 --no-report --out benchmark"
)
DATASET = "merge/ocbf-v0"


def copy_files(folder):
    here = Path(__file__).parent
    shutil.copytree(here / "stored", folder, dirs_exist_ok=True)
    shutil.copytree(here.parent / "fixtures", folder, dirs_exist_ok=True)


def run(command, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main([*command.split(), "--json"]) == status
    return json.loads(text.getvalue())


def policy(path):
    observations = np.linspace(-1, 1, 3 * 27, dtype=np.float32).reshape(3, 27)
    return merge_env.load_policy(path).predict(observations, deterministic=True)[0]


def resume(command):
    summary = run(f"{command} --resume")
    names = ("steps", "best_steps", "training_episodes", "validation_objective", "ocbf_objective")
    return {name: summary[name] for name in names} | {"actions": policy(summary["policy"])}


def rerun(pattern, status=0):
    """The command's status is 1 if a figure differs from the file's."""
    [path] = Path().glob(pattern)
    return [row["objective"] for row in run(f"benchmark --rerun {path}", status)["results"]]


def sweep():
    """Jobs that are reused give their stored figures, and no folder joins theirs."""
    document = run(SWEEP)
    return {
        "folders": sorted(path.name for path in Path("sweep/jobs").iterdir()),
        "results": [job["result"]["objective"] for job in document["jobs"]],
        "cells": [cell["objective"]["mean"] for cell in document["cells"]],
    }


def dataset():
    import minari

    data = minari.load_dataset(DATASET)
    env, episodes = data.recover_environment(), []
    for episode, about in zip(data, data.storage.get_episode_metadata(range(2)), strict=True):
        env.reset(seed=int(about["seed"]))
        steps = [env.step(action) for action in episode.actions]
        assert np.allclose([step[0] for step in steps], episode.observations[1:], 1e-6, 1e-7)
        assert np.allclose([step[1] for step in steps], episode.rewards, 1e-9, 1e-12)
        infos = {name: values.sum(dtype=float) for name, values in episode.infos.items()}
        episodes.append([len(episode), episode.rewards.sum(), steps[-1][4]["outcome"], infos])
    return {"episodes": episodes, "scenario": env.unwrapped.scenario.to_dict()}


def recording():
    episode = merge_env.Recording.load("recording_v1.npz")
    arrays = ("observations", "proposed_actions", "applied_actions", "rewards", "costs")
    last = episode.snapshots[-1]
    episode.to_csv("episode.csv")
    header, *rows = Path("episode.csv").read_text("utf-8").splitlines()
    return {
        "header": [episode.label, episode.mode, episode.outcome, episode.seed],
        "scenario": episode.scenario.to_dict(),
        "sums": [getattr(episode, name).sum(dtype=float) for name in arrays],
        "last": [last.time, last.ego_id, last.objective, last.applied, last.vehicles["x"]],
        "csv": dict(zip(header.split(","), rows[-1].split(","), strict=True)),
    }


TORCH = 1e-3  # a few updates in float32, on whatever BLAS the host has
CASES = {
    "stored ppo run, by its settings": (partial(resume, RUNS["ppo"]), TORCH),
    "stored sac run": (partial(resume, "train --out sac"), TORCH),
    "stored lagrangian run": (partial(resume, "train --out run_v1"), TORCH),
    "stored model.zip": (partial(policy, "ppo/model.zip"), 1e-4),
    "stored policy": (partial(policy, "policy_v1.npz"), 1e-4),
    "stored fleet benchmark": (partial(rerun, "benchmark"), 1e-9),
    "stored ego benchmark": (partial(rerun, "sweep/jobs/cbf-*"), 1e-9),
    # This fixture is older than the release, which already gave other figures for its request.
    "stored request": (partial(rerun, "benchmark_v1.json", status=1), 1e-9),
    "stored sweep": (sweep, 1e-9),
    "stored dataset": (dataset, 1e-9),
    "stored recording": (recording, 1e-9),
    "stored scenario": (lambda: merge_env.make_scenario("scenario_v1.toml").to_dict(), 1e-9),
}
