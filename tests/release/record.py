"""Write a release's stored/ and expected/ from a checkout of it:

    PYTHONPATH=CHECKOUT python tests/release/record.py CHECKOUT

0.1.0 is commit feff2f1, 0.2.0 is d15a9be, and 0.3.0 is 1fd59d1.
Never run it against later code to make a test pass: these files are the promise to users.
"""

import contextlib
import inspect
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import figures
import gymnasium as gym
import interface
import measures
import stored

import agents
import merge_env

RELEASE = merge_env.__version__
HERE = Path(__file__).resolve().parent / RELEASE
PACKAGES = ("merge_env", "merge_env.control", "merge_env.barriers", "merge_env.rendering", "agents")
OTHER_NAMES = (
    "merge_env.conditions:max_length",
    "merge_env.conditions:plan_conditions",
    "merge_env.policy:Policy",
    "merge_env.evaluation:TripSimulator",
    "merge_env.envs.single:MergeEnv",
    "merge_env.envs.safe:SafeMergeEnv",
    "merge_env.envs.vector:MergeVectorEnv",
    "merge_env.envs.vector:SafeMergeVectorEnv",
    "train.learning.settings:TrainSettings",
    "train.learning.training:train",
    "train.cli:main",
    *(("train.results:read_rows",) if RELEASE >= "0.2.0" else ()),
    *(("merge_env.hooks.view:Others", "merge_env:__version__") if RELEASE >= "0.3.0" else ()),
)
COMMANDS = ("", "demo", "train", "benchmark", "render", "reproduce", "sweep")
COMMANDS += ("traffic",) if RELEASE >= "0.3.0" else ()
USERS_HOOKS = """import numpy as np


def careful(view, actions):
    actions[(view.ahead().gap < view.v) | (view.to_lane_end < 3 * view.v), 0] = -1
    return actions


def seen(view):
    return np.column_stack([view.v / 30, view.to_lane_end.clip(max=400) / 400])


def gentle(view, info, rewards):
    return rewards - view.u**2 / 64
"""


def documented(target):
    """The members that the API reference shows: a class's own, if they have a docstring."""
    own = vars(target) if inspect.isclass(target) else {}
    methods = {name for name in own if hasattr(own[name], "__get__")}
    return {name for name in methods if not name.startswith("_") and own[name].__doc__}


def read_interface(checkout):
    """The public names, with those of their members that the manual mentions."""
    manual = "".join(page.read_text("utf-8") for page in checkout.glob("docs/**/*.md"))
    words = set(re.findall(r"[`.]([a-z]\w*)", manual))
    paths = [f"{name}:{item}" for name in PACKAGES for item in interface.resolve(name).__all__]
    paths += OTHER_NAMES
    for path in paths.copy():
        target = interface.resolve(path)
        is_listed = RELEASE >= "0.3.0" and not path.startswith(("merge_env.envs", "train"))
        named = words | documented(target) if is_listed else words
        paths += [f"{path}.{name}" for name in interface.members(target) if name in named]
    return {path: interface.parameters(interface.resolve(path)) for path in paths}


def interrupt(command):
    """Press Ctrl-C just after the first checkpoint."""
    replace = os.replace

    def replace_and_stop(source, target):
        replace(source, target)
        if Path(target).name == "checkpoint.npz":
            raise KeyboardInterrupt

    with mock.patch("os.replace", replace_and_stop):
        assert interface.main(command.split()) == 130


def store_first():
    rows = zip(*measures.REPLAY.values(), strict=True)
    Path("cars.csv").write_text("time,lane,speed\n" + "".join(f"{t},{n},{v}\n" for t, n, v in rows))
    Path("replay.toml").write_text('arrivals = "cars.csv"\nlength = 200\n')
    for command in stored.RUNS.values():
        interrupt(command)
    stored.run(stored.BENCHMARK)
    stored.run(stored.SWEEP)
    merge_env.collect_dataset(stored.DATASET, "ocbf", 2, scenario="replay.toml", dt=0.5)


