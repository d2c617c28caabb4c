"""Recording an episode in SUMO."""

import numpy as np

from merge_env.envs.view import View
from merge_env.errors import InputError
from merge_env.policy import Driver
from merge_env.recording import Recording
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sumo.simulator import episodes_in_sumo


def record_episode(
    label: str, driver: Driver, seed: int, scenario: Scenario, settings: FilterSettings, model: str
) -> Recording:
    """An ego's episode in SUMO, as `RecordEpisodes` would keep it."""
    view, snapshots, observations, rewards = View(scenario, None), [], [], []
    with episodes_in_sumo(scenario, settings, model, None) as episode, episode(seed) as road:
        decision, cost = None, 0.0
        while True:
            agents, batch = road.observe()
            if not len(agents):
                raise InputError("In this episode the ego crashes before its trip begins.")
            observations.append(batch[0])
            ego_id = int(agents["id"][0])
            snapshots.append(view.snapshot(road.traffic(), ego_id, settings.mode, decision, cost))
            if road.over:
                break
            decisions, scores = road.step(driver(batch, seed))
            decision, cost = decisions[0] if settings.mode else None, float(scores["cost"][0])
            rewards.append(float(scores["reward"][0]))
    return Recording(
        scenario=scenario,
        seed=seed,
        label=label,
        snapshots=tuple(snapshots),
        observations=np.array(observations),
        rewards=np.array(rewards),
    )
