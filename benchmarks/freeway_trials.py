"""One trial of stress.py on the freeway: a hostile fleet, a few hostile egos, or humans alone."""

import collections
import functools
from argparse import Namespace
from typing import Any

import freeway_checks as checks
import hostile
import hostile_drivers
import numpy as np
import weaving
from numpy.typing import NDArray
from random_scenarios import random_options, random_scenario

import merge_env
from merge_env.batch.base import idle_actions, new_steps
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.limits import MAX_TRIP_STEPS
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE
from merge_env.sim.calls.fleet import step_streams
from merge_env.sim.compiler import bind
from merge_env.sim.records import COLLISION, Records
from merge_env.sim.world import compile_world

COUNTS = (*checks.Counts._fields, "wrecks", "at_fault", "deadlocks")
ROADS, ARRIVALS, HUMAN_ARRIVALS = 8, 400, 60  # a fleet's streams, and the vehicles of each
MOST_COUNTED, MOST_STEPS = 400_000, 6000  # a hostile trial ends at either
EGO_EVERY = 25  # trials
HOOKED_STEPS, HOOKED_EGO_EVERY = 1000, 4  # the same with a driver model, which runs in Python
EGO_STEPS = 100_000  # of a trial, where egos are all that is asked for
EGO_WAIT = 60.0  # s of warm-up there, and at most of waiting to enter
STANDSTILL = 120.0  # s


class Stepwise(Fleet):
    log_rows = 1  # the log is always full, so that a call takes one step even without agents


def faults(args: Namespace) -> tuple[str, ...]:
    """The counts that must stay 0 behind the filter."""
    if args.careless:
        return ("violations", "at_fault", "no_room", "unfair", "deadlocks")
    return COUNTS[COUNTS.index("violations") :]


class Trial:
    """A scenario with its policy, and what has been counted in it."""

    def __init__(self, args: Namespace, mode: str | None, number: int) -> None:
        rng = np.random.default_rng([args.seed, number])
        fixed: dict[str, Any] = {"lane_change": "automatic" if args.automatic else "chosen"}
        fixed["gate"] = args.gate
        fixed["drivers.careless_share"] = rng.uniform(0.02, 0.5) if args.careless else 0
        if args.humans or args.careless or args.driver_model:
            fixed["human_share"] = 1 if args.humans else rng.uniform(0.2, 0.7)
        if args.egos:  # On an overloaded road nearly all the work would go into the ego's wait.
            demand = rng.uniform((300, 100, 0.7), (1600, 500, 1))
            fixed |= dict(zip(("main_rate", "ramp_rate", "human_share"), demand, strict=True))
        self.model = hostile_drivers.MODELS[number % len(hostile_drivers.MODELS)]
        if args.driver_model:
            fixed["driver_model"] = hostile_drivers.Drivers(self.model, rng)
            fixed["gate"] = "safe" if rng.random() < 0.5 and not args.automatic else args.gate
        s = self.scenario = random_scenario(rng, "freeway", args.imperfect, **fixed)
        self.settings = FilterSettings(mode=mode, **random_options(rng))
        self.policies = hostile if args.automatic else weaving
        self.policy, self.knob = number % len(self.policies.POLICIES), rng.random()
        self.seeds = rng.integers(2**53, size=ROADS).tolist()
        self.slow_brakes = bool(s.actuation_delay or s.actuation_lag)
        self.counts = np.zeros(len(checks.AT), np.int64)
        self.tally = collections.Counter(scenarios=1)
        # The world is cached and shared, but no other trial has this scenario.
        self.params = compile_world(s).params

    def count_trips(self, trips: Records) -> None:
        self.tally["wrecks"] += np.count_nonzero(trips["outcome"] == COLLISION)
        self.tally["at_fault"] += np.count_nonzero(trips["at_fault"] & ~trips["human"])

    def open_fleet(self, arrivals: int) -> tuple[Fleet, Any, Any, Any]:
        """A fleet, its rows, and the calls that step it and that check its pairs."""
        fleet = Stepwise(self.scenario, self.settings, self.seeds, FleetSize(0, arrivals))
        steps = new_steps(idle_actions(self.scenario, fleet.vehicles.size))
        unused = np.empty((fleet.vehicles.size, len(fleet.world.columns)), np.float32)
        step = bind(step_streams, fleet.arrays, steps, unused, 0, ROADS, 0)
        if fleet.drivers:
            step = functools.partial(step_with_model, fleet, steps, unused)
        state = self.params, fleet.roads, fleet.vehicles
        return fleet, steps, step, bind(checks.check_pairs, *state, self.slow_brakes, self.counts)

    def drive_fleet(self) -> None:
        fleet, steps, step, check_pairs = self.open_fleet(ARRIVALS)
        state, fair = (self.params, fleet.roads, fleet.vehicles), np.ones(len(steps.scores), bool)
        act = bind(self.policies.act, *state, self.policy, self.knob, False, steps.actions)
        for _ in range(HOOKED_STEPS if fleet.drivers else MOST_STEPS):
            rows = act()
            if self.policies is weaving:
                checks.check_requests(*state, steps.actions, fair)
            busy, _ = step()
            checks.count_rows(self.params, steps.decisions, steps.scores, fair, self.counts, rows)
            check_pairs()
            if not busy or self.counts[checks.AT.steps] >= MOST_COUNTED:
                break
        self.count_trips(fleet.trips)

    def drive_egos(self, least: int) -> None:
        """One episode each, or more for the `least` steps. OCBF drives other automated vehicles."""
        self.params["patience"] = 6 * self.scenario.max_time / self.scenario.dt
        if least:
            self.params["patience"] = self.params["warmup_steps"] = self.scenario.steps(EGO_WAIT)
        episodes = Episodes(self.scenario, self.settings, ROADS)
        episodes.seed(self.seeds)
        episodes.reset()
        state = self.params, episodes.roads[:, EPISODE], episodes.vehicles[:, EPISODE]
        actions, fair = episodes.new_actions(), np.ones(episodes.count, bool)
        while self.counts[checks.AT.steps] < least if least else not episodes.ended.all():
            running = ~episodes.ended
            self.policies.act(*state, self.policy, self.knob, True, actions)
            _, decisions, scores = episodes.step(actions, restart=least > 0)
            rows = decisions[running], scores[running], fair
            checks.count_rows(self.params, *rows, self.counts, int(running.sum()))
            checks.check_pairs(*state, self.slow_brakes, self.counts)
            if (ended := running & episodes.ended).any():
                self.count_trips(episodes.trips(ended))

    def let_humans_drive(self) -> None:
        """The arrivals end, so an overloaded road drains in time. A deadlocked one does not."""
        self.params["patience"] = self.params["max_steps"] = 1000 * MAX_TRIP_STEPS
        fleet, _, step, check_pairs = self.open_fleet(HUMAN_ARRIVALS)
        before, busy = progress(fleet), True
        while busy and not self.tally["deadlocks"]:
            for _ in range(self.scenario.steps(STANDSTILL)):
                if not (busy := step()[0]):
                    break
                self.counts[checks.AT.steps] += check_pairs()
            now = progress(fleet)
            waiting = [fleet.traffic(road)["watched"].any() for road in range(ROADS)]
            self.tally["deadlocks"] += np.count_nonzero(waiting & (abs(now - before) < 1).all(1))
            before = now
        self.count_trips(fleet.trips)
        self.fleet = fleet