def store_second():
    rows = zip(*measures.REPLAY.values(), strict=True)
    lines = "".join(f"{t * 1000:.0f},{2 + 3 * n},{v * 3.6:.1f}\n" for t, n, v in rows)
    Path("counts.csv").write_text(f"Clock,Lane,Pace\n{lines}")
    Path("layout.toml").write_text(
        'version = 2\npreset = "onramp_mixed"\n\n[arrivals]\nfile = "counts.csv"\n'
        'columns = { time = "Clock (ms)", speed = "Pace (km/h)" }\n'
        'lanes = { 2 = "main", 5 = "ramp" }\n'
    )
    for command in stored.LATER_RUNS.values():
        interrupt(command)
    for command in (*stored.LATER_BENCHMARKS, stored.LATER_SWEEP, stored.SUITE_SWEEP):
        stored.run(command)
    with mock.patch("merge_env.recording.dataset._BATCH_STEPS", 1):  # a file for each episode
        merge_env.collect_dataset(stored.DATASET, "ocbf", 2, scenario="onramp", dt=0.5)
    env = merge_env.RecordEpisodes(gym.make("SafeOnRamp-v0", dt=0.5), "recordings", "mine")
    measures.trip(env, 2)


def store_third():
    Path("mine.py").write_text(USERS_HOOKS)
    thin = {"scenario": "freeway", "main_rate": 500, "ramp_rate": 450}
    table = merge_env.record_trajectories(duration=80, seed=1, interval=0.5, **thin)
    # The release started an episode a step late if rounding put its first x just below 0.
    table.select(table.x > 20).save("tracks.csv")
    Path("site.toml").write_text(
        'version = 3\npreset = "freeway"\n\n[trajectories]\nfile = "tracks.csv"\n'
        "acceleration_lane = [150, 400]\n"
    )
    for command in stored.FREEWAY_RUNS.values():
        interrupt(command)
    for command in (*stored.FREEWAY_BENCHMARKS, stored.FREEWAY_SWEEP, stored.FIT):
        stored.run(command)
    merge_env.collect_dataset(stored.DATASET, "ocbf", 1, dt=0.5, **thin)
    env = gym.make("SafeFreewayMerge-v0", dt=0.5, **thin)
    measures.trip(merge_env.RecordEpisodes(env, "recordings", "mine"), 2)
    for pattern in ("site/model.zip", "traffic/*.p??", "traffic/report.html", "traffic/*.csv"):
        for file in Path().glob(pattern):
            file.unlink()


def store_files():
    Path("mine.py").write_text("def policy(observations):\n    return 0.875 - observations[:, 1]\n")
    {"0.1.0": store_first, "0.2.0": store_second, "0.3.0": store_third}[RELEASE]()
    for pattern in ("tensorboard", "__pycache__"):
        for folder in list(Path().rglob(pattern)):
            shutil.rmtree(folder)
    needless = ("sac/model.zip", "fleet/model.zip", "jobs/*/model.zip", "jobs/*/checkpoint.npz")
    for pattern in ("*.lock", "*.md", "*.tex", *needless):
        for file in Path().rglob(pattern):
            file.unlink()
    stored.name_folder(".", Path.cwd().as_posix(), stored.FOLDER)


def write(name, entries):
    """One entry to a line, with 12 digits."""

    def line(value):
        text = json.dumps(value, default=lambda array: array.tolist())
        return json.dumps(json.loads(text, parse_float=lambda x: float(f"{float(x):.12g}")))

    lines = ",\n".join(f"{json.dumps(key)}: {line(value)}" for key, value in entries.items())
    (HERE / "expected").mkdir(parents=True, exist_ok=True)
    (HERE / "expected" / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


def use_stored(case):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        stored.copy_files(RELEASE, folder)
        os.environ["MINARI_DATASETS_PATH"] = os.path.abspath("datasets")
        return case()


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    assert Path(merge_env.__file__).is_relative_to(checkout), "Set PYTHONPATH to the checkout."
    write("names", read_interface(checkout))
    write("flags", {command: interface.flags(command) for command in COMMANDS})
    # Up to 0.3.0, each agent had a module of its own.
    builder = getattr(agents, "_builder", lambda name: interface.resolve(f"agents.{name}:make"))
    options = {name: interface.parameters(builder(name)) for name in agents.names()}
    write("agents", options)
    write("figures", {name: case() for name, (case, _) in figures.CASES[RELEASE].items()})
    shutil.rmtree(HERE / "stored", ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["MINARI_DATASETS_PATH"] = os.path.abspath("datasets")
        store_files()
        shutil.copytree(folder, HERE / "stored")
    write("stored", {name: use_stored(case) for name, (case, _) in stored.CASES[RELEASE].items()})
