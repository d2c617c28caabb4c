"""Try to break a constraint behind the filter.

    python benchmarks/stress.py [--steps 1e9] [--seed 0] [--workers 2]

Each trial draws a scenario, filter options, a hostile policy, and ego or fleet control. Only the
steps of vehicles that the policy drives are counted, and each is judged by the env's own cost.
The same trials then run, fewer of them, in `paper` mode and without a filter, to show that the
check can find a violation. The exit status is 1 unless all three come out as they should.
"""

import argparse
import collections
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import merge_env
from merge_env.envs.episodes import Episodes
from merge_env.envs.fleet import Fleet, FleetSize
from merge_env.policy import PlanTracker
from merge_env.scenario.roads import guarantee_obstacle
from merge_env.scenario.settings import FilterSettings

COLUMN = {name: i for i, name in enumerate(merge_env.OBSERVATION_COLUMNS)}
CONTROL_SHARE = 0.01  # of the steps, for each of the two runs that must find violations


def random_scenario(rng):
    """Any scenario in which the guarantee's conditions hold and the traffic can move."""

    def sometimes(special, usual):
        return special if rng.random() < 0.25 else usual

    while True:
        v_max = rng.uniform(8, 45)
        fastest = sometimes(v_max, rng.uniform(0.2, 1) * v_max)
        u_min, u_max = -rng.uniform(1, 9), rng.uniform(0.5, 6)
        dt = rng.choice([0.02, 0.05, 0.1, 0.1, 0.2, 0.5, 1.0])
        scenario = merge_env.Scenario(
            length=np.exp(rng.uniform(np.log(30), np.log(1000))),
            exit_length=sometimes(rng.uniform(1, 300), 0),
            main_rate=np.exp(rng.uniform(np.log(200), np.log(4000))),
            ramp_rate=np.exp(rng.uniform(np.log(200), np.log(4000))),
            entry_speed=(sometimes(0, rng.uniform(0, fastest)), fastest),
            v_max=v_max,
            u_min=u_min,
            u_max=u_max,
            reaction_time=sometimes(0, rng.uniform(0, 3)),
            min_gap=sometimes(0, rng.uniform(0, 10)),
            position_noise=sometimes(0, rng.uniform(0, 0.2 * v_max)),
            accel_noise=sometimes(0, rng.uniform(0, 0.5 * min(-u_min, u_max))),
            noise=str(rng.choice(["uniform", "worst_case"])),
            alpha=rng.uniform(0, 1),
            dt=dt,
            max_time=min(rng.uniform(40, 120), 1200 * dt),  # or parked cars would fill the count
            dynamics=sometimes("resistance", "linear"),
        )
        if guarantee_obstacle(scenario) is None:
            return scenario


def random_options(rng):
    """A gain of 1000 takes the barrier rows out of the way, and leaves the guard alone."""
    return {"barrier_gain": rng.choice([1.0, 10.0, 1000.0]), "clf_weight": rng.choice([0, 0, 1.0])}


def coin(observations, period):
    """±1 for each vehicle, tossed again every `period` of scaled time."""
    slot = observations[:, COLUMN["elapsed_time"]] // period
    identity = observations[:, COLUMN["entry_speed"]].astype(np.float64)
    return np.sign(np.sin(1e5 * identity + 12.9898 * slot**2))


def full_throttle(rng, scenario):
    return lambda observations: np.ones(len(observations))


def full_brake(rng, scenario):
    """Full throttle up to a point of the road, then full braking."""
    point = rng.choice([0, rng.uniform(0, 1)])
    return lambda observations: np.where(observations[:, COLUMN["position"]] < point, 1.0, -1.0)


def random_switching(rng, scenario):
    period = np.exp(rng.uniform(np.log(0.002), np.log(0.5)))
    return lambda observations: coin(observations, period)


def creeping(rng, scenario):
    """Slow down to a crawl just before the merge point, then lunge at random."""
    crawl = rng.uniform(0.05, 3)

    def act(observations):
        state = merge_env.State.from_observation(observations, scenario)
        left = scenario.length - state.x
        wanted = np.sqrt(np.maximum(-scenario.u_min * left / 2, crawl**2))
        lunge = (left < scenario.min_gap + 3) & (coin(observations, 0.05) > 0)
        return np.where(lunge | (state.v < wanted), 1.0, -1.0)

    return act


def ocbf(rng, scenario):
    return PlanTracker(scenario)


POLICIES = (full_throttle, full_brake, random_switching, creeping, ocbf)


def drive_fleets(scenario, settings, act, seeds):
    fleet = Fleet(scenario, settings, seeds, FleetSize(warmup=0, measured=60))
    steps = violations = 0
    while len(observations := fleet.observe()[1]):
        _, _, scores = fleet.step(act(observations))
        steps, violations = steps + len(scores), violations + int(scores["cost"].sum())
    return steps, violations


def drive_egos(scenario, settings, act, seeds):
    episodes = Episodes(scenario, settings, len(seeds))
    episodes.seed(seeds)
    observations, steps, violations = episodes.reset(), 0, 0
    while running := np.count_nonzero(~episodes.ended):
        observations, _, scores = episodes.step(act(observations), restart=False)
        steps, violations = steps + running, violations + int(scores["cost"].sum())
    return steps, violations


def trial(seed, number, mode):
    """The kind of trial, its steps, and those of them with a violation."""
    rng = np.random.default_rng([seed, number])
    scenario = random_scenario(rng)
    settings = FilterSettings(mode=mode, **random_options(rng))
    control, drive = ("ego", drive_egos) if number % 2 else ("fleet", drive_fleets)
    make_policy = POLICIES[number // 2 % len(POLICIES)]
    seeds = rng.integers(2**53, size=160 if control == "ego" else 32).tolist()
    steps, violations = drive(scenario, settings, make_policy(rng, scenario), seeds)
    return (control, make_policy.__name__, scenario.noise), steps, violations


def run(pool, seed, mode, target):
    steps, violations, trials = collections.Counter(), collections.Counter(), 0
    while steps.total() < target:
        numbers = range(trials, trials + 20)
        for kind, n, bad in pool.map(trial, itertools.repeat(seed), numbers, [mode] * 20):
            steps[kind] += n
            violations[kind] += bad
        trials += 20
    print(f"mode={mode}: {trials:,} scenarios, {steps.total():,} vehicle-steps, ", end="")
    print(f"{violations.total():,} with a violation", flush=True)
    if mode == "guaranteed":
        for kind in sorted(steps):
            print("  {:6}{:18}{:12}".format(*kind), f"{steps[kind]:>14,}{violations[kind]:>8,}")
    return violations.total()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=float, default=1e9)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        safe = run(pool, args.seed, "guaranteed", args.steps) == 0
        found = [run(pool, args.seed, mode, args.steps * CONTROL_SHARE) for mode in ("paper", None)]
    return 0 if safe and all(found) else 1


if __name__ == "__main__":
    sys.exit(main())
