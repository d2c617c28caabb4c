"""Try to break a constraint behind the filter.

    python benchmarks/stress.py [--road onramp] [--imperfect] [--steps 1e9] [--seed 0] [--workers 2]
    python benchmarks/stress.py --road freeway [--imperfect] [--careless] [--automatic | --humans]
    python benchmarks/stress.py --road freeway --gate safe [--egos]
    python benchmarks/stress.py --road freeway --driver-model [--careless] --steps 1e6

Each trial draws a scenario, filter options, a hostile policy, and ego or fleet control. Only the
steps of vehicles that the policy drives are counted. Each is judged by the env's own cost, and by
a check of all pairs of vehicles on the true state.
The same trials then run, fewer of them, in `paper` mode and without a filter, to show that the
checks can find a fault. The exit status is 1 unless all three come out as they should.
"""

import argparse
import collections
import functools
import sys
from concurrent.futures import ProcessPoolExecutor

import freeway_trials
import hostile
import numpy as np
from random_scenarios import random_options, random_scenario

import merge_env
from merge_env.batch.base import new_steps
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE
from merge_env.sim.calls.fleet import step_streams
from merge_env.sim.records import COLLISION
from merge_env.sim.world import compile_world

CONTROL_SHARE = 0.003  # of the steps, for each of the two runs that must find violations
TRIALS_AT_ONCE = 24


def judge(tally, scenario, params, roads, vehicles, scores):
    check = hostile.check_onramps if scenario.road == "onramp" else hostile.check_queues
    tally["violations"] += np.count_nonzero(scores["cost"])
    tally["excused"] += np.count_nonzero(scores["excused"])
    tally["collisions"] += check(params, roads, vehicles)


def drive_fleets(tally, scenario, settings, policy, knob, seeds):
    fleet = Fleet(scenario, settings, seeds, FleetSize(warmup=0, measured=60))
    state = fleet.world.params, fleet.roads, fleet.vehicles
    steps = new_steps(np.zeros(fleet.vehicles.size))
    unused = np.empty((fleet.vehicles.size, len(fleet.world.columns)), np.float32)
    while rows := hostile.act(*state, policy, knob, False, steps.actions):
        stuck = step_streams(fleet.arrays, steps, unused, 0, len(seeds), 0)[1]
        tally["steps"] += rows
        judge(tally, scenario, *state, steps.scores[:rows])
        if stuck:
            tally["gridlocked"] = 1
            break
    tally["collisions"] += np.count_nonzero(fleet.trips["outcome"] == COLLISION)


def drive_egos(tally, scenario, settings, policy, knob, seeds):
    episodes, actions = Episodes(scenario, settings, len(seeds)), np.zeros(len(seeds))
    episodes.seed(seeds)
    episodes.reset()
    state = episodes.world.params, episodes.roads[:, EPISODE], episodes.vehicles[:, EPISODE]
    while running := np.count_nonzero(~episodes.ended):
        hostile.act(*state, policy, knob, True, actions)
        tally["steps"] += running
        scores = episodes.step(actions, restart=False)[2]
        judge(tally, scenario, *state, scores)
        tally["collisions"] += np.count_nonzero(scores["outcome"] == COLLISION)


def trial(road, imperfect, seed, mode, number):
    """The kind of trial, and its tally."""
    rng = np.random.default_rng([seed, number])
    scenario = random_scenario(rng, road, imperfect)
    settings = FilterSettings(mode=mode, **random_options(rng))
    control, drive = ("ego", drive_egos) if number % 2 else ("fleet", drive_fleets)
    policy = number // 2 % (len(hostile.POLICIES) - (road == "queue"))
    # Long outages and hostile drivers do block roads. The env would wait for hours to be sure.
    # The world is cached and shared, but no other trial has this scenario.
    compile_world(scenario).params["patience"] = 6 * scenario.max_time / scenario.dt
    tally = collections.Counter(scenarios=1)
    seeds = rng.integers(2**53, size=6 if control == "ego" else 32).tolist()
    try:
        drive(tally, scenario, settings, policy, rng.random(), seeds)
    except merge_env.InputError as error:
        if "gridlocked" not in str(error):
            raise
        tally["gridlocked"] = 1
    if mode == "guaranteed" and tally["violations"] + tally["collisions"]:
        print(f"trial {number}: {dict(tally)}, {scenario}, {settings}", flush=True)
    return (control, hostile.POLICIES[policy]), tally


def run(spread, args, mode, target):
    """Trials until `target` steps are counted. Returns their total."""
    kinds, total = collections.defaultdict(collections.Counter), collections.Counter()
    names = ("steps", "excused", "violations", "collisions")
    one = functools.partial(trial, args.road, args.imperfect, args.seed, mode)
    if args.road == "freeway":
        names, one = freeway_trials.COUNTS, functools.partial(freeway_trials.trial, args, mode)
    while total["steps"] < target:
        first = total["scenarios"]
        for kind, tally in spread(one, range(first, first + TRIALS_AT_ONCE)):
            kinds[kind] += tally
            total += tally
        print(f"{total['steps'] / target:.0%}", end="\r", file=sys.stderr, flush=True)
    counts = (f"{total[name]:,} {name}" for name in ("scenarios", "gridlocked", *names))
    print(f"mode={mode}:", ", ".join(counts), flush=True)
    if mode == "guaranteed":
        print(" " * 26, *(f"{name:>13}" for name in names))
        for kind, tally in sorted(kinds.items()):
            print("  {:6}{:18}".format(*kind), *(f"{tally[name]:>13,}" for name in names))
    return total


def comes_out_right(spread, args):
    total = run(spread, args, "guaranteed", args.steps)
    faults = ("violations", "collisions")
    if args.road == "freeway":
        faults = freeway_trials.faults(args)
    right = not any(total[name] for name in faults)
    if args.careless:
        right &= total["wrecks"] > 0
    for mode in () if args.humans else ("paper", None):
        control = run(spread, args, mode, args.steps * CONTROL_SHARE)
        right &= any(control[name] for name in faults)
    return right


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--road", choices=("queue", "onramp", "freeway"), default="queue")
    parser.add_argument("--imperfect", action="store_true")
    parser.add_argument("--careless", action="store_true", help="up to half of the humans are")
    parser.add_argument("--automatic", action="store_true", help='lane_change="automatic"')
    parser.add_argument("--humans", action="store_true", help="humans alone; their steps count")
    parser.add_argument("--driver-model", action="store_true", help="random and hostile humans")
    parser.add_argument("--gate", choices=("comfortable", "safe"), default="comfortable")
    parser.add_argument("--egos", action="store_true", help="a single ego in every trial")
    parser.add_argument("--steps", type=float, default=1e9)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    flags = args.careless, args.automatic, args.humans, args.driver_model, args.egos
    if args.road != "freeway" and (any(flags) or args.gate == "safe"):
        parser.error("The flags about drivers, lane changes and egos need --road freeway")
    if args.humans and args.driver_model:
        parser.error(
            "--humans looks for deadlocks, which a hostile --driver-model is free to cause"
        )
    with ProcessPoolExecutor(args.workers) as pool:
        return 0 if comes_out_right(pool.map, args) else 1


if __name__ == "__main__":
    sys.exit(main())
