"""What is done with a release's stored files, and the figures that come of it.

Each case runs in a copy of its release's stored/, beside a copy of tests/fixtures.
"""

import contextlib
import dataclasses
import io
import json
import shutil
from functools import partial
from pathlib import Path

import freeway_measures
import gymnasium as gym
import measures
import numpy as np

import merge_env
from train.cli import main
from train.results import read_rows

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
FOLDER = "THIS_FOLDER"  # stands for the path of stored/ in its files

SHORT = f"{TINY} --set max_time=40"
LATER_RUNS = {
    "onramp": f"train --scenario onramp_dense --way penalty --seed 1 {SHORT} --out onramp",
    "fleet": f"train --scenario onramp_mixed --control fleet --algo ppo-lagrangian {SHORT} "
    "--tune multiplier_p=4 --out fleet",
    "interval": f"train --scenario imperfect --way interval {SHORT} --out interval",
}
LATER_BENCHMARKS = (
    "benchmark gap_seeker mine=mine.py:policy --scenario onramp_dense --mode guaranteed,none "
    "--episodes 3 --no-report --out ego_benchmark",
    "benchmark idm --scenario layout.toml --control fleet --episodes 2 --no-report "
    "--out fleet_benchmark",
    "benchmark keep_turn --scenario imperfect --episodes 3 --no-report --out imperfect_benchmark",
    "benchmark --suite merge-v1 --task imperfect,mixed_fleet cbf --episodes 2 --out suite",
)
LATER_SWEEP = (
    f"sweep --algo ppo,idm --way penalty --seed 1 --scenario onramp --episodes 3 {TINY} --out sweep"
)
SUITE_SWEEP = (
    f"sweep --suite merge-v1 --task imperfect --algo ppo --seed 1 --episodes 2 {TINY} "
    "--out suite_sweep"
)

OWN_HOOKS = "--safety-filter mine.py:careful --observation mine.py:seen"
FREEWAY_RUNS = {
    "freeway": f"train --scenario freeway_dense --seed 1 {SHORT} --out freeway",
    "fleet": f"train --scenario freeway_mixed --control fleet {OWN_HOOKS} "
    f"--reward weights:jerk=0.1 {SHORT} --out fleet",
    "site": "train --scenario site.toml --safety-filter rss --observation kinematics "
    f"--reward mine.py:gentle {SHORT} --out site",
}
FREEWAY_BENCHMARKS = (
    "benchmark ocbf --scenario freeway --safety-filter guaranteed,predictive,mine.py:careful "
    "--episodes 2 --no-report --out ego_benchmark",
    "benchmark ocbf --scenario freeway_mixed --control fleet --vehicles 10 --episodes 2 "
    "--no-report --out fleet_benchmark",
    "benchmark human --scenario site.toml --simulator recorded:test --episodes 2 --no-report "
    "--out site_benchmark",
    "benchmark --suite merge-v2 --task unseen cbf --episodes 2 --out suite",
)
FREEWAY_SWEEP = (
    "sweep --algo ppo,ocbf --scenario freeway --safety-filter mine.py:careful --seed 1 "
    f"--episodes 2 {SHORT} --out sweep"
)
FIT = "traffic --scenario site.toml --fit --hours 0 --episodes 2 --vehicles 20 --out traffic"
# Without trucks, so that it does not matter which vehicles are automated.
SHARES = "traffic --shares 0,0.5 --set drivers.truck_share=0 --hours 0 --episodes 2 --vehicles 20"


def copy_files(release, folder):
    here = Path(__file__).parent
    shutil.copytree(here / release / "stored", folder, dirs_exist_ok=True)
    name_folder(folder, FOLDER, Path(folder).resolve().as_posix())
    shutil.copytree(here.parent / "fixtures", folder, dirs_exist_ok=True)


def name_folder(folder, old, new):
    """A recording is stored by its absolute path, which differs from one copy to the next."""
    for file in Path(folder).rglob("*.json"):
        if old.encode() in (content := file.read_bytes()):
            file.write_bytes(content.replace(old.encode(), new.encode()))


