"""The action and observation spaces."""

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
