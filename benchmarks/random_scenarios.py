"""The scenarios and filter options that stress.py draws."""

from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

import merge_env
from merge_env.limits import MAX_MAIN_LANES
from merge_env.scenario.drivers import NAMED, RANGES, SPREADS, TRAITS
from merge_env.scenario.presets import IMPERFECT
from merge_env.scenario.roads import guarantee_obstacle

Fields: TypeAlias = dict[str, Any]
FLAGS = [name for name in TRAITS if name not in RANGES]


def sometimes(rng: Generator, special: Any, usual: Any) -> Any:
    return special if rng.random() < 0.25 else usual


def log_uniform(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_fields(rng: Generator) -> Fields:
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


def onramp_fields(rng: Generator, fields: Fields) -> Fields:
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


def imperfect_fields(rng: Generator) -> Fields:
    """Up to three times the preset's. Heavy loss, and the worst case, give outages of seconds."""
    fields = {name: sometimes(rng, 0, rng.uniform(0, 3 * size)) for name, size in IMPERFECT.items()}
    return fields | {"message_loss": sometimes(rng, rng.uniform(0.3, 0.99), fields["message_loss"])}


def random_drivers(rng: Generator) -> Fields:
    """A named set, in which none, some or all traits are drawn from their whole legal range."""
    share, traits = rng.choice([0, 0.1, 0.3, 1]), {}
    for name, (low, high) in sorted(RANGES.items(), key=lambda item: item[0] in SPREADS):
        draws = log_uniform(rng, max(low, high / 1000), high, rng.integers(2, 4))
        draws[0] = sometimes(rng, rng.choice([low, high]), draws[0])
        if rng.random() < share:
            traits[name] = tuple(np.sort(draws)) if name in SPREADS else draws[0]
    flags = {name: bool(rng.random() < 0.5) for name in FLAGS if rng.random() < share}
    trucks = {"truck_share": sometimes(rng, 0, rng.uniform(0, 0.5))}
    return {"preset": str(rng.choice(list(NAMED)))} | trucks | traits | flags


def freeway_fields(rng: Generator, fields: Fields) -> Fields:
    """A third of the draws keep the presets' vehicles. Trips are long, since only they count."""
    if rng.random() < 1 / 3:
        usual = merge_env.make_scenario("freeway")
        fields = {name: getattr(usual, name) for name in fields} | {"noise": fields["noise"]}
    return fields | {
        "main_lanes": int(rng.integers(1, MAX_MAIN_LANES + 1)),
        "main_rate": log_uniform(rng, 300, 3000),
        "ramp_rate": log_uniform(rng, 100, 2000),
        "exit_length": sometimes(rng, fields["exit_length"], rng.uniform(300, 1500)),
        "approach_length": sometimes(rng, rng.uniform(50, 400), 50),
        "lane_change_time": sometimes(rng, log_uniform(rng, 0.1, 20), rng.uniform(1, 6)),
        "human_share": sometimes(rng, 0, rng.uniform(0, 0.7)),
        "courtesy": sometimes(rng, rng.choice([0, 1]), rng.uniform(0, 1)),
        "drivers": random_drivers(rng),
    }


def random_scenario(rng: Generator, road: str, imperfect: bool, **fixed: Any) -> merge_env.Scenario:
    """Any scenario in which the guarantee's conditions hold, with some fields or traits `fixed`."""
    while True:
        fields = random_fields(rng)
        fields |= onramp_fields(rng, fields) if road != "queue" else {}
        fields |= freeway_fields(rng, fields) if road == "freeway" else {}
        fields |= imperfect_fields(rng) if imperfect else {}
        try:
            scenario = merge_env.make_scenario(fields, **fixed)
        except merge_env.InputError:
            continue
        if guarantee_obstacle(scenario) is None and scenario.imperfect == imperfect:
            return scenario


def random_options(rng: Generator) -> Fields:
    """A gain of 1000 takes the barrier rows out of the way, and leaves the guard alone."""
    return {
        "barrier_gain": rng.choice([1.0, 10.0, 1000.0]),
        "clf_weight": rng.choice([0, 0, 1.0]),
        "recovery_rate": rng.choice([0.0, 1.0]),  # at 0 only the guard ends a cut-in's excuse
    }
