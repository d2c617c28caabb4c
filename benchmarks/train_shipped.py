"""Train the shipped `ppo_onramp` and `ppo_onramp_fleet`, each stage from the one before.

    python benchmarks/train_shipped.py [--out runs/shipped]

The policies are ego/policy.npz and fleet/policy.npz in that folder. Run again, it carries on.
"""

import argparse
from pathlib import Path

from train.learning.checkpoint import load_checkpoint, save_checkpoint
from train.learning.run_folder import RunFolder
from train.learning.seats import Tally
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
SHARED = {
    "learning_rate": 1e-3,
    "first_noise": 0.12,
    "last_noise": 0.05,
    "others_share": 0.5,
    "checkpoint_steps": 16_000_000,
    "validation_episodes": 16,
}
FIRST = TrainSettings(**BOTH, tuning={"validation_episodes": 600})
EGO = TrainSettings(**BOTH, steps=80_000_000, tuning=FINER)
FLEET = TrainSettings(
    scenario="onramp_mixed", control="fleet", steps=16_000_000, tuning=FINER | SHARED
)


def carry_on(source, settings, folder, anew):
    """Train on from another run's checkpoint. With `anew`, the count of steps starts again."""
    run = RunFolder(folder)
    if not run.checkpoint.exists():
        learner, curve = load_checkpoint(RunFolder(source).checkpoint, settings)
        if anew:
            learner.model.num_timesteps, learner.total, curve = 0, Tally(), []
        run.path.mkdir(parents=True, exist_ok=True)
        run.start(settings)
        run.policy.write_bytes(RunFolder(source).policy.read_bytes())
        save_checkpoint(run.checkpoint, learner, curve)
    return train(settings, folder, resume=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("runs/shipped"))
    out = parser.parse_args().out
    print(train(FIRST, out / "first", resume=True), flush=True)
    print(carry_on(out / "first", EGO, out / "ego", anew=False), flush=True)
    print(carry_on(out / "ego", FLEET, out / "fleet", anew=True))


if __name__ == "__main__":
    main()
