"""Our simulator and SUMO side by side. docs/results/other-traffic.md has the results.

python benchmarks/in_sumo.py onramp
python benchmarks/in_sumo.py onramp gap_seeker human --episodes 50 --simulators sumo:W99
"""

import argparse

import numpy as np

import agents
import merge_env
from merge_env.backends.sumo.simulator import Sumo
from train.benchmark.lineups import lineup

SEED = 15


def in_words(result: merge_env.Result) -> str:
    objectives = result.per_episode("objective")
    rates = ("stop", "timeout", "collision", "at_fault", "violation")
    return (
        f"objective {result.objective}, median {np.nanmedian(objectives):.1f}; "
        f"time {result.travel_time.mean:.2f} s; energy {result.energy.mean:.1f}; "
        + ", ".join(f"{name} {getattr(result, f'{name}_rate').mean:.1%}" for name in rates)
        + f"; {np.nan_to_num(result.breach_rate.mean):.3%} of steps in breach"
    )


def compare(preset: str, names: list[str], episodes: int, simulator: str) -> None:
    scenario = Sumo().fit(merge_env.make_scenario(preset))  # the same filter everywhere
    results = {}
    usual = lineup(scenario)
    for name in names or [usual.rule, "ocbf", usual.trained, "full_throttle", "human"]:
        if name == "human" and simulator == "builtin" and scenario.lane_change != "chosen":
            continue
        policy = agents.make(name, scenario)
        result = merge_env.evaluate(policy, episodes, SEED, scenario=scenario, simulator=simulator)
        results[name], first = result, next(iter(results), name)
        print(f"{simulator} {name}: {in_words(result)}", flush=True)
        if name != first:
            print(f"    minus {first}: {result.minus(results[first]).objective}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("preset")
    parser.add_argument("agents", nargs="*")
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--simulators", default="builtin,sumo")
    arguments = parser.parse_args()
    for simulator in arguments.simulators.split(","):
        compare(arguments.preset, arguments.agents, arguments.episodes, simulator)
