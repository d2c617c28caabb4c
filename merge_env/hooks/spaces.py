"""The action and observation spaces."""

import numpy as np
from gymnasium.spaces import Box

from merge_env.scenario import Scenario
from merge_env.sim.roads.queue.observation import COLUMN
from merge_env.sim.world import compile_world

OBSERVATION_COLUMNS: tuple[str, ...] = COLUMN._fields


def action_space(scenario: Scenario) -> Box:
    return Box(-1.0, 1.0, (scenario.action_size,), np.float32)


def observation_space(scenario: Scenario) -> Box:
    low, high = compile_world(scenario).bounds.copy()
    return Box(low, high, dtype=np.float32)


def widened(space: Box, other: Box) -> Box:
    """A space that also holds the other's observations; the same one, if it does already."""
    low, high = np.minimum(space.low, other.low), np.maximum(space.high, other.high)
    same = np.array_equal(low, space.low) and np.array_equal(high, space.high)
    return space if same else Box(low, high, dtype=space.dtype.type)
