"""Tune the constants of `gap_seeker` by an evolution strategy, starting from its present ones.

    python benchmarks/tune_gap_seeker.py [--road freeway] --generations 30

Each generation meets new episodes, and all its candidates meet the same ones.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

from agents.gap_seeker import TUNED, GapSeeker
from agents.solvers.gap_search import Constants
from merge_env.batch.episodes import Episodes
from merge_env.checks import action_shape
from merge_env.evaluation.episodes import episode_seeds
from merge_env.scenario import make_scenario
from merge_env.scenario.settings import FilterSettings

EPISODES = {  # for each candidate
    "onramp": {"onramp": 80, "onramp_dense": 100, "onramp_mixed": 20},
    "freeway": {"freeway": 60, "freeway_dense": 110, "freeway_jam": 30},
}
CANDIDATES = 24
HOLD = 3  # steps for which an action is kept, to save time
WORST = 400.0  # an objective counts up to this, or one timeout would decide a generation


def losses(
    candidates: NDArray[np.float64], preset: str, count: int, seed: int
) -> NDArray[np.float64]:
    """Each candidate's total objective."""
    scenario = make_scenario(preset)
    episodes = Episodes(scenario, FilterSettings(), count)
    episodes.seed(episode_seeds(seed, episodes.count))
    first = episodes.reset()
    roads, vehicles, totals = episodes.roads.copy(), episodes.vehicles.copy(), []
    for candidate in candidates:
        agent = GapSeeker(scenario, dict(zip(Constants._fields, candidate.tolist(), strict=True)))
        episodes.roads[:], episodes.vehicles[:], episodes.ended[:] = roads, vehicles, False
        observations, actions = first, np.zeros(action_shape(count, scenario.action_size))
        while (running := ~episodes.ended).any():
            actions[running] = agent.act(observations[running])
            for _ in range(HOLD):
                observations = episodes.step(actions, restart=False)[0]
        totals.append(np.minimum(episodes.trips(episodes.ended)["objective"], WORST).sum())
    return np.array(totals)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--road", choices=EPISODES, default="onramp")
    parser.add_argument("--generations", type=int, default=30)
    parser.add_argument("--seed", type=int, default=2000, help="of the first generation")
    parser.add_argument("--spread", type=float, default=0.4, help="of a constant's logarithm")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    mean = np.log(TUNED[make_scenario(options.road).lane_change])
    counts = EPISODES[options.road]
    weights = np.maximum(np.log((CANDIDATES + 1) / 2 / np.arange(1, CANDIDATES + 1)), 0)
    for generation in range(options.generations):
        half = rng.normal(0, options.spread, (CANDIDATES // 2, len(mean)))
        steps = np.concatenate([half, -half])
        candidates = np.clip(np.exp(mean + steps), 1e-3, 1e4)
        loss = sum(losses(candidates, *task, options.seed + generation) for task in counts.items())
        mean += np.average(steps[np.argsort(loss)], axis=0, weights=weights)
        constants = Constants(*(float(f"{value:.3g}") for value in np.exp(mean)))
        print(f"{np.median(loss) / sum(counts.values()):.1f} {constants}", flush=True)


if __name__ == "__main__":
    main()
