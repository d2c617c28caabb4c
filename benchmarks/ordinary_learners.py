"""Stable-Baselines3's learners on SafeFreewayMerge-v1, with their default settings.

    python benchmarks/ordinary_learners.py ppo dqn constant --envs 4
    python benchmarks/ordinary_learners.py sac --envs 16

No learner has a wrapper or an option. Each is scored deterministically, on the same episodes as
OCBF. `constant` is the best of the actions that never change, continuous and discrete.
"""

import argparse
import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch

import merge_env

ENV = "SafeFreewayMerge-v1"
OPTIONS: dict[str, dict[str, Any]] = {"ppo": {}, "sac": {}, "dqn": {"action": "meta"}}
TUNING_SEED = 3000  # of the episodes on which the best constant action is chosen


def trained(name: str, scenario: str, seed: int, decisions: int, envs: int) -> Any:
    env = merge_env.make_sb3_env(ENV, envs, scenario=scenario, info_keys=(), **OPTIONS[name])
    algorithm = getattr(sb3, name.upper())
    return algorithm("MlpPolicy", env, seed=1000 * seed, device="cpu").learn(decisions)


def best_constants(scenario: str) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    pairs = itertools.product((0, 0.1, 0.2, 0.3, 0.4, 0.6, 1), (-1,))
    for actions, options in ((list(pairs), {}), (range(5), OPTIONS["dqn"])):
        policies = {a: lambda seen, a=a: np.array([a] * len(seen)) for a in actions}
        keywords = {"env": ENV, "scenario": scenario, **options}
        best = min(
            policies,
            key=lambda a: (
                merge_env.evaluate(policies[a], 100, TUNING_SEED, **keywords).objective.mean
            ),
        )
        yield f"constant {best}", policies[best], options


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=[*OPTIONS, "constant"])
    parser.add_argument("--scenarios", nargs="+", default=["freeway", "freeway_dense"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--decisions", type=int, default=300_000)
    parser.add_argument("--envs", type=int, default=1)
    parser.add_argument("--episodes", type=int, default=2000)
    parser.add_argument("--episode-seed", type=int, default=740_001)
    args = parser.parse_args()
    torch.set_num_threads(1)
    for scenario in args.scenarios:
        measured = args.episodes, args.episode_seed
        ocbf = merge_env.evaluate("ocbf", *measured, env=ENV, scenario=scenario)

        def report(label: str, result: Any, ocbf: Any = ocbf, scenario: str = scenario) -> None:
            above = 100 * (result.objective.mean / ocbf.objective.mean - 1)
            print(
                f"{scenario:14}{label:26}objective {result.objective} ({above:+.1f}%)  timeouts "
                f"{result.timeout_rate:.2%}  collisions {result.collision_rate:.2%}  "
                f"disturbance {result.cost_disturbance:.3f}",
                flush=True,
            )

        report("ocbf", ocbf)
        for label, policy, options in best_constants(scenario) if "constant" in args.names else ():
            report(
                label, merge_env.evaluate(policy, *measured, env=ENV, scenario=scenario, **options)
            )
        for name, seed in itertools.product(OPTIONS.keys() & args.names, args.seeds):
            start = time.process_time()
            model = trained(name, scenario, seed, args.decisions, args.envs)
            label = f"{name}, seed {seed}, {time.process_time() - start:.0f} s"
            options = {"env": ENV, "scenario": scenario, **OPTIONS[name]}
            report(label, merge_env.evaluate(model, *measured, **options))


if __name__ == "__main__":
    main()
