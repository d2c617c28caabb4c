"""Measuring a policy, and the statistics of the results."""

from merge_env.evaluation.episodes import (
    DEFAULT_EPISODES,
    TripSimulator,
    episode_seeds,
    evaluate,
    simulates_trips,
)

__all__ = ["DEFAULT_EPISODES", "TripSimulator", "episode_seeds", "evaluate", "simulates_trips"]
