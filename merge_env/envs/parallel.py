"""The PettingZoo env in which each vehicle is an agent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from merge_env.batch.infos import VehicleInfos
from merge_env.envs.fleet_env import FleetEnv
from merge_env.sim.records import COLLISION, DRIVING, MERGED, OUTCOMES, TIMEOUT, Records


class MergeParallelEnv(FleetEnv, ParallelEnv):  # skrl knows an env by its direct bases
    """Agent "vehicle_k" drives the vehicle with the `id` k, from its entry to its trip's end.

    Each has the single env's action, observation, reward and cost. Humans never become agents.
    Time without an agent is skipped, so `agents` is empty only when the episode is over.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._infos = VehicleInfos(self.scenario, self._settings, uniform=False)
        self._costs = self._fleet.task.cost_keys
        names = (f"vehicle_{k}" for k in range(self._fleet.size.measured))
        self._define_agents(names, self._fleet.observation_space)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        observations = self._name(self._restart(seed, options))
        return observations, {agent: dict.fromkeys(self._costs, 0.0) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        acting = self.agents
        with self._fleet.undo.block(self._fleet.task.action):
            last, decisions, scores = self._drive(self._read_actions(actions, acting, slice(None)))
        outcomes = dict(zip(acting, scores["outcome"].tolist(), strict=True))
        observations = dict(zip(acting, last, strict=True)) | self._name(self._observe())
        rewards = dict.fromkeys(observations, 0.0)
        infos: dict[str, Any] = {agent: dict.fromkeys(self._costs, 0.0) for agent in observations}
        for row, agent in enumerate(acting):
            rewards[agent] = float(scores["reward"][row])
            infos[agent] = self._info(decisions[row : row + 1], scores[row])
        terminated = {agent: outcomes.get(agent) in (MERGED, COLLISION) for agent in observations}
        truncated = {agent: outcomes.get(agent) == TIMEOUT for agent in observations}
        return observations, rewards, terminated, truncated, infos

    def _info(self, decision: Records, score: np.void) -> dict[str, Any]:
        info: dict[str, Any] = {name: float(score[name]) for name in self._costs}
        if score["outcome"] != DRIVING:
            info["outcome"] = OUTCOMES[score["outcome"]]
        self._infos.add_decision(info, decision.item())
        return info

    def action_masks(self) -> dict[str, NDArray[np.bool_]]:
        """With `action="meta"`, which of the five actions can take effect now for each agent."""
        return dict(zip(self.agents, self._masks(), strict=True))

    def _name(self, observations: NDArray[np.float32]) -> dict[str, Any]:
        self.agents = [self.possible_agents[k] for k in self._ids]
        return dict(zip(self.agents, observations, strict=True))
