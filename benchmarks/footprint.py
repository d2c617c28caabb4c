"""Start-up, scaling and memory (Linux and macOS).

python benchmarks/footprint.py [memory] [startup] [compiling] [workers] [scaling]

With EARLIER set to a checkout of an earlier release, `compiling` times that one's on-ramp too.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np

import merge_env

HERE = str(Path(__file__).parent)
FIRST_STEP = (
    "import gymnasium as gym, merge_env; env = gym.make('SafeMerge-v1'); env.reset(seed=0); "
    "print(env.step([0.5])[1])"
)
PEER_FIRST_STEP = FIRST_STEP.replace(", merge_env", "").replace("SafeMerge-v1", "Pendulum-v1")


def seconds(work, repeats=3):
    """The best of some runs."""
    spans = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        spans.append(time.perf_counter() - start)
    return min(spans)


def run(*command, **variables):
    return subprocess.check_output(command, env=os.environ | variables, text=True)


def startup():
    warm, peer = (
        seconds(lambda step=step: run(sys.executable, "-c", step), 5)
        for step in (FIRST_STEP, PEER_FIRST_STEP)
    )
    usage = seconds(lambda: run(Path(sys.executable).with_name("merge-env"), "--help"), 5)
    print(f"import, make and first step: {warm:.2f} s, {warm / peer:.1f}× Pendulum-v1's")
    print(f"merge-env --help: {usage:.2f} s")


def compiling():
    cases = [(name, Path(HERE).parent) for name in ("default", "onramp", "freeway")]
    cases += [("onramp", os.environ["EARLIER"])] if "EARLIER" in os.environ else []
    for scenario, checkout in cases:
        program = (
            f"import sys; sys.path.insert(0, {str(checkout)!r}); import time, gymnasium, merge_env;"
            f"env = gymnasium.make('SafeMerge-v1', scenario={scenario!r}); env.reset(seed=0);"
            "env.step(env.action_space.sample()); print(time.process_time())"
        )
        with tempfile.TemporaryDirectory() as cache:
            spent = float(run(sys.executable, "-c", program, NUMBA_CACHE_DIR=cache))
        print(f"the first step on {scenario} in {checkout}, with compiling: {spent:.1f} s of CPU")


def first_reward(_):
    env = gym.make("SafeMerge-v1")
    env.reset(seed=0)
    return env.step([0.5])[1]


def race(method, count=6):
    with multiprocessing.get_context(method).Pool(count) as pool:
        print(*set(pool.map(first_reward, range(count), chunksize=1)))


def workers():
    """Workers compile into one empty cache at once; then a new process runs from that cache."""
    for method in ("fork", "spawn"):
        with tempfile.TemporaryDirectory() as cache:
            program = f"import footprint; footprint.race({method!r})"
            raced = run(sys.executable, "-c", program, NUMBA_CACHE_DIR=cache, PYTHONPATH=HERE)
            cached = run(sys.executable, "-c", FIRST_STEP, NUMBA_CACHE_DIR=cache)
        assert raced == cached, (raced, cached)
        print(f"6 workers by {method} on an empty cache: all agree, and so does the cache")


def stepper(count, scenario="default", env_id="SafeMerge-v1"):
    envs = gym.make_vec(env_id, count, scenario=scenario)
    actions = np.full(envs.action_space.shape, 0.2)
    envs.reset(seed=0)

    def step(steps=400):
        for _ in range(steps):
            envs.step(actions)

    return step


def scaling():
    def fleet(vehicles):
        return lambda: merge_env.evaluate("ocbf", 4, control="fleet", vehicles=vehicles)

    cases = {
        "envs": (stepper, 1024),
        "episodes": (lambda count: lambda: merge_env.evaluate("ocbf", count), 1024),
        "vehicles of a fleet": (fleet, 5000),
    }
    for name, (make, size) in cases.items():
        small, large = (seconds(make(count)) for count in (size, 10 * size))
        print(f"{10 * size:,} {name} against {size:,}: {large / small:.1f}× the time")


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def env_sizes():
    cases = [
        (name, "SafeMerge-v1") for name in ("default", "imperfect", "onramp", "freeway_imperfect")
    ]
    for case in (*cases, *(("freeway", f"SafeFreewayMerge-v{k}") for k in (0, 1))):
        stepper(1, *case)(1)
        tracemalloc.start()
        stepper(1024, *case)(100)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            "an env in the vector, at its peak, on {} in {}:".format(*case),
            f"{peak / 1024 / 1000:.1f} kB",
        )


def memory():
    from merge_env.rendering import write_video

    # Another process does the compiling, whose peak would hide a leak.
    program = f"{FIRST_STEP}; import footprint; footprint.env_sizes()"
    print(*run(sys.executable, "-c", program, PYTHONPATH=HERE).splitlines()[1:], sep="\n")

    step, env = stepper(1024), gym.make("SafeMerge-v1", render_mode="rgb_array")
    env.reset(seed=0)

    def frames(count):
        for _ in range(count):
            if any(env.step([0.2])[2:4]):
                env.reset()
            yield env.render()

    with tempfile.TemporaryDirectory() as folder:
        runs = {
            "10^6 steps, then 10^8": (lambda n: step(n // 1024 + 1), 10**6, 10**8),
            "300 frames of video, then 6,000": (
                lambda n: write_video(Path(folder, "long.mp4"), frames(n), 0.1),
                300,
                6000,
            ),
        }
        for name, (work, short, long) in runs.items():
            work(short)
            before = peak_megabytes()
            work(long)
            print(f"peak memory after {name}: {before:.0f} MB, {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, startup, compiling, workers, scaling)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name, part in parts.items():  # memory comes first, before the others raise the peak
        if name in (sys.argv[1:] or parts):
            part()
