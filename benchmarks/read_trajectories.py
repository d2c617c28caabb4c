"""Time `read_trajectories` against `pandas.read_csv` on files in NGSIM's layout, and weigh it.

    python benchmarks/read_trajectories.py --rows 150000 1500000

Each file is read in a fresh process. Times are the processor's, and leave out the imports.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas

from merge_env import read_trajectories
from merge_env.readers.trajectories.options import NGSIM_TEXT

FRAMES = 750  # for which a vehicle is in view
BATCH = 200  # vehicles that are written at once


def write(path: Path, rows: int) -> None:
    """Noisy vehicles in six lanes, with a row missing here and there."""
    random, titles = np.random.default_rng(0), NGSIM_TEXT.split()
    for first in range(0, rows // FRAMES, BATCH):
        vehicle, age = np.divmod(np.arange(min(BATCH, rows // FRAMES - first) * FRAMES), FRAMES)
        vehicle += first + 1
        table = pandas.DataFrame(random.uniform(1, 999, (len(age), len(titles))), columns=titles)
        table = table.assign(
            Vehicle_ID=vehicle,
            Frame_ID=4 * vehicle + age,
            Global_Time=1113433130000 + 100 * (4 * vehicle + age),
            Local_Y=2.5 * age + random.normal(0, 0.2, len(age)),
            v_Vel=25 + random.normal(0, 2, len(age)),
            v_Length=15.0,
            Lane_ID=vehicle % 6 + 1,
        )
        kept = table[random.random(len(age)) > 0.001].round(3)
        kept.to_csv(path, mode="a", header=not first, index=False)


def measure(path: Path, ours: bool) -> tuple[float, float]:
    """Seconds, and the process's peak in GB."""
    warnings.simplefilter("ignore")
    start = time.process_time()
    (read_trajectories if ours else pandas.read_csv)(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[150_000, 1_500_000])
    print(f"{'rows':>12} {'ours (s)':>9} {'pandas (s)':>11} {'ratio':>6} {'our peak (GB)':>14}")
    for rows in parser.parse_args().rows:
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
        ):
            pool.apply(write, (path := Path(folder, "ngsim.csv"), rows))
            (ours, peak), (theirs, _) = (pool.apply(measure, (path, who)) for who in (True, False))
        print(f"{rows:12,} {ours:9.2f} {theirs:11.2f} {ours / theirs:6.2f} {peak:14.2f}")


if __name__ == "__main__":
    main()
