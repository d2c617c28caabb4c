"""The action and observation spaces."""

from collections.abc import Iterable

import numpy as np
from gymnasium.spaces import Box

from merge_env.scenario import Scenario
from merge_env.sim.roads.queue.observation import Observation
from merge_env.sim.world import compile_world

OBSERVATION_COLUMNS: tuple[str, ...] = Observation._fields


def action_space() -> Box:
    return Box(-1.0, 1.0, (1,), np.float32)


def observation_space(scenario: Scenario) -> Box:
    low, high = compile_world(scenario).bounds.copy()
    return Box(low, high, dtype=np.float32)


def widened(space: Box, scenarios: Iterable[Scenario]) -> Box:
    """A space that also holds these scenarios' observations; the same one, if it does already."""
    low, high = space.low, space.high
    for scenario in scenarios:
        least, most = compile_world(scenario).bounds
        low, high = np.minimum(low, least), np.maximum(high, most)
    same = np.array_equal(low, space.low) and np.array_equal(high, space.high)
    return space if same else Box(low, high, dtype=np.float32)
