"""Train the shipped `ppo_onramp`: a default run, which then goes on with finer settings.

    python benchmarks/train_ppo_onramp.py [--out runs/ppo-onramp]

The policy is second/policy.npz in that folder. Run again, the script carries on.
"""

import argparse
import shutil
from pathlib import Path

from train.learning.run_folder import RunFolder, StoredRun
from train.learning.settings import TrainSettings
from train.learning.training import train

BOTH = {"scenario": "onramp_dense", "other_scenarios": ["onramp"]}
FINER = {
    "action_time": 1.0,
    "num_envs": 512,
    "batch_size": 2048,
    "learning_rate": 1.2e-3,
    "first_noise": 0.2,
    "last_noise": 0.04,
    "failure_price": 300,
    "checkpoint_steps": 15_000_000,
    "validation_episodes": 600,
}
FIRST = TrainSettings(**BOTH, tuning={"validation_episodes": 600})
SECOND = TrainSettings(**BOTH, steps=80_000_000, tuning=FINER)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("runs/ppo-onramp"))
    out = parser.parse_args().out
    print(train(FIRST, out / "first", resume=True), flush=True)
    second = RunFolder(out / "second")
    if not second.record.exists():
        shutil.copytree(out / "first", second.path)
        second.write(StoredRun(SECOND, None))
    print(train(SECOND, second.path, resume=True))


if __name__ == "__main__":
    main()
