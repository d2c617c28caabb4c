"""Fit the drivers named "freeway", and the demand of the preset `freeway`, to real traffic.

    python benchmarks/fit_drivers.py             # search, starting from the present values
    python benchmarks/fit_drivers.py --check     # how careful drivers fare in each preset

The figures are noisy, so each round tries many nearby settings, fits a plane to each figure and
moves to where the planes meet the targets best. Only the figures in FITTED steer it. The others are
left to `merge-env traffic`, whose default seeds the search never uses.
"""

import argparse

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.stats import qmc

from merge_env import Scenario, make_scenario
from merge_env.batch.fleet import Fleet, fleet_size, with_followers
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import COLLISION, TIMEOUT
from merge_env.traffic import real
from train.traffic.measure import human_samples

FITTED = {
    *(("time_gap_ahead", 50), ("time_gap_behind", 50), ("lane_used", 50), ("speed", 5)),
    *(("steady_time_gap", 50), ("steady_time_gap", 95), ("free_speed", "sd"), ("stopped", "mean")),
    *(("queue_time_gap", 50), ("capacity", "mean"), ("capacity_drop", "mean")),
    ("wave_speed", "mean"),
}
TARGETS = [target for target in real.TARGETS if target[:2] in FITTED]
# A field or a trait, which end of its spread, how far a round looks, and its bounds.
KNOBS = (
    ("main_rate", None, 120, 900, 1400),
    ("drivers.desired_speed", 0, 0.03, 0.5, 0.7),
    ("drivers.desired_speed", 1, 0.02, 0.75, 0.85),
    ("drivers.desired_speed", 2, 0.02, 0.9, 1.0),
    ("drivers.keeping_up", None, 0.6, 0.0, 3.0),
    ("drivers.time_gap", 0, 0.08, 0.25, 0.55),
    ("drivers.time_gap", 1, 0.1, 0.6, 1.15),
    ("drivers.time_gap", 2, 0.2, 1.25, 2.2),
    ("drivers.acceleration", 0, 0.25, 0.7, 1.5),
    ("drivers.acceleration", 1, 0.3, 1.5, 2.6),
    ("drivers.standstill_gap", None, 0.6, 1.5, 4.0),
    ("drivers.comfortable_braking", None, 0.4, 1.5, 3.0),
    ("drivers.reaction_delay", None, 0.15, 0.5, 1.0),
    ("drivers.accepted_gap", None, 0.08, 0.2, 0.6),
    ("drivers.merge_start", 1, 0.06, 0.25, 0.55),
    ("drivers.change_threshold", None, 0.15, 0.2, 1.0),
)
REACH, LOW, HIGH = np.array([knob[2:] for knob in KNOBS], float).T
FIRST_SEED = 10_000


def settings_at(values: NDArray[np.float64]) -> dict[str, object]:
    start, fields = make_scenario("freeway").to_dict(), {}
    for (name, end, *_), value in zip(KNOBS, np.round(values, 2).tolist(), strict=True):
        if end is None:
            fields[name] = value
        else:
            fields.setdefault(name, start["drivers"][name.removeprefix("drivers.")])[end] = value
    return fields


def present_values() -> NDArray[np.float64]:
    fields = make_scenario("freeway").to_dict()
    fields |= {f"drivers.{name}": value for name, value in fields["drivers"].items()}
    return np.array([fields[name] if end is None else fields[name][end] for name, end, *_ in KNOBS])


def misses(values: NDArray[np.float64], seed: int) -> list[float]:
    """Each fitted figure's distance from the middle of its range, whose ends are at ±1."""
    samples = human_samples(make_scenario("freeway", **settings_at(values)), 1, seed)
    found = {match.target: match.value for match in real.compare(samples)}
    return [(2 * found[t] - t.low - t.high) / (t.high - t.low) for t in TARGETS]


def search(rounds: int, trials: int, seed: int) -> None:
    centre, tried, found = present_values(), np.empty((0, len(KNOBS))), np.empty((0, len(TARGETS)))
    for _ in range(rounds):
        offsets = 2 * qmc.LatinHypercube(len(KNOBS), seed=seed + len(tried)).random(trials) - 1
        points = np.clip(centre + REACH * offsets, LOW, HIGH)
        figures = [misses(point, seed + len(tried) + k) for k, point in enumerate(points)]
        tried, found = np.vstack([tried, points]), np.vstack([found, figures])
        step, expected = best_step((tried - centre) / REACH, found, centre)
        centre = centre + REACH * step
        print(settings_at(centre), flush=True)
        print(
            *(
                f"{t.quantity} {t.statistic}: {x:+.2f}"
                for t, x in zip(TARGETS, expected, strict=True)
            ),
            sep=", ",
        )


def best_step(
    offsets: NDArray[np.float64], found: NDArray[np.float64], centre: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """In units of REACH, and the misses that the planes expect there. Near trials count most."""
    weights, planes = np.exp(-np.mean(offsets**2, axis=1)), []
    inputs, ridge = (
        np.column_stack([np.ones(len(offsets)), offsets]),
        np.diag([0] + [1] * len(KNOBS)),
    )
    for figure in found.T:
        seen = np.isfinite(figure)
        weighted = inputs[seen].T * weights[seen]
        planes.append(np.linalg.solve(weighted @ inputs[seen] + ridge, weighted @ figure[seen]))

    def expected(step: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array(planes) @ np.append(1, step)

    room = np.clip(np.array([LOW - centre, HIGH - centre]) / REACH, -1.3, 1.3).T
    cost = lambda step: np.sum(expected(step) ** 4) + 0.02 * step @ step  # noqa: E731
    step = minimize(cost, np.zeros(len(KNOBS)), bounds=room).x
    return step, expected(step)


def check(scenario: Scenario, streams: int) -> str:
    """Trips of humans alone. The two checks are what makes a driver careful."""
    size = fleet_size(scenario, 500)
    trips = Fleet(scenario, FilterSettings(), range(streams), with_followers(size)).trips[:, :500]
    ramp, changes = trips[trips["lane"] == 1], trips["lane_changes"].sum()
    cells = {
        "delay (s)": trips["delay"].mean(),
        "stop on the ramp (%)": 100 * ramp["stopped"].mean(),
        "collide (%)": 100 * np.mean(trips["outcome"] == COLLISION),
        "longest trip from the ramp (s)": ramp["steps"].max() * scenario.dt,
        "time out (%)": 100 * np.mean(trips["outcome"] == TIMEOUT),
        "reflex (% of steps)": 100 * trips["reflexes"].sum() / trips["steps"].sum(),
        "reflex (% of trips)": 100 * np.mean(trips["reflexes"] > 0),
        "gaps given up (per 100 changes)": 100 * trips["held_back"].sum() / changes,
    }
    return ", ".join(f"{name} {value:.3g}" for name, value in cells.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--trials", type=int, default=40, help="settings in a round")
    parser.add_argument("--streams", type=int, default=40, help="of 500 vehicles, for --check")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    if not options.check:
        return search(options.rounds, options.trials, options.seed)
    for name in ("freeway", "freeway_dense", "freeway_jam", "freeway_careless"):
        print(f"{name}: {check(make_scenario(name), options.streams)}", flush=True)


if __name__ == "__main__":
    main()
