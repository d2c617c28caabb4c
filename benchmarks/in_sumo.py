"""Our simulator and SUMO side by side. docs/results/traffic.md has the results.

python benchmarks/in_sumo.py onramp
python benchmarks/in_sumo.py onramp gap_seeker human --episodes 50 --simulators sumo:W99
python benchmarks/in_sumo.py freeway --hostile --episodes 300
"""

import argparse
import sys
from collections import Counter

import numpy as np
import weaving

import agents
import merge_env
from merge_env.backends.sumo.simulator import Sumo
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE
from merge_env.sim.records import COLLISION
from train.benchmark.request import lineup

SEED = 15
HOSTILE = ("hostile", *weaving.POLICIES)
COARSE_EVERY, COARSE_DT = 3, 0.5  # episodes, and s
FAULTS = ("at fault", "overlaps that SUMO missed", "disagreements about a lane")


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


def hostile_episode(sumo: Sumo, preset: str, number: int) -> Counter[str]:
    """The policies take turns. All but the first know the true state."""
    rng, policy = np.random.default_rng([SEED, number]), number % len(HOSTILE)
    coarse = {"dt": COARSE_DT} if number % COARSE_EVERY == 0 else {}
    scenario = sumo.fit(merge_env.make_scenario(preset, **coarse))
    episodes, agent = sumo.episodes(scenario, FilterSettings(), 1), agents.make("hostile", scenario)
    state = episodes.world.params, episodes.roads[:, EPISODE], episodes.vehicles[:, EPISODE]
    tally, knob = Counter({"episodes": 1, f"at dt={COARSE_DT}": len(coarse)}), rng.random()
    episodes.seed([int(rng.integers(2**53))])
    try:
        observations = episodes.reset()
        while not episodes.ended[0]:
            actions = agent(observations).astype(float)
            if policy:
                weaving.act(*state, policy - 1, knob, True, actions)
            observations, _, scores = episodes.step(actions, restart=False)
            vehicles, i = episodes.traffic(0)
            ego, others = vehicles[i], np.delete(vehicles, i)
            reach = (others["place"]["length"] + ego["place"]["length"]) / 2
            touching = (others["lane"] == ego["lane"]) & (abs(others["x"] - ego["x"]) < reach)
            tally[FAULTS[1]] += int(touching.any() and scores["outcome"][0] != COLLISION)
            tally["steps"] += 1
    except RuntimeError as error:
        print(f"episode {number}: {error}", flush=True)
        return tally + Counter([FAULTS[2]])
    trip = episodes.trips(episodes.ended)[0]
    tally["lane changes"] += int(trip["lane_changes"])
    tally["with a violation"] += int(max(trip["gap_violation"], trip["speed_violation"]) > 0)
    tally["collisions"] += int(trip["outcome"] == COLLISION)
    tally[FAULTS[0]] += int(trip["at_fault"])
    if tally["with a violation"] or tally[FAULTS[1]]:
        print(f"episode {number}, {HOSTILE[policy]}: {dict(+tally)}", flush=True)
    return tally


def stress(preset: str, episodes: int, simulator: str) -> bool:
    """Hostile policies behind the filter. Returns whether they met no fault."""
    tally = Counter[str](dict.fromkeys(FAULTS, 0))
    with Sumo(simulator) as sumo:
        for number in range(episodes):
            tally.update(hostile_episode(sumo, preset, number))
    print(f"{simulator}: " + ", ".join(f"{name} {count:,}" for name, count in tally.items()))
    return not any(tally[name] for name in FAULTS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("preset")
    parser.add_argument("agents", nargs="*")
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--simulators", default="builtin,sumo")
    parser.add_argument("--hostile", action="store_true", help="stress the filter in SUMO instead")
    arguments = parser.parse_args()
    simulators = arguments.simulators.split(",")
    if arguments.hostile:
        sumos = [name for name in simulators if name != "builtin"]
        passed = [stress(arguments.preset, arguments.episodes, name) for name in sumos]
        sys.exit(not all(passed))
    for simulator in simulators:
        compare(arguments.preset, arguments.agents, arguments.episodes, simulator)