def run(command, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main([*command.split(), "--json"]) == status
    return json.loads(text.getvalue())


def policy(path, shape=(27,)):
    observations = np.linspace(-1, 1, 3 * np.prod(shape), dtype=np.float32).reshape(3, *shape)
    return merge_env.load_policy(path).predict(observations, deterministic=True)[0]


def driving(path, scenario):
    result = merge_env.evaluate(merge_env.load_policy(path), 2, 1, scenario=scenario, max_time=15)
    return [result.objective.mean, result.energy.mean]


def resume(command, scenario=None, shape=(27,)):
    summary = run(f"{command} --resume")
    names = ("steps", "best_steps", "training_episodes", "validation_objective", "ocbf_objective")
    path = summary["policy"]
    actions = driving(path, scenario) if scenario else policy(path, shape)
    return {name: summary[name] for name in names} | {"actions": actions}


def rerun(pattern, status=0):
    """The command's status is 1 if a figure differs from the file's."""
    [path] = Path().glob(pattern)
    return [row["objective"] for row in run(f"benchmark --rerun {path}", status)["results"]]


def scores(command):
    return [[one["score_on"], one["score_off"]] for one in run(command)["runs"] if "on" in one]


def reusing(command, measure):
    """A sweep's figures. The files of its jobs stay as they are, and no other joins them."""
    jobs = Path(command.split()[-1], "jobs")

    def files():
        found = (path for path in jobs.rglob("*.*") if path.is_file())
        return {path: path.stat().st_mtime_ns for path in found if not path.name.startswith(".")}

    before, figures = files(), measure(command)
    assert files() == before
    return figures


def rows(*paths):
    names = ("objective", "objective_on", "score_on", "violation_rate", "policy", "label")
    return [[{k: row[k] for k in names if k in row} for row in read_rows(path)] for path in paths]


def sweep(command):
    document = run(command)
    return {
        "folders": sorted(path.name for path in Path("sweep/jobs").iterdir()),
        "results": [job["result"]["objective"] for job in document["jobs"]],
        "cells": [cell["objective"]["mean"] for cell in document["cells"]],
    }


def dataset():
    import minari

    data = minari.load_dataset(DATASET)
    env, episodes = data.recover_environment(), []
    for episode, about in zip(
        data, data.storage.get_episode_metadata(range(len(data))), strict=True
    ):
        env.reset(seed=int(about["seed"]))
        steps = [env.step(action) for action in episode.actions]
        assert np.allclose([step[0] for step in steps], episode.observations[1:], 1e-6, 1e-7)
        assert np.allclose([step[1] for step in steps], episode.rewards, 1e-9, 1e-12)
        infos = {name: values.sum(dtype=float) for name, values in episode.infos.items()}
        end = steps[-1][4].get("outcome", steps[-1][2:4])
        episodes.append([len(episode), episode.rewards.sum(), end, infos])
    return {"episodes": episodes, "scenario": env.unwrapped.scenario.to_dict()}


def recording(path):
    episode = merge_env.Recording.load(path)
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


def snapshots(path):
    """Every field of one snapshot in mid-trip, and every column of its vehicles."""
    episode = merge_env.Recording.load(path)
    middle = episode.snapshots[len(episode.snapshots) // 2]
    fields = {field.name: getattr(middle, field.name) for field in dataclasses.fields(middle)}
    vehicles = {
        name: measures.digest(middle.vehicles[name]) for name in middle.vehicles.dtype.names
    }
    return recording(path) | {"snapshot": fields | {"vehicles": vehicles}}


def tracks():
    table = merge_env.read_trajectories("tracks.csv")
    return freeway_measures.table_figures(table) | {"mended": sum(table.mended.values())}


def recorded_trip():
    return measures.trip(gym.make(freeway_measures.FREEWAY, scenario="site.toml"), 3)


def recorded(agent, simulator):
    return measures.costs(agent, 4, scenario="site.toml", simulator=simulator)


def traffic():
    """No command reads this file, so its request is measured again by hand."""
    document = json.loads(Path("traffic/traffic.json").read_bytes())
    request, [entry] = document["request"], document["results"]
    options = {name: request[name] for name in ("episodes", "seed", "vehicles")}
    scenario = merge_env.make_scenario(request["scenario"], trajectories=None)
    result = merge_env.evaluate("ocbf", scenario=scenario, control="fleet", **options)
    assert np.isclose(result.delay.mean, entry["delay"]["mean"], 1e-9)
    return [result.delay.mean, result.throughput.mean]


def whole_suite():
    runs = run("benchmark --suite merge-v2 ocbf --episodes 1 --out all_tasks")["runs"]
    return [[one["task"], one["on"]["objective"]["mean"], one["score_on"]] for one in runs]


def scenario(path):
    return merge_env.make_scenario(path).to_dict()


TORCH = 1e-3  # a few updates in float32, on whatever BLAS the host has
FIRST = {
    "stored ppo run, by its settings": (partial(resume, RUNS["ppo"]), TORCH),
    "stored sac run": (partial(resume, "train --out sac"), TORCH),
    "stored lagrangian run": (partial(resume, "train --out run_v1"), TORCH),
    "stored model.zip": (partial(policy, "ppo/model.zip"), 1e-4),
    "stored policy": (partial(policy, "policy_v1.npz"), 1e-4),
    "stored fleet benchmark": (partial(rerun, "benchmark"), 1e-9),
    "stored ego benchmark": (partial(rerun, "sweep/jobs/cbf-*"), 1e-9),
    # This fixture is older than the release, which already gave other figures for its request.
    "stored request": (partial(rerun, "benchmark_v1.json", status=1), 1e-9),
    "stored sweep": (partial(reusing, SWEEP, sweep), 1e-9),
    "stored dataset": (dataset, 1e-9),
    "stored recording": (partial(recording, "recording_v1.npz"), 1e-9),
    "stored scenario": (partial(scenario, "scenario_v1.toml"), 1e-9),
}
SECOND = {
    "stored on-ramp run": (partial(resume, LATER_RUNS["onramp"], "onramp"), TORCH),
    "stored fleet run": (partial(resume, "train --out fleet", "onramp"), TORCH),
    "stored interval run": (partial(resume, "train --out interval", "imperfect"), TORCH),
    "stored on-ramp policy": (partial(driving, "onramp/policy.npz", "onramp"), 1e-4),
    "stored on-ramp model.zip": (partial(driving, "onramp/model.zip", "onramp"), 1e-4),
    "stored interval policy": (partial(driving, "interval/policy.npz", "imperfect"), 1e-4),
    "stored ego benchmark": (partial(rerun, "ego_benchmark"), 1e-9),
    "stored fleet benchmark": (partial(rerun, "fleet_benchmark"), 1e-9),
    "stored imperfect benchmark": (partial(rerun, "imperfect_benchmark"), 1e-9),
    "stored suite": (partial(scores, "benchmark --rerun suite"), 1e-3),
    "stored sweep": (partial(reusing, LATER_SWEEP, sweep), 1e-9),
    "stored sweep of a suite": (partial(reusing, SUITE_SWEEP, scores), 1e-3),
    "stored rows": (partial(rows, "ego_benchmark", "suite", "sweep"), 1e-9),
    "stored dataset": (dataset, 1e-9),
    "stored recording": (partial(recording, "recordings/episode-000000.npz"), 1e-9),
    "stored scenario": (partial(scenario, "layout.toml"), 1e-9),
}
SMOOTHED = 1e-6  # a recording's positions are fitted by least squares
THIRD = {
    "stored freeway run": (partial(resume, "train --out freeway", "freeway"), TORCH),
    "stored fleet run": (partial(resume, f"train {OWN_HOOKS} --out fleet", shape=(2,)), TORCH),
    "stored run on a recording": (partial(resume, FREEWAY_RUNS["site"], shape=(5, 5)), TORCH),
    "stored freeway policy": (partial(driving, "freeway/policy.npz", "freeway"), 1e-4),
    "stored freeway model.zip": (partial(driving, "freeway/model.zip", "freeway"), 1e-4),
    "stored policy with hooks": (partial(driving, "site/policy.npz", "freeway"), 1e-4),
    "stored ego benchmark": (partial(rerun, "ego_benchmark"), 1e-9),
    "stored fleet benchmark": (partial(rerun, "fleet_benchmark"), 1e-9),
    "stored benchmark on a recording": (partial(rerun, "site_benchmark"), SMOOTHED),
    "stored suite": (partial(scores, "benchmark --rerun suite"), 1e-6),
    "stored sweep": (partial(reusing, FREEWAY_SWEEP, sweep), 1e-9),
    "stored rows": (partial(rows, "ego_benchmark", "suite", "sweep"), 1e-9),
    "stored dataset": (dataset, 1e-9),
    "stored recording": (partial(snapshots, "recordings/episode-000000.npz"), 1e-9),
    "stored scenario": (partial(scenario, "traffic/fitted.toml"), 1e-9),
    "stored traffic": (traffic, 1e-9),
    "stored trajectories": (tracks, 1e-9),
    "recorded traffic, single": (recorded_trip, SMOOTHED),
    "recorded traffic, human": (partial(recorded, "human", "recorded"), SMOOTHED),
    "recorded traffic, ocbf": (partial(recorded, "ocbf", "recorded:train"), SMOOTHED),
    "merge-v2": (whole_suite, 1e-6),
    "traffic over shares": (lambda: run(SHARES)["results"], 1e-9),
}
CASES = {"0.1.0": FIRST, "0.2.0": SECOND, "0.3.0": THIRD}
