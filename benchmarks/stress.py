"""Try to break a constraint behind the filter.

    python benchmarks/stress.py [--road onramp] [--imperfect] [--steps 1e9] [--seed 0] [--workers 2]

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

import hostile
import numpy as np

import merge_env
from merge_env.envs.batch import new_steps
from merge_env.envs.episodes import Episodes
from merge_env.envs.fleet import Fleet, FleetSize
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.roads import guarantee_obstacle
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.entry.ego import EPISODE
from merge_env.sim.entry.fleet import step_streams
from merge_env.sim.records import COLLISION
from merge_env.sim.world import compile_world

CONTROL_SHARE = 0.003  # of the steps, for each of the two runs that must find violations
TRIALS_AT_ONCE = 24


def sometimes(rng, special, usual):
    return special if rng.random() < 0.25 else usual


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_fields(rng):
    v_max = rng.uniform(8, 45)
    fastest = sometimes(rng, v_max, rng.uniform(0.2, 1) * v_max)
    u_min, u_max = -rng.uniform(1, 9), rng.uniform(0.5, 6)
    dt = rng.choice([0.02, 0.05, 0.1, 0.1, 0.2, 0.5, 1.0])
    return {
        "length": log_uniform(rng, 30, 1000),
        "exit_length": sometimes(rng, rng.uniform(1, 300), 0),
        "main_rate": log_uniform(rng, 200, 4000),
        "ramp_rate": log_uniform(rng, 200, 4000),
        "entry_speed": (sometimes(rng, 0, rng.uniform(0, fastest)), fastest),
        "v_max": v_max,
        "u_min": u_min,
        "u_max": u_max,
        "reaction_time": sometimes(rng, 0, rng.uniform(0, 3)),
        "min_gap": sometimes(rng, 0, rng.uniform(0, 10)),
        "position_noise": sometimes(rng, 0, rng.uniform(0, 0.2 * v_max)),
        "accel_noise": sometimes(rng, 0, rng.uniform(0, 0.5 * min(-u_min, u_max))),
        "noise": str(rng.choice(["uniform", "worst_case"])),
        "alpha": rng.uniform(0, 1),
        "dt": dt,
        "max_time": min(rng.uniform(40, 120), 1200 * dt),  # or parked cars would fill the count
        "dynamics": sometimes(rng, "resistance", "linear"),
        "traffic_mode": sometimes(rng, str(rng.choice(["paper", "robust"])), "guaranteed"),
        "assumed_braking": sometimes(rng, -u_min * rng.uniform(1, 2), None),
    }


def onramp_fields(rng, fields):
    body = rng.uniform(1, 12)
    return {
        "road": "onramp",
        "traffic_mode": "guaranteed",
        "exit_length": sometimes(rng, 0, rng.uniform(1, 300)),
        "acceleration_lane": sometimes(rng, 1, rng.uniform(0.1, 1)) * fields["length"],
        "vehicle_length": body,
        "min_gap": body + sometimes(rng, 0, rng.uniform(0, 5)),
        "human_share": sometimes(rng, 0, rng.uniform(0, 0.9)),
        "courtesy": sometimes(rng, 0, rng.uniform(0, 1)),
    }


def imperfect_fields(rng):
    """Up to three times the preset's. Heavy loss, and the worst case, give outages of seconds."""
    fields = {name: sometimes(rng, 0, rng.uniform(0, 3 * size)) for name, size in IMPERFECT.items()}
    return fields | {"message_loss": sometimes(rng, rng.uniform(0.3, 0.99), fields["message_loss"])}


def random_scenario(rng, road, imperfect):
    """Any scenario in which the guarantee's conditions hold."""
    while True:
        fields = random_fields(rng)
        fields |= onramp_fields(rng, fields) if road == "onramp" else {}
        fields |= imperfect_fields(rng) if imperfect else {}
        try:
            scenario = merge_env.Scenario(**fields)
        except merge_env.InputError:
            continue
        if guarantee_obstacle(scenario) is None and scenario.imperfect == imperfect:
            return scenario


def random_options(rng):
    """A gain of 1000 takes the barrier rows out of the way, and leaves the guard alone."""
    return {
        "barrier_gain": rng.choice([1.0, 10.0, 1000.0]),
        "clf_weight": rng.choice([0, 0, 1.0]),
        "recovery_rate": rng.choice([0.0, 1.0]),  # at 0 only the guard ends a cut-in's excuse
    }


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


def run(pool, args, mode, target):
    kinds, total = collections.defaultdict(collections.Counter), collections.Counter()
    one = functools.partial(trial, args.road, args.imperfect, args.seed, mode)
    while total["steps"] < target:
        first = total["scenarios"]
        for kind, tally in pool.map(one, range(first, first + TRIALS_AT_ONCE)):
            kinds[kind] += tally
            total += tally
        print(f"{total['steps'] / target:.0%}", end="\r", file=sys.stderr, flush=True)
    names = ("scenarios", "gridlocked", "steps", "excused", "violations", "collisions")
    print(f"mode={mode}:", ", ".join(f"{total[name]:,} {name}" for name in names), flush=True)
    if mode == "guaranteed":
        for kind, tally in sorted(kinds.items()):
            print("  {:6}{:18}".format(*kind), *(f"{tally[name]:>14,}" for name in names[2:]))
    return total["violations"] + total["collisions"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--road", choices=("queue", "onramp"), default="queue")
    parser.add_argument("--imperfect", action="store_true")
    parser.add_argument("--steps", type=float, default=1e9)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        safe = run(pool, args, "guaranteed", args.steps) == 0
        found = [run(pool, args, mode, args.steps * CONTROL_SHARE) for mode in ("paper", None)]
    return 0 if safe and all(found) else 1


if __name__ == "__main__":
    sys.exit(main())