def step_with_model(fleet: Fleet, *rows: Any) -> tuple[bool, int]:
    """What `step_streams` returns: whether a road has moved on, and that none is gridlocked."""
    before = fleet.roads["step"].sum()
    fleet.step_into(*rows)
    return fleet.roads["step"].sum() > before, 0


def progress(fleet: Fleet) -> NDArray[np.float64]:
    """For each road, how many vehicles have entered and are on it, and the sum of their x."""
    sums = [fleet.traffic(road)["x"].sum() for road in range(ROADS)]
    return np.column_stack([fleet.roads["next_id"], fleet.roads["count"], sums])


def trial(args: Namespace, mode: str | None, number: int) -> tuple[tuple[str, str], Any]:
    """The kind of trial, and its tally."""
    one = Trial(args, mode, number)
    every = 1 if args.egos else HOOKED_EGO_EVERY if args.driver_model else EGO_EVERY
    kind = "ego" if number % every == every - 1 else "fleet"
    name = "humans" if args.humans else one.policies.POLICIES[one.policy]
    name = one.model if args.driver_model else name
    if args.humans:
        kind = "fleet"
        one.let_humans_drive()
    elif kind == "fleet":
        one.drive_fleet()
    else:
        try:
            one.drive_egos(EGO_STEPS if args.egos else 0)
        except merge_env.InputError as error:
            if "gridlocked" not in str(error):
                raise
            one.tally["gridlocked"] = 1
    one.tally.update(dict(zip(checks.Counts._fields, one.counts.tolist(), strict=True)))
    if mode == "guaranteed" and any(one.tally[name] for name in faults(args)):
        print(f"trial {number}: {dict(+one.tally)}, {one.scenario}, {one.settings}", flush=True)
    return (kind, name), one.tally
